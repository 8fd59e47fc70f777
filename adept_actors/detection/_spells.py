"""Spells of a raised ζ, so that one cause raises one alarm.

A spell opens with a rise, and ends once ζ has been back for a while. If it rises again soon after, the cause is one
that comes and goes, such as a switching qubit or a wobble. The next spell then lasts through several such gaps.
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.detection._forecast import MEMORY
from adept_actors.messages import Flags, Floats, Ints

_LEAST_PATIENCE = 16  # windows
_SOON = 4  # times the length of the last spell
_GAPS_BRIDGED = 4  # times the last gap; only one in five of a random switch's gaps is longer
_WORSE = 1.6  # times the ratio that was reported


@dataclass(init=False, eq=False)
class Spells(Stateful):
    """Each array has an entry for each thing that is watched. Ratios are of ζ to its usual value."""

    open: Flags
    _reported: Floats
    _high_at: Floats
    _last_high_setting: Ints
    _fell_at: Floats
    _patience: Floats
    _opened_at: Floats
    now: int = 0
    """In windows."""

    def __init__(self, size: int) -> None:
        self.open = np.zeros(size, dtype=bool)
        self._reported, self._patience, self._opened_at = np.zeros((3, size))
        self._high_at, self._fell_at = np.full((2, size), -np.inf)
        self._last_high_setting = np.zeros(size, dtype=np.int64)

    def rise(self, place: int, ratio: float) -> str | None:
        """Opens a spell, or notes that it is worse. Returns a remark for the alarm, or None if it is no news."""
        gap, was_open = self.now - self._high_at[place], self.open[place]
        length = self._high_at[place] - self._opened_at[place] + _LEAST_PATIENCE
        recurs = gap < min(_SOON * length, MEMORY)
        reported = self._reported[place] if recurs or was_open else 0.0
        self.open[place], self._reported[place], self._high_at[place] = True, max(ratio, reported), self.now
        if was_open:
            return ", which is worse than before" if ratio > _WORSE * reported else None
        self._opened_at[place] = self.now
        self._patience[place] = min(_GAPS_BRIDGED * gap, MEMORY) if recurs else _LEAST_PATIENCE
        return ", and keeps coming and going" if recurs else ""

    def fall(self, place: int) -> bool:
        """Whether the fall is news, and not more of one that was reported, or the other half of a swing."""
        latest = max(self._fell_at[place], self._high_at[place])
        self._fell_at[place] = self.now
        return bool(self.now - latest >= MEMORY)

    def is_worse(self, ratios: Floats) -> Flags:
        return ratios > _WORSE * self._reported

    def follow(self, setting_id: int, ratios: Floats, margins: Floats) -> list[tuple[int, int]]:
        """Returns the spells that have ended: each one's place, and the last setting at which it was high."""
        is_high = self.open & ((ratios > 1 + margins) | (self._high_at == self.now))
        self._high_at[is_high], self._last_high_setting[is_high] = self.now, setting_id
        return self._end(self.now - self._high_at >= self._patience)

    def finish(self) -> list[tuple[int, int]]:
        """The same at the end of a record, where no cause can come back."""
        return self._end(self.now - self._high_at >= _LEAST_PATIENCE)

    def _end(self, is_back: Flags) -> list[tuple[int, int]]:
        ended, self.open = np.flatnonzero(self.open & is_back), self.open & ~is_back
        return list(zip(ended.tolist(), self._last_high_setting[ended].tolist()))
