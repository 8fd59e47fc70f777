"""From the squared errors straight to each check's exact rates.

This stays out of the regions' workers: sending a window's errors there takes longer than these sums do.
"""

from typing import NamedTuple

import numpy as np

from adept_actors._additive import zeta_from_y
from adept_actors.circuits import Sparse
from adept_actors.messages import Floats
from adept_actors.simulation._device import Circuit, Device
from adept_actors.simulation._random import stream

FLOOR, FROZEN, TUNED, SHARED = range(4)
"""The rows of a window's rates: ζ three times, and the y that a detector shares with the others of its check."""


class _Sums(NamedTuple):
    """Values of y, each of which is linear in the squared angles of the terms, and in the levels of the events."""

    constant: Floats
    of_terms: Sparse
    of_events: Floats

    def at_optimum(self, levels: Floats | None) -> Floats:
        return self.constant if levels is None else self.constant + (self.of_events * levels).sum(axis=1)


class Rates:
    def __init__(
        self, device: Device, circuit: Circuit, events: Floats, shared: tuple[Floats, Sparse] | None
    ) -> None:
        """`events` is channels by events. `shared` is a y for each check, and its gain from each channel."""

        def sums(constant: Floats, gains: Sparse) -> _Sums:
            gains = Sparse(gains @ circuit.picking)
            return _Sums(constant + gains @ device.base, Sparse(gains @ device.effects), gains @ events)

        experiment = circuit.experiment
        # The detectors of a check are alike in most rounds, and one stands for all that are.
        mark = experiment.own_y + experiment.gains @ stream(0, "marks").random(len(experiment.channels))
        marks = np.array([experiment.check_of_row, np.round(mark, 11)])
        _, rows, alike = np.unique(marks, axis=1, return_index=True, return_counts=True)
        self._check_of_row = experiment.check_of_row[rows]
        self._weights = alike / np.bincount(experiment.check_of_row)[self._check_of_row]
        self._detectors = sums(experiment.own_y[rows], Sparse(experiment.gains[rows]))
        self._shared = shared and sums(*shared)
        self._floor = circuit.zeta(device.base)

    def of(self, frozen: Floats, tuned: Floats, levels: Floats | None) -> Floats:
        """From the squared angles of the terms. Unless the shared y is known, only the first two rows are given."""
        rates = np.empty((4 if self._shared else 2, len(self._floor)))
        still = self._detectors.at_optimum(levels)
        rates[FLOOR] = self._floor if levels is None else self._zeta(still)
        rates[FROZEN] = self._zeta(still + self._detectors.of_terms @ frozen)
        if self._shared:
            rates[TUNED] = self._zeta(still + self._detectors.of_terms @ tuned)
            rates[SHARED] = self._shared.at_optimum(levels) + self._shared.of_terms @ tuned
        return rates

    def zeta(self, squares: Floats, levels: Floats | None) -> Floats:
        return self._zeta(self._detectors.at_optimum(levels) + self._detectors.of_terms @ squares)

    def _zeta(self, y: Floats) -> Floats:
        checks = len(self._floor)  # in a continuous run, the last of them may lie outside the loop
        return np.asarray(
            np.bincount(self._check_of_row, self._weights * zeta_from_y(y), checks), dtype=float
        )
