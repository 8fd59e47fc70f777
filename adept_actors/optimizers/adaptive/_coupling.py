"""Finds parameters that act together, and turns the axes so that each can be tuned by itself.

Two knobs that do the same thing become their sum, which is tuned, and their difference, which has no effect.
"""

import math

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats

_MAY_MATTER = 0.55
_STRONG, _SIGMAS = 0.42, 3.5


class Coupling(Stateful):
    """Measures h in y = … + 2 h δᵢ δⱼ, for axes i and j that have the same footprint."""

    _RECORD = Record("coupling", 1, sums="_sums", precision="_precision", rotations="_rotations")

    def __init__(self, footprints: Floats) -> None:
        sizes = footprints.sum(axis=0)
        shared = footprints.T @ footprints
        self.mates = (shared == sizes) & (shared == sizes[:, None]) & ~np.eye(len(sizes), dtype=bool)
        self.possible = bool(self.mates.any())
        shape = shared.shape if self.possible else (0, 0)
        self._sums, self._precision = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._rotations: list[list[float]] = []  # two axes, and the angle
        self._basis: Floats | None = None

    @property
    def basis(self) -> Floats:
        """Parameters by axes, in scales. It is orthonormal."""
        if self._basis is None:
            self._basis = np.eye(len(self.mates))
            for first, second, angle in self._rotations:
                axes = [int(first), int(second)]
                self._basis[:, axes] = self._basis[:, axes] @ rotation(angle)
        return self._basis

    @property
    def turned(self) -> Flags:
        """The axes that mix parameters."""
        return np.asarray(self.basis.diagonal() != 1)

    def widest(self, of_parameters: Floats) -> Floats:
        """The widest probe of each axis that is too wide for none of its parameters."""
        if not self._rotations:
            return of_parameters
        return np.asarray((of_parameters[:, None] / (np.abs(self.basis) + 1e-300)).min(axis=0))

    def learn(self, excess: Floats, precision: Floats, probes: Floats) -> None:
        """Arrays are pairs by axes: the unexplained y on each axis's footprint, its precision, and δ."""
        sums, weights = (
            2 * (probes * precision * excess).T @ probes,
            4 * (probes**2 * precision).T @ probes**2,
        )
        self._sums += (sums + sums.T) / 2
        self._precision += (weights + weights.T) / 2

    def unknown(self, bend: Floats, idle: Flags) -> Flags:
        """Axes by axes: the couplings that are still to be measured."""
        if not self.possible:
            return np.asarray(self.mates)
        size = _full_size(bend)
        precision = self._precision * size**2 + 1  # of the coupling, which lies between -1 and 1
        coupling, error = np.abs(self._sums) * size / precision, precision**-0.5
        unsettled = (coupling + 2 * error > _MAY_MATTER) & (error > _STRONG / _SIGMAS)
        return np.asarray(self.mates & ~idle & ~idle[:, None] & unsettled)

    def turn_axes(self, bend: Floats, settled: Flags) -> tuple[list[int], Floats, Floats] | None:
        """Undoes the strongest coupling, if one is sure. Returns its axes, their rotation and their new curvatures."""
        if not self.possible:
            return None
        size = _full_size(bend)
        coupling = self._sums / (self._precision + size**-2.0)
        judged = settled | self.turned
        sure = self.mates & judged & judged[:, None] & (coupling**2 * self._precision > _SIGMAS**2)
        strength = sure * np.abs(coupling) / size
        first, second = divmod(int(strength.argmax()), len(bend))
        if strength[first, second] < _STRONG:
            return None
        axes, h = (
            [first, second],
            float(np.clip(coupling[first, second], -size[first, second], size[first, second])),
        )
        angle = math.atan2(2 * h, bend[first] - bend[second]) / 2  # Jacobi's rotation
        turned = rotation(angle)
        self._rotations, self._basis = [*self._rotations, [first, second, angle]], None
        for matrix in (self._sums, self._precision):
            matrix[axes] = matrix[:, axes] = 0
        return axes, turned, (turned.T @ np.array([[bend[first], h], [h, bend[second]]]) @ turned).diagonal()


def _full_size(bend: Floats) -> Floats:
    """Axes by axes: h of a full coupling. Beside a far weaker axis, the h that would turn them noticeably."""
    return np.asarray(np.sqrt(np.maximum(np.outer(bend, bend), 0.07 * np.maximum.outer(bend, bend) ** 2)))


def rotation(angle: float) -> Floats:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
