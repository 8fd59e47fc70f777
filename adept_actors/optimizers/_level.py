"""Watches the level of a grouping's y, where a jump of an optimum shows long before small probes see it."""

from math import sqrt

from adept_actors._state import Stateful

_SLACK, _RAISED_AT = 0.75, 4.5  # a CUSUM, in standard deviations
_FALLEN_AT = 3.5
_MEMORY = 0.04


class Level(Stateful):
    __slots__ = _SAVED = ("usual", "rise", "_scatter", "_evidence")

    def __init__(self) -> None:
        self.usual = -1.0
        self.rise = 0.0
        """Above the usual level; 0 unless that is beyond doubt, and not yet looked into."""
        self._scatter = 1.5  # as a multiple of the variance of counting
        self._evidence = 0.0

    def see(self, y: float, variance: float) -> float:
        """Returns the change, if it is too large for noise."""
        if self.usual < 0:
            self.usual = max(y, 0.0)
            return 0.0
        change = y - self.usual
        sigmas = change / sqrt(self._scatter * variance)
        if sigmas < -_FALLEN_AT:
            self.accept(y)
            return change
        evidence = self._evidence + sigmas - _SLACK
        if evidence > _RAISED_AT:
            self._evidence = _RAISED_AT
            self.rise = max(change, 1e-12)
            return change if sigmas > _FALLEN_AT else 0.0
        self._evidence = evidence if evidence > 0 else 0.0
        self.usual += _MEMORY * change
        scatter = self._scatter * (1 + _MEMORY / 2 * (sigmas * sigmas - 1))
        self._scatter = scatter if scatter > 1 else 1.0
        return 0.0

    def accept(self, y: float, *, false_alarm: bool = False) -> None:
        self.usual, self.rise, self._evidence = max(y, 0.0), 0.0, 0.0
        if false_alarm:
            self._scatter = min(self._scatter * 1.15, 1e6)
