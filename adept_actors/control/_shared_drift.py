"""Follows the drift that the parameters of a kind share, such as that of all amplitudes.

The groupings' misses, averaged over a kind, measure it far better than any one parameter could. It is followed with
the same filters as the parameters' own drifts, and the groupings see their values with it taken out.
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import Misses, Optima
from adept_actors.topology import LoadedTopology, kind_of

_LEAST_MEMBERS = 8  # with fewer, what they share cannot be told from what each does
_LONGEST_GAP = 4  # horizons; as for a grouping, a pause hardly counts as time


@dataclass(init=False, eq=False)
class SharedDrift(Stateful):
    """All members move by the same amount in their unit. Inside, that is measured in their median scale."""

    _optima: Optima
    _baseline: Floats
    """For each parameter, its kind's drift when it was last set."""
    _time: float = 0.0
    _horizon: int = 1

    def __init__(self, topology: LoadedTopology) -> None:
        parameters = topology.parameters
        names = [
            f"{kind_of(parameter)}\n{parameter.unit}" if parameter.tune else "" for parameter in parameters
        ]
        kinds, kind, members = np.unique(names, return_inverse=True, return_counts=True)
        is_followed = (members >= _LEAST_MEMBERS) & (kinds != "")
        self._count = int(is_followed.sum())
        # Those that are not followed make up a last kind, which has no drift.
        self._kind = np.where(is_followed, np.cumsum(is_followed) - 1, self._count)[kind]
        scales = np.array([parameter.scale for parameter in parameters], dtype=float)
        self._units = np.array([*(np.median(scales[self._kind == n]) for n in range(self._count)), 1.0])
        seen = sum(
            len(checks) for checks, parameter in zip(topology.footprints, parameters) if parameter.tune
        )
        self._optima = Optima(self._count, max(seen / len(topology.checks), 1))
        self._baseline = np.zeros(len(parameters))

    @property
    def is_followed(self) -> bool:
        return bool(self._optima.measured.any())

    def since_start(self) -> Floats:
        """For each parameter, in its unit. NaN where its kind is not followed."""
        optima = self._optima
        return np.take(
            np.append(np.where(optima.measured, optima.mean, np.nan), np.nan) * self._units, self._kind
        )

    def offsets(self, *times: float) -> Floats:
        """Times by parameters: how far the shared drift has moved each since it was last set."""
        return self._drift(*times) - self._baseline

    def variances(self) -> Floats:
        optima = self._optima
        return np.take(np.append(optima.variance * optima.measured, 0) * self._units**2, self._kind)

    def rebase(self, parameters: Ints, time: float) -> None:
        self._baseline[parameters] = self._drift(time)[0, parameters]

    def restart(self) -> None:
        self._optima.restart(np.ones(self._count, dtype=bool))
        self._baseline[:] = 0

    def idle(self, windows: float) -> None:
        self._optima.idle(windows)

    def see(self, parameters: Ints, misses: Misses, time: float, horizon: int) -> None:
        if not self._count:
            return
        kind = self._kind[parameters]
        pulls = misses.precisions * misses.distances * self._units[kind]
        precision, pull, squares = (
            np.bincount(kind, each, self._count + 1)[:-1]
            for each in (misses.precisions * self._units[kind] ** 2, pulls, pulls**2)
        )
        if len(which := np.flatnonzero(precision > 1e-9)):
            self._horizon = horizon
            self._optima.advance(self._wait_until(time))
            self._time = max(self._time, time)
            value = self._optima.mean[which] + pull[which] / precision[which]
            # The misses' own size is their noise, if it is the larger (White 1980). So one member that has jumped
            # cannot move its whole kind: it takes n that agree to make √n standard deviations.
            noise = np.maximum(precision, squares)[which] / precision[which] ** 2
            self._optima.measure(which, value, noise)

    def _drift(self, *times: float) -> Floats:
        drift = np.zeros((len(times), self._count + 1))
        if self.is_followed:
            drift[:, :-1] = self._optima.forecast(*map(self._wait_until, times))
        return np.take(drift * self._units, self._kind, axis=1)

    def _wait_until(self, time: float) -> float:
        return min(max(time - self._time, 0), _LONGEST_GAP * self._horizon)
