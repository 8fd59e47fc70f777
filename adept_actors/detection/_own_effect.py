"""How much of a change of ζ the controller may have caused itself.

By the definition of a scale, errors of e scales raise ζ by a share of |e|² / 10. So a move by δ changes √ζ by a share
of |δ| / √10 at most, wherever the optimum lies.
"""

import numpy as np

from adept_actors.messages import Floats
from adept_actors.topology import LoadedTopology

_RISE_AT_ONE_SCALE = 0.1 * 2**2  # a scale may be twice too large


class OwnEffect:
    """The answers have an entry for each check. They are seldom needed, so they are worked out on demand."""

    def __init__(self, topology: LoadedTopology) -> None:
        parameters, numbers = topology.parameters, {name: n for n, name in enumerate(topology.checks)}
        self._size = len(numbers)
        edges = [(n, numbers[check]) for n, own in enumerate(parameters) for check in own.checks or ()]
        self._parameters, self._checks = np.array(edges, dtype=np.int64).reshape(-1, 2).T
        self._anywhere = np.array(
            [n for n, own in enumerate(parameters) if own.checks is None], dtype=np.int64
        )
        self._scales = np.array([own.scale for own in parameters], dtype=float)
        self._start = np.array([own.initial for own in parameters], dtype=float)
        self._values = self._estimates = self._start
        self._felt = self._scales

    def note(self, values: Floats, estimates: Floats, felt_scales: Floats) -> None:
        """Before each window is judged. A felt scale is 0 or NaN where it is not known."""
        self._values, self._estimates, self._felt = values, estimates, felt_scales

    def of_probes(self) -> Floats:
        """The share by which the window's probes may have raised ζ."""
        return self._rise(self._values - self._estimates)

    def least_ratios(self) -> Floats:
        """The lowest share of its earlier value to which tuning may have brought ζ."""
        return np.asarray((1 + np.sqrt(self._rise(self._estimates - self._start))) ** -2)

    def _rise(self, offsets: Floats) -> Floats:
        squares = (offsets / np.where(self._felt > 0, self._felt, self._scales)) ** 2
        on_checks = np.bincount(self._checks, squares[self._parameters], self._size)
        return np.asarray(_RISE_AT_ONE_SCALE * (on_checks + squares[self._anywhere].sum()))
