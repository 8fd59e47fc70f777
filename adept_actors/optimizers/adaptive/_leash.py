"""Keeps an estimate near its anchor until there is evidence that moving it does something.

Along a direction that no check can see, a filter follows noise for ever. On a chip that would ruin
whatever the code cannot see.
"""

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers.adaptive._curvature import ALIVE_BELOW

_RECALLED, _TURNED, _UNPROVEN, _MAYBE_TWIN = 0.1, 0.2, 1.0, 1.0  # lengths, in scales
_IDLE_ABOVE, _WOKEN_BELOW = 0.97, 0.2  # chances of having no effect
_PULL_SIGMAS = 6.0  # a chip makes this test a million times, on noise with heavy tails
_MISALIGNED = 0.3  # in radians
_PULL_KEPT = 0.95  # from turn to turn


class Leash(Stateful):
    _RECORD = Record(
        "leash",
        1,
        anchor="anchor",
        length="length",
        idle="idle",
        recalled="recalled",
        pull="_pull",
        weight="_weight",
        total="_total",
        reported="_reported",
    )

    def __init__(self, axes: int) -> None:
        self.anchor = np.zeros(axes)
        self.length = np.full(axes, _UNPROVEN)
        self.idle: Flags = np.zeros(axes, dtype=bool)
        """Shown to have no effect, and held at the anchor."""
        self.recalled: Flags = np.zeros(axes, dtype=bool)
        """Held at the anchor until their next study, which has no room at the end of the leash."""
        self._reported: Flags = np.zeros(axes, dtype=bool)
        self._pull, self._weight, self._total = np.zeros(axes), np.zeros(axes), np.zeros(axes)

    def held(self, optimum: Floats) -> Floats:
        if self.length.min() == np.inf:
            return optimum
        length = np.where(self.recalled, _RECALLED, self.length)
        # The way back to the start, and as far beyond it, is always open.
        start = self.anchor * self.idle
        low, high = np.minimum(self.anchor, start) - length, np.maximum(self.anchor, start) + length
        return np.asarray(np.minimum(np.maximum(optimum, low), high))

    def review(self, dead: Floats, may_have_twin: Flags, turned: Flags) -> Flags:
        """Returns the axes that have become idle for the first time."""
        self.idle = dead > np.where(self.idle, _WOKEN_BELOW, _IDLE_ABOVE)
        proven = np.where(may_have_twin, _MAYBE_TWIN, np.inf)
        self.length = np.where(
            self.idle, 0.0, np.where(dead < ALIVE_BELOW, proven, np.where(turned, _TURNED, _UNPROVEN))
        )
        self.recalled = self.recalled & (dead >= ALIVE_BELOW) & ~self.idle & ~turned
        fresh, self._reported = self.idle & ~self._reported, self._reported | self.idle
        return fresh

    def follow(
        self, optimum: Floats, distance: Floats, precision: Floats, bend: Floats, turned: Flags
    ) -> Flags:
        """Takes how far from the values in force each optimum was measured. Returns where a slope is beyond doubt."""
        self._pull = _PULL_KEPT * self._pull + distance * precision
        self._weight = _PULL_KEPT**2 * self._weight + precision
        sloped = self._pull**2 > _PULL_SIGMAS**2 * self._weight
        self._total = _PULL_KEPT * self._total + precision
        if np.count_nonzero(turned):
            # Axes are never turned exactly, so a blind one shows a little of its partner's slope.
            slope = bend * np.abs(self._pull) / (self._total + 1e-300) * turned
            sloped &= ~turned | (slope > _MISALIGNED * slope.max())
        self.anchor = np.where(sloped | (self.length == np.inf), optimum, self.anchor)
        return sloped

    def rotate(self, axes: list[int], rotation: Floats) -> None:
        self.anchor[axes] = self.anchor[axes] @ rotation
        self._pull[axes] = self._weight[axes] = self._total[axes] = 0
