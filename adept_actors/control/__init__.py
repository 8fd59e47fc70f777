"""Synchronous decisions: whose turn it is, the next setting, results in flight, supervision. Private."""

from adept_actors.control._in_flight import HOLD, MAX_PARTS, REFERENCE, ResultsInFlight, Window
from adept_actors.control._mail import Mail, Post, Report
from adept_actors.control._supervisor import Supervisor
from adept_actors.control._tuning import Control, Outcome, Tuning

__all__ = [
    "HOLD",
    "MAX_PARTS",
    "REFERENCE",
    "Control",
    "Mail",
    "Outcome",
    "Post",
    "Report",
    "ResultsInFlight",
    "Supervisor",
    "Tuning",
    "Window",
]
