"""Synchronous decisions: whose turn it is, the next setting, results in flight, supervision. Private."""

from adept_actors.control._in_flight import HOLD, MAX_PARTS, REFERENCE, ResultsInFlight, Window
from adept_actors.control._mail import AskPairs, Mail, Places, Post, Report, TellPairs
from adept_actors.control._supervisor import Supervisor
from adept_actors.control._supervisors import (
    Brief,
    DistantSupervisors,
    Housing,
    LocalSupervisors,
    Supervisors,
)
from adept_actors.control._tuning import Control, Outcome, Tuning

__all__ = [
    "HOLD", "MAX_PARTS", "REFERENCE", "AskPairs", "Brief", "Control", "DistantSupervisors", "Housing",
    "LocalSupervisors", "Mail", "Outcome", "Places", "Post", "Report", "ResultsInFlight", "Supervisor",
    "Supervisors", "TellPairs", "Tuning", "Window",
]  # fmt: skip
