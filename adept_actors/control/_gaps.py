"""Finds the gaps among results that carry their time."""

from dataclasses import dataclass

from adept_actors._state import Stateful

_LEAST_GAP_S = 60.0
_OVER_USUAL = 4  # times the longest wait that is usual, such as for an upload
_BATCHES_TO_LEARN = 3


@dataclass(init=False, eq=False)
class Gaps(Stateful):
    """The drift filters count in windows. The usual pace turns a gap into the windows that it would have held."""

    largest_batch: int = 1
    _latest: float | None = None
    _windows: int = 0
    _busy_s: float = 0.0
    _longest_s: float = 0.0

    def before(self, time: float) -> float:
        """The seconds of the gap before a window that ran at this time; 0 if there was none."""
        latest = time if self._latest is None else self._latest
        self._latest, wait = max(latest, time), max(time - latest, 0)
        self._windows += 1
        has_learned = self._windows > _BATCHES_TO_LEARN * self.largest_batch and self._busy_s > 0
        if has_learned and wait > max(_LEAST_GAP_S, _OVER_USUAL * self._longest_s):
            return wait
        self._busy_s, self._longest_s = self._busy_s + wait, max(self._longest_s, wait)
        return 0.0

    def in_windows(self, seconds: float) -> float:
        return seconds * self._windows / self._busy_s
