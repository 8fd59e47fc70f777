"""Synchronous decisions: whose turn it is, the next setting, results in flight, supervision. Private."""

from adept_actors.control._beliefs import Outcome
from adept_actors.control._causes import Causes
from adept_actors.control._conditions import Conditions
from adept_actors.control._gaps import Gaps, Pause, pace_of
from adept_actors.control._held_shots import MOST_WINDOW_BYTES, Logical
from adept_actors.control._in_flight import COMPARE, MAX_PARTS, REFERENCE, Decoded, ResultsInFlight, Window
from adept_actors.control._journal import Entry, Journal, Mark, changes_in_words
from adept_actors.control._mail import Block, Brief, Gap, Mail, Move, Report, Save, Saved
from adept_actors.control._places import Places
from adept_actors.control._record import Record
from adept_actors.control._supervisor import Supervisor
from adept_actors.control._tuning import Control, Tuning
from adept_actors.control._worth import responses_of

__all__ = [
    "COMPARE", "MAX_PARTS", "MOST_WINDOW_BYTES", "REFERENCE", "Block", "Brief", "Causes", "Conditions", "Control",
    "Decoded", "Entry", "Gap", "Gaps", "Journal", "Logical", "Mail", "Mark", "Move", "Outcome", "Pause", "Places",
    "Record", "Report", "ResultsInFlight", "Save", "Saved", "Supervisor", "Tuning", "Window", "changes_in_words",
    "pace_of", "responses_of",
]  # fmt: skip
