"""Synchronous decisions: whose turn it is, the next setting, results in flight, supervision. Private."""

from adept_actors.control._causes import Causes
from adept_actors.control._conditions import Conditions
from adept_actors.control._in_flight import HOLD, MAX_PARTS, REFERENCE, ResultsInFlight, Window
from adept_actors.control._mail import Ask, Brief, Mail, Places, Post, Report, Save, Saved, Tell
from adept_actors.control._supervisor import Supervisor
from adept_actors.control._tuning import Control, Outcome, Tuning

__all__ = [
    "HOLD", "MAX_PARTS", "REFERENCE", "Ask", "Brief", "Causes", "Conditions", "Control", "Mail", "Outcome", "Places",
    "Post", "Report", "ResultsInFlight", "Save", "Saved", "Supervisor", "Tell", "Tuning", "Window",
]  # fmt: skip
