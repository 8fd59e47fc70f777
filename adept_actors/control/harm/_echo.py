"""Correlates the rise that each window's probes should cause with the rise that is seen.

Only the change from one window to the next counts. A probe lasts for two windows, so it gives one step up and one
step down. Hardware that is late, deaf or wired to other checks puts no step in either place.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adept_actors._state import Stateful
from adept_actors.control._in_flight import Window
from adept_actors.detection import response
from adept_actors.messages import Floats

_SIGMAS = 3.5
_WEAKEST, _STRONGEST = 0.3, 30.0  # an answer, over what was expected
_LEAST_STEPS = 5.0  # one or two unanswered probes may be those of a knob that does nothing
_OUTLIER = 12.0  # a squared step, over its expected size
_HEALTHY, _AT_ONE_HALF = 0.25, 0.49  # ζ
_MOST_WAITING = 64  # windows whose neighbours have not come


@dataclass(init=False, eq=False)
class Echo(Stateful):
    unrest: Floats
    """The variance of each check's latest steps, beyond what was expected."""
    _sums: list[float]
    _waiting: dict[int, list[Any]]

    def __init__(self, checks: int) -> None:
        self.unrest = np.zeros(checks)
        self._waiting = {}  # ζ, 1 / samples, the rise, and the neighbours seen
        self.reset()

    def reset(self) -> None:
        self._sums = [0.0] * 5  # over the steps, of what was seen (s) and expected (e): s, e, s², s e, e²

    def see(self, window: Window, scatter: float) -> None:
        """`scatter` is the variance of the counts, over the binomial one."""
        setting, counts, rounds = window[:3]
        samples = np.maximum(rounds, 1e-9)
        heard: list[Any] = [counts / samples, 1 / samples, 0.0 if setting.rise is None else setting.rise, 0]
        for neighbour in (setting.tick - 1, setting.tick + 1):
            if (other := self._waiting.get(neighbour)) is not None:
                self._see_step(heard, other, scatter)
                heard[3] += 1
                other[3] += 1
                if other[3] == 2:
                    del self._waiting[neighbour]
        if heard[3] < 2:
            self._waiting[setting.tick] = heard
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[min(self._waiting)]

    @property
    def strength(self) -> float:
        """What was seen, over what was expected."""
        return self._sums[0] / (self._sums[1] + 1e-300)

    def is_answered(self, *, either_way: bool) -> bool:
        strength = abs(self.strength) if either_way else self.strength
        return self._steps > 1.5 and _SIGMAS * self._error < strength < _STRONGEST

    @property
    def missed(self) -> bool:
        """An answer of the expected size would have been plain, and there is none. Or it is far too strong."""
        return (
            self._sums[1] > _SIGMAS**2 and abs(self.strength) < 2 * self._error
        ) or self.strength > _STRONGEST

    @property
    def unanswered(self) -> bool:
        return self._steps > _LEAST_STEPS and self.strength + _SIGMAS * self._error < _WEAKEST

    @property
    def _steps(self) -> float:
        """As many as would tell as much, if all were of one size."""
        return self._sums[1] ** 2 / (self._sums[4] + 1e-300)

    @property
    def _error(self) -> float:
        """Of the strength: that of counting, or what the steps' disagreement implies (White, 1980)."""
        _, expected, squares, products, expected_squares = self._sums
        misfit = squares - 2 * self.strength * products + self.strength**2 * expected_squares
        return math.sqrt(max(expected, misfit, 1e-300)) / (expected + 1e-300)

    def _see_step(self, one: list[Any], other: list[Any], scatter: float) -> None:
        step, zeta, rise = one[0] - other[0], np.minimum(one[0], other[0]), one[2] - other[2]
        inverse = one[1] + other[1]
        counting = (zeta * (1 - zeta) + inverse) * inverse
        noise, rise = scatter * counting, rise * response(zeta)
        unexplained = np.minimum((step - rise) ** 2, _OUTLIER * np.maximum(self.unrest, noise))
        self.unrest = (
            np.maximum(self.unrest + (unexplained - self.unrest) / 8, noise) if self.unrest.any() else noise
        )
        if np.count_nonzero(rise):
            weights = rise / noise
            # A step from a healthy ζ to one half is far larger than it looks.
            step = np.where((zeta < _HEALTHY) & (zeta + np.abs(step) > _AT_ONE_HALF), _STRONGEST * step, step)
            seen, expected = float(weights @ step), float(weights @ rise)
            terms = seen, expected, seen**2, seen * expected, expected**2
            self._sums = [total + term for total, term in zip(self._sums, terms)]
