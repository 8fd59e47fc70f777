"""A run's history in bounded space.

Windows are summed into buckets. When there are too many, neighbours merge and the bucket doubles,
so time resolution is given up and totals never are.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adept_actors.messages import Floats

MOST_BUCKETS = 1024
_TOTALLED = ("counts", "samples", "rounds", "floor", "frozen")

Bucket = dict[str, NDArray[Any]]


class History:
    """Series that the package records: `counts` and `samples` by check, `estimates` and `uncertainties`
    by parameter, `rounds`, and the sums behind the `gain` and the `logical_gain`. A simulation adds `optimum`,
    `wall_s`, and the expected counts `floor`, `frozen` and `recalibrated`."""

    def __init__(self, capacity: int = MOST_BUCKETS) -> None:
        self.capacity = capacity
        self.width = 1
        self.windows = 0
        self.buckets: list[Bucket] = []
        self.times: list[float] = []
        """By the wall clock, when each bucket's first window ran, or else when its result came. NaN if not kept."""
        self.totals: dict[str, float] = {}
        """Over all windows and entries: Python integers for integer series, whatever the thinning."""
        self.saved_buckets = 0
        """How many, from the first, are in the run folder as they are here."""

    def add(self, series: Mapping[str, NDArray[Any]], time: float = math.nan) -> None:
        """Adds one window."""
        for name in _TOTALLED:
            if name in series:
                self.totals[name] = self.totals.get(name, 0) + series[name].sum().item()
        for name in series.keys() - self.buckets[0].keys() if self.buckets else ():  # a series may begin late
            for bucket in self.buckets:
                bucket[name] = 0 * series[name]
            self.saved_buckets = 0
        if self.windows % self.width:
            self.saved_buckets = min(self.saved_buckets, len(self.buckets) - 1)
            for name, sums in self.buckets[-1].items():
                np.add(sums, series[name], out=sums)
        else:
            if len(self.buckets) == self.capacity:
                self._thin()
            self.buckets.append({name: np.array(values) for name, values in series.items()})
            self.times.append(time)
        self.windows += 1

    def limit(self, capacity: int) -> None:
        """`capacity` is a power of two."""
        self.capacity = min(self.capacity, capacity)
        while len(self.buckets) > self.capacity:
            self._thin()

    def _thin(self) -> None:
        for early, late in zip(self.buckets[::2], self.buckets[1::2]):
            for name, sums in early.items():
                sums += late[name]
        self.buckets, self.times = self.buckets[::2], self.times[::2]
        self.width *= 2
        self.saved_buckets = 0

    def __contains__(self, name: str) -> bool:
        return bool(self.buckets) and name in self.buckets[0]

    def sums(self, name: str) -> Floats:
        """Buckets by entries."""
        return np.array([bucket[name] for bucket in self.buckets], dtype=float)

    def bucket_windows(self) -> Floats:
        return np.minimum(self.width, self.windows - self.width * np.arange(len(self.buckets))).astype(float)

    def means(self, name: str) -> Floats:
        return self.sums(name) / self.bucket_windows()[:, None]

    def zeta(self, name: str = "counts") -> Floats:
        """Buckets by checks; NaN where a check had no samples."""
        samples = self.sums("samples")
        return self.sums(name) / np.where(samples > 0, samples, np.nan)

    def mean_zeta(self, name: str = "counts") -> Floats:
        return np.asarray(self.sums(name).sum(axis=1) / np.maximum(self.sums("samples").sum(axis=1), 1))

    def middle_rounds(self) -> Floats:
        rounds = self.sums("rounds")[:, 0]
        return np.asarray(np.cumsum(rounds) - rounds / 2)
