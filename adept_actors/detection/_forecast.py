"""What ζ each check should show in a window: its level, plus the rise that the setting should cause.

The rise is known only roughly, so a window with wide probes says little of the level, and a calm one says much. No
window is left out for what it was for. Real counts are not binomial, so their scatter is learned.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints

RECENT, MEMORY = 8, 2000  # windows, of the recent and of the usual ζ
SATURATED = 0.42  # above this, ζ hardly answers to anything
_RISE_DOUBT = 2.0  # times the rise itself, since a scale may be wrong by three times
_SLOPE_DOUBT = 0.5  # times its square root: off the optimum, a probe also climbs or descends a slope
_STEADY = 0.02  # of ζ; a smaller doubt costs a window no weight, however many rounds it has
_LEAST_WEIGHT = 0.01  # of the recent windows together, below which they hardly move a level
_SCATTER_MEMORY, _OUTLIER = 200, 9.0  # differences; a squared difference, over its expected size
_FIRST_SCATTER = 2.0
_STEP_EVENTS, _MOST_STEP_ROUNDS = 800, 1_000_000


def response(zeta: Floats) -> Floats:
    """The rise of ζ that a share of 1 stands for. A scale is meant for a chip that is in tune."""
    return np.asarray(np.minimum(zeta, 0.12) * np.maximum(1 - 2 * zeta, 0) / 0.8)


class Reading(NamedTuple):
    """One window. Each array has an entry for each check."""

    zeta: Floats
    """Less the rise that the setting should cause."""
    variance: Floats
    heard: Flags


@dataclass(init=False, eq=False)
class Forecast(Stateful):
    usual: Floats
    age: Floats
    """The windows behind the usual ζ."""
    recent: Floats
    samples: Floats
    """In the latest window that had any."""
    _weight: Floats
    _scatter: Floats
    _differences: Floats
    _last_calm: Floats
    """The ζ of the window before, or NaN if that was not calm."""
    windows: int = 0
    silent_samples: int = 0
    """Since the last event on any check."""

    def __init__(self, checks: int) -> None:
        self.usual, self.age, self.recent, self._weight, self._differences = np.zeros((5, checks))
        self.samples, self._scatter = np.ones(checks), np.full(checks, _FIRST_SCATTER)
        self._last_calm = np.full(checks, np.nan)

    @property
    def scatter(self) -> float:
        """The variance of the counts, over the binomial one."""
        return float(self._scatter.sum()) / len(self._scatter)

    def repeats(self, *, trusts_scatter: bool = True) -> int:
        """The windows in a *step*: one, or where events are rare, enough to hold some hundreds on each check."""
        events = float(np.maximum(self.usual, self.recent) @ self.samples) / len(self.samples)
        enough = _STEP_EVENTS * (self.scatter if trusts_scatter else _FIRST_SCATTER) / (events + 1e-9)
        return math.ceil(min(enough, _MOST_STEP_ROUNDS / self.samples.max())) if self.age.any() else 1

    def recent_error(self) -> Floats:
        """The standard error of the recent ζ."""
        return np.sqrt(self._scatter * (self.recent + 1 / self.samples) / self.samples / RECENT)

    def read(self, counts: Ints, rounds: Ints, rise: Floats | None) -> Reading:
        """`rise` is the share by which the setting should raise each check. This moves the recent ζ."""
        heard, self.windows = rounds > 0, self.windows + 1
        self.samples = samples = np.where(heard, rounds, self.samples)
        self.silent_samples = 0 if np.count_nonzero(counts) else self.silent_samples + int(rounds.sum())
        zeta = counts / samples
        if np.count_nonzero(self.age) < len(zeta):
            self.recent = np.where(self._weight > _LEAST_WEIGHT, self.recent, zeta)
        counting = (self.recent * (1 - self.recent) + 1 / samples) / samples
        variance, weight = self._scatter * counting, 1.0 * heard
        if rise is not None:
            unit, noise = response(self.recent), variance + (_STEADY * self.recent) ** 2
            doubt = ((_RISE_DOUBT * rise + _SLOPE_DOUBT * np.sqrt(rise)) * (unit + 1e-3 * self.recent)) ** 2
            zeta = np.maximum(zeta - np.minimum(rise, 1) * unit, 0)
            variance, weight = variance + doubt, weight * noise / (noise + doubt)
        self._learn_scatter(np.where(weight > 0.9, zeta, np.nan), counting)
        self._weight = self._weight * (1 - 1 / RECENT) + weight
        self.recent = self.recent + weight / (self._weight + _LEAST_WEIGHT) * (zeta - self.recent)
        return Reading(zeta, variance, heard)

    def take_as_usual(self, checks: Flags) -> None:
        """After a window in which nothing seemed wrong with these."""
        checks = checks & (self._weight > _LEAST_WEIGHT)
        self.age = np.minimum(self.age + checks, MEMORY)
        self.usual = self.usual + checks * (self.recent - self.usual) / np.maximum(self.age, 1)

    def settle(self, checks: list[int], zeta: Floats | float) -> None:
        """A fall is no fault, so the lower ζ becomes the usual one."""
        self.usual[checks], self.age[checks] = zeta, RECENT

    def _learn_scatter(self, calm: Floats, counting: Floats) -> None:
        """From the differences between calm neighbours, which no slow change and only one step of a shift can spoil."""
        squares, self._last_calm = (calm - self._last_calm) ** 2 / (2 * counting), calm
        if np.count_nonzero(known := squares == squares):
            self._differences = np.minimum(self._differences + known, _SCATTER_MEMORY)
            change = np.fmin(squares, _OUTLIER * self._scatter) - self._scatter
            self._scatter = np.maximum(self._scatter + known * change / (self._differences + 3), 1)
