"""Sees to it that tuning does no harm: the comparison, the trust region, and tests of the wiring. Private."""

from adept_actors.control.harm._trust import Decision
from adept_actors.control.harm._watch import Watch
from adept_actors.control.harm._wiring import WiringCheck

__all__ = ["Decision", "Watch", "WiringCheck"]
