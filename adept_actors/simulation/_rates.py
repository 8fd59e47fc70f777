"""From the parameters' errors straight to each check's exact rates, for the whole chip or for one region of it."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from adept_actors.circuits import Sparse
from adept_actors.cluster import Pool, Residents
from adept_actors.messages import Floats, Ints
from adept_actors.simulation._device import Device
from adept_actors.simulation._random import stream
from adept_actors.topology import LoadedTopology, cut_into_regions

FLOOR, FROZEN, TUNED, SHARED = range(4)
"""The rows of a window's rates: ζ three times, and the y that a detector shares with the others of its check."""


class _Sums(NamedTuple):
    """Values of y, each of which is linear in the squared angles of the terms, and in the levels of the events."""

    constant: Floats
    of_terms: Sparse
    of_events: Floats

    def at_optimum(self, levels: Floats | None) -> Floats:
        return self.constant if levels is None else self.constant + (self.of_events * levels).sum(axis=1)

    def part(self, rows: Ints, terms: Ints) -> "_Sums":
        return _Sums(self.constant[rows], _columns(self.of_terms[rows], terms), self.of_events[rows])


class Rates:
    def __init__(self, device: Device, events: Floats, shared: tuple[Floats, Sparse] | None) -> None:
        """`events` is channels by events. `shared` is a y for each check, and its gain from each channel."""

        def sums(own: Floats, gains: Sparse) -> _Sums:
            return _Sums(own + gains @ device.base, Sparse(gains @ device.effects), gains @ events)

        experiment = device.experiment
        # The detectors of a check are alike in most rounds, and one stands for all that are.
        mark = experiment.own_y + experiment.gains @ stream(0, "marks").random(len(device.base))
        marks = np.array([experiment.check_of_row, np.round(mark, 11)])
        _, rows, alike = np.unique(marks, axis=1, return_index=True, return_counts=True)
        self._check_of_row = experiment.check_of_row[rows]
        self._weights = alike / np.bincount(experiment.check_of_row)[self._check_of_row]
        self._detectors = sums(experiment.own_y[rows], Sparse(experiment.gains[rows]))
        self._shared = shared and sums(*shared)
        self._angles, self._floor = device.angles, device.floor

    def of(self, errors: Floats, levels: Floats | None) -> Floats:
        """`errors` has a row for the frozen parameters and, if the shared y is known, one for the tuned."""
        rates, still = (
            np.empty((4 if self._shared else 2, len(self._floor))),
            self._detectors.at_optimum(levels),
        )
        rates[FLOOR] = self._floor if levels is None else self._zeta(still)
        for row, own in zip((FROZEN, TUNED), errors):
            squares = self._angles.squared(own)
            rates[row] = self._zeta(still + self._detectors.of_terms @ squares)
        if self._shared:
            rates[SHARED] = self._shared.at_optimum(levels) + self._shared.of_terms @ squares
        return rates

    def part(self, checks: Ints) -> tuple[Self, Ints]:
        """The same for these checks alone, to the last bit; and the parameters that they feel."""
        part, rows = copy.copy(self), np.flatnonzero(np.isin(self._check_of_row, checks))
        terms = np.unique(self._detectors.of_terms[rows].indices).astype(np.int64)
        if self._shared:
            terms = np.union1d(terms, self._shared.of_terms[checks].indices)
            part._shared = self._shared.part(checks, terms)
        parameters = np.unique((gains := self._angles.gains[terms]).indices).astype(np.int64)
        part._angles = self._angles._replace(
            gains=_columns(gains, parameters), units=self._angles.units[terms]
        )
        part._detectors, part._floor = self._detectors.part(rows, terms), self._floor[checks]
        part._check_of_row, part._weights = checks.searchsorted(self._check_of_row[rows]), self._weights[rows]
        return part, parameters

    def _zeta(self, y: Floats) -> Floats:
        return np.asarray(
            -0.5 * np.bincount(self._check_of_row, self._weights * np.expm1(-2 * y)), dtype=float
        )


def _columns(matrix: Sparse, kept: Ints) -> Sparse:
    """Drops empty columns. Each row keeps its order, and so its sum keeps its rounding."""
    entries = matrix.data, kept.searchsorted(matrix.indices), matrix.indptr
    return Sparse(entries, shape=(matrix.shape[0], len(kept)))


class RegionalRates:
    """Each region's part stays in that region's worker, and is sent the errors that its checks feel."""

    def __init__(self, whole: Rates, regions: Sequence[Ints], pool: Pool) -> None:
        parts, self._parameters = zip(*map(whole.part, regions))
        self.residents, self._order = Residents(pool.workers(), parts), np.argsort(np.concatenate(regions))

    def of(self, errors: Floats, levels: Floats | None) -> Floats:
        arguments = {region: (errors.take(own, 1), levels) for region, own in enumerate(self._parameters)}
        return np.hstack(self.residents.call(Rates.of, arguments, changes=False)).take(self._order, 1)


def spread(whole: Rates, topology: LoadedTopology, pool: Pool) -> Rates | RegionalRates:
    regions = cut_into_regions(topology, len(pool.workers()))
    return RegionalRates(whole, regions, pool) if len(regions) > 1 else whole
