"""Which values an instrument can take: multiples of a `resolution`, and one period of a `periodic` parameter."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from adept_actors.messages import Floats
from adept_actors.topology._parameter import Parameter


class Grid:
    """Each method returns its argument itself if no parameter is concerned."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.steps = np.array([p.resolution or 0.0 for p in parameters])
        """0 where any value will do."""
        self._stepped = np.flatnonzero(self.steps)
        self._periodic = np.flatnonzero([p.periodic for p in parameters])
        self.has_steps = bool(len(self._stepped))
        low, high = np.array([p.bounds for p in parameters], dtype=float).reshape(-1, 2).T
        self._start, self._period = low[self._periodic], (high - low)[self._periodic]
        # As a fraction, so that three steps of 0.1 are 0.3 and not 0.30000000000000004.
        fractions = [Fraction(str(step)).as_integer_ratio() for step in self.steps[self._stepped].tolist()]
        self._numerator, self._denominator = np.array(fractions, dtype=float).reshape(-1, 2).T
        low, high, steps = low[self._stepped], high[self._stepped], self.steps[self._stepped]
        self._low, self._high = low, high
        first, last = np.round(low / steps), np.round(high / steps)
        self._first, self._last = first + (self._at(first) < low), last - (self._at(last) > high)

    def wrapped(self, values: Floats) -> Floats:
        """Each periodic value within its bounds."""
        if not len(self._periodic):
            return values
        periodic, values = values[self._periodic], values.copy()
        outside = (periodic < self._start) | (periodic > self._start + self._period)
        values[self._periodic] = np.where(
            outside, self._start + (periodic - self._start) % self._period, periodic
        )
        return values

    def nearest(self, values: Floats, to: Floats) -> Floats:
        """Each periodic value, moved by whole periods to lie next to `to`."""
        if not len(self._periodic):
            return values
        periodic, values = values[self._periodic], values.copy()
        values[self._periodic] = periodic + self._period * np.round(
            (to[self._periodic] - periodic) / self._period
        )
        return values

    def for_hardware(self, values: Floats) -> Floats:
        """Wrapped, and rounded to the nearest step within the bounds."""
        values = self.wrapped(values)
        if not self.has_steps:
            return values
        values, steps = values.copy(), self.steps[self._stepped]
        stepped = values[self._stepped]
        # On the way to bounds that have moved, a `max_step` may keep a value outside them.
        multiples, within = np.round(stepped / steps), (self._low <= stepped) & (stepped <= self._high)
        values[self._stepped] = self._at(
            np.where(within, np.clip(multiples, self._first, self._last), multiples)
        )
        return values

    def rounded(self, values: Floats) -> Floats:
        """The same values as `for_hardware`, but each in the period where it was."""
        return self.nearest(self.for_hardware(values), values) if self.has_steps else values

    def at_least_a_step(self, offsets: Floats) -> Floats:
        """Probes that rounding cannot swallow."""
        return np.sign(offsets) * np.maximum(np.abs(offsets), self.steps) if self.has_steps else offsets

    def _at(self, multiples: Floats) -> Floats:
        return np.asarray(multiples * self._numerator / self._denominator + 0.0)
