"""Tests whether the results follow the settings, and stops tuning when they do not. Private."""

from adept_actors.control.harm._pulses import Pulser
from adept_actors.control.harm._trust import Decision, Trust
from adept_actors.control.harm._wiring import WiringCheck

__all__ = ["Decision", "Pulser", "Trust", "WiringCheck"]
