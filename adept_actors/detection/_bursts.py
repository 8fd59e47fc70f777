"""Follows a sudden rise of many checks for a few windows, until it has ended or has shown that it lasts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.detection._forecast import Reading
from adept_actors.messages import Floats

_SUDDEN_AT = 5.0  # jumps of the chip's level, summed
_LOOKED_AT, _LONGEST = 8, 40  # windows; the second is for a rise that has begun to fall
_STILL_HIGH = 0.7  # of the peak
_SMALL_CHIP, _LEAST_HIT, _HIT_SIGMAS = 24, 12, 5.0  # checks; checks; for a burst on a part of a larger chip
_LEAST_SHARE = 0.1  # of the largest change, for a check to be named with it


class Rise(NamedTuple):
    since: int
    checks: list[int]
    """Those that rose, largest first."""
    lasts: bool


def moved_most(change: Floats, least: Floats) -> list[int]:
    """The checks that have really moved, largest first."""
    order = np.argsort(-change, kind="stable")
    return list(order[(change > np.maximum(least, _LEAST_SHARE * change.max()))[order]].tolist())


@dataclass(init=False, eq=False)
class SuddenRise(Stateful):
    _before: Floats
    _high: Floats
    """Over its highest windows: the sums of each check's rise over its variance, and of one over that."""
    _checks: list[int]
    _evidence: float = 0.0
    _since: int = 0
    _peak: float = 0.0
    _height: float = 0.0
    windows: int = 0
    """Since it was first suspected."""

    def __init__(self) -> None:
        self._before = self._high = np.zeros(0)
        self._checks = []

    @property
    def is_sure(self) -> bool:
        return self._evidence >= _SUDDEN_AT

    def see(
        self, setting_id: int, reading: Reading, before: Floats, jump: float, tolerated: float
    ) -> Rise | None:
        """`before` is the recent ζ without this window, and `jump` that of the level past its slack, in sigmas."""
        if not self.is_sure:
            is_local = _hits_a_part(reading, before, tolerated)
            self._evidence = _SUDDEN_AT if is_local else self._evidence + jump
            if self._evidence <= 0 or (self.windows >= _LOOKED_AT and not self.is_sure):
                self._evidence, self.windows = 0.0, 0
                return None
        if not self.windows:
            self._since, self._before, self._high = setting_id, before, np.zeros((2, len(before)))
            self._peak, self._checks = 0.0, []
        self._follow(reading, tolerated)
        if not self.is_sure:
            return None
        is_back = self._height < tolerated / 2 * self._before[self._checks or slice(None)].mean()
        lasts = self.windows >= (_LOOKED_AT if self._height > _STILL_HIGH * self._peak else _LONGEST)
        return self._end(lasts=not is_back) if is_back or lasts else None

    def finish(self) -> Rise | None:
        """At the end of a record."""
        return self._end(lasts=self._height > _STILL_HIGH * self._peak) if self.is_sure else None

    def _follow(self, reading: Reading, tolerated: float) -> None:
        rise, weights = reading.zeta - self._before, reading.heard / reading.variance
        hit = self._checks or slice(None)
        height = float(rise[hit] @ weights[hit] / (weights[hit].sum() + 1e-30))
        if self.windows < _LOOKED_AT and height > self._peak / 2:
            self._high += rise * weights, weights + 1e-30
            least = np.maximum(2 / np.sqrt(self._high[1]), tolerated / 2 * self._before)
            self._checks = moved_most(self._high[0] / self._high[1], least)
        self._height += (height - self._height) * (0.4 if self.windows else 1)
        self._peak, self.windows = max(self._peak, self._height), self.windows + 1

    def _end(self, *, lasts: bool) -> Rise:
        self._evidence, self.windows = 0.0, 0
        return Rise(self._since, self._checks, lasts)


def _hits_a_part(reading: Reading, before: Floats, tolerated: float) -> bool:
    """A burst on one part of a large chip does not move the chip's level."""
    if len(before) <= _SMALL_CHIP:
        return False
    is_hit = reading.zeta > (1 + tolerated) * before + _HIT_SIGMAS * np.sqrt(reading.variance)
    return bool(np.count_nonzero(is_hit & reading.heard) >= max(_LEAST_HIT, len(before) / 20))
