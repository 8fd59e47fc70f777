"""Watches the level of a grouping's y, where a jump of an optimum shows long before gentle probes see it."""

from math import sqrt

from adept_actors._state import Record, Stateful

_SLACK, _RAISED_AT = 0.75, 5.0  # a CUSUM, in standard deviations
_SUDDEN = 3.5
_MEMORY = 0.04


class Level(Stateful):
    _RECORD = Record(
        "level",
        1,
        usual="usual",
        rise="rise",
        scatter="scatter",
        evidence="_evidence",
        sigmas="_sigmas",
        repeats="_repeats",
        falling="_falling",
    )
    __slots__ = _RECORD.attributes

    def __init__(self) -> None:
        self.usual = -1.0
        self.rise = 0.0
        """Above the usual level; 0 unless that is beyond doubt, and not yet looked into."""
        self.scatter = 1.5  # over the variance of counting; the neighbours' errors add to it
        self._evidence = self._sigmas = 0.0
        self._repeats = [1.0, 1.0]
        self._falling = 0

    def see(self, y: float, variance: float, caution: float) -> float:
        """Returns the change, if it is sudden. `caution` multiplies the rise that counts."""
        if self.usual < 0:
            self.accept(y)
            return 0.0
        change = y - self.usual
        sigmas = change / sqrt(self.scatter * variance)
        squared = sigmas * sigmas
        # After a fall, a further one is the tail of a burst, and no sign of noise.
        tail = self._falling > 0 and sigmas < -1
        if not tail:
            scatter = self.scatter * (1 + _MEMORY / 2 * ((squared if squared < 9 else 9) - 1))
            self.scatter = scatter if scatter > 1 else 1.0
        self._falling = 3 if sigmas < -_SUDDEN else self._falling - (self._falling > 0)
        if sigmas < -_SUDDEN or (tail and sigmas < -2):
            self.accept(y)
            return change
        evidence = self._evidence + sigmas / caution - _SLACK
        if evidence > _RAISED_AT:
            self._evidence, self._sigmas, self.rise = _RAISED_AT, sigmas, max(change, 1e-12)
            return change if sigmas > _SUDDEN else 0.0
        self._evidence = evidence if evidence > 0 else 0.0
        self.usual += _MEMORY * change
        return 0.0

    def accept(self, y: float, *, in_vain: bool = False) -> None:
        """Takes y as usual from now on. A slight rise that led to nothing raises the bar."""
        self.usual, self.rise, self._evidence = max(y, 0.0), 0.0, 0.0
        if in_vain and self._sigmas < 5:
            self.scatter = min(1.5 * self.scatter, 1e6)

    def see_repeat(self, sigmas: float, *, settled: bool) -> float:
        """Takes the rise from one window to an equal one, over counting's. Returns the least likely scatter.

        Misses alone cannot tell noisy counts from a restless optimum; equal windows can. The tail of a
        burst falls again and again, so a fall counts for no more than the rises have.
        """
        squared = sigmas * sigmas if sigmas > 0 else min(sigmas * sigmas, sorted(self._repeats)[-2])
        if squared > 8 * self.scatter:
            if settled:  # far beyond what the level shows: a burst began
                return 0.0
            squared = 8 * self.scatter
        self._repeats = [*self._repeats[-4:], squared]
        least = sorted(self._repeats)[-2] / 2
        self.scatter = max(self.scatter, least)
        return least
