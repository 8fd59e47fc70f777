"""Sees to it that tuning does no harm: the trust region, comparisons, and tests of the wiring. Private."""

from adept_actors.control.harm._pulses import Pulser
from adept_actors.control.harm._trust import Decision, Trust
from adept_actors.control.harm._wiring import WiringCheck

__all__ = ["Decision", "Pulser", "Trust", "WiringCheck"]
