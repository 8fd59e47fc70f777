"""The paper's tracker, for ζ = a (x - x0)² + ζ0.

Each turn probes one parameter at ±Δx and moves it to the parabola's vertex. Where a is not given,
a turn gets a third window at the centre, until a is known well, and now and then afterwards.
"""

import math
from dataclasses import dataclass
from typing import Any

from adept_actors._additive import contrast, y_from_zeta
from adept_actors._checked import number_within
from adept_actors._state import Stateful
from adept_actors.messages import Observation
from adept_actors.optimizers import _sizing
from adept_actors.optimizers._probing import centre_within_bounds, pooled, remember, widest_probe
from adept_actors.optimizers._protocol import Problem

_KNOWN_TO = 0.12  # the tracker is stable while a is not underestimated by half
_REMEASURE_EVERY = 40
_MEASURE_AT_MOST = 12


@dataclass(init=False, eq=False)
class _Axis(Stateful):
    """What is known about one parameter."""

    width: float
    zeta0: float | None
    bend: float = 0.0  # the curvature of y; that of ζ changes with the background
    bend_weight: float = 0.0
    measurements: int = 0
    turns: int = 0

    def __init__(self, scale: float, zeta0: float | None) -> None:
        self.width = scale
        self.zeta0 = zeta0

    def bend_is_known_to(self, share: float) -> bool:
        return self.bend * share * math.sqrt(self.bend_weight) > 1


@dataclass(init=False, eq=False)
class Parabolic(Stateful):
    _values: list[float]
    _turn: list[list[float]]
    _open: dict[int, list[Any]]
    _axes: list[_Axis]
    _next: int = 0

    def __init__(
        self, problem: Problem, *, probe_fraction: float = _sizing.PROBE_FRACTION, zeta0: float | None = None
    ) -> None:
        self._fraction = number_within(probe_fraction, "probe_fraction", 1e-6, 10)
        self._given_zeta0 = None if zeta0 is None else number_within(zeta0, "zeta0", 1e-9, 0.5)
        self._parameters = problem.parameters
        self._footprints = problem._footprints()
        self._values = [parameter.initial for parameter in problem.parameters]
        self._axes = [_Axis(parameter.scale, self._given_zeta0) for parameter in problem.parameters]
        self._turn = []
        self._open = {}

    @property
    def turn_windows(self) -> int:
        return max(len(self._turn), 2)

    def ask(self, setting_id: int, step: int) -> list[float]:
        if step == 0:
            self._plan_turn(setting_id)
        return self._turn[step] if step < len(self._turn) else self._values

    def tell(self, observation: Observation) -> None:
        first = observation.setting_id - observation.step
        if first not in self._open:
            return
        index, results = self._open[first]
        results[observation.step] = list(observation[2:])
        if None in results:
            return
        del self._open[first]
        measured = pooled(results, self._footprints[index])
        positions = [values[index] for values, _, _ in results]
        if measured is None or positions[0] == positions[1]:
            return
        if len(set(positions)) == 3:
            self._measure(index, positions, *measured)
        self._correct(index, positions, *measured)

    def estimate(self) -> list[float]:
        return self._values

    def _curvature(self, index: int) -> float | None:
        axis = self._axes[index]
        if given := self._parameters[index].curvature:
            return given
        if not axis.bend_is_known_to(1 / 3) or axis.zeta0 is None:
            return None
        return axis.bend * max(1 - 2 * axis.zeta0, 0.05)

    def _plan_turn(self, setting_id: int) -> None:
        index, self._next = self._next, (self._next + 1) % len(self._axes)
        axis, parameter = self._axes[index], self._parameters[index]
        curvature = self._curvature(index)
        if curvature and axis.zeta0:
            axis.width = _sizing.probe_size(axis.zeta0, self._fraction, curvature)
        width = axis.width = min(axis.width, widest_probe(parameter))
        axis.turns += 1
        unsure = not axis.bend_is_known_to(_KNOWN_TO) and axis.measurements < _MEASURE_AT_MOST
        offsets = [width, -width]
        if parameter.curvature is None and (not curvature or unsure or axis.turns % _REMEASURE_EVERY == 0):
            # A drift biases each measurement of a; swapping the order makes the biases cancel.
            offsets = [*offsets[:: -1 if axis.measurements % 2 else 1], 0.0]
        centre = centre_within_bounds(parameter, self._values[index], width)
        self._turn = [[*self._values[:index], centre + x, *self._values[index + 1 :]] for x in offsets]
        remember(self._open, setting_id, [index, [None] * len(offsets)])

    def _measure(self, index: int, positions: list[float], zetas: list[float], samples: int) -> None:
        axis = self._axes[index]
        axis.measurements += 1
        bend = variance = 0.0
        for x, zeta in zip(positions, zetas):
            weight = 1 / math.prod(x - other for other in positions if other != x)
            bend += weight * y_from_zeta(zeta)
            variance += weight**2 * (zeta + 1 / samples) / (samples * contrast(zeta) ** 2)
        if max(zetas) < 0.48:
            axis.bend_weight += 1 / variance
            axis.bend += (bend - axis.bend) / (variance * axis.bend_weight)
        if self._given_zeta0 is None and self._curvature(index) is None:
            axis.zeta0 = max(min(zetas), 1 / samples)
        if self._curvature(index) is None:
            overshot = zetas[2] < 0.4 and max(zetas) >= 0.48
            axis.width *= 0.5 if overshot else 1.6
            best = min(range(3), key=zetas.__getitem__)
            if zetas[2] - zetas[best] > 4 * math.sqrt(2 * zetas[2] / samples):
                self._move(index, positions[best])

    def _correct(self, index: int, positions: list[float], zetas: list[float], samples: int) -> None:
        curvature = self._curvature(index)
        if curvature is None:
            return
        axis = self._axes[index]
        probe, zeta = (positions[0] - positions[1]) / 2, (zetas[0] + zetas[1]) / 2
        shift = _sizing.correction(zetas[1], zetas[0], curvature, probe)
        # On the parabola a δx² < ζ, so a longer step comes from a disturbed window.
        reach = math.sqrt(zeta / curvature)
        shift = min(max(shift, -reach), reach)
        if self._given_zeta0 is None:
            # With no background the probes would shrink to nothing; a few events keep them readable.
            floor = max(zeta - curvature * (probe**2 + shift**2), zeta / 4, 20 / samples)
            axis.zeta0 = min(floor if axis.zeta0 is None else 0.7 * axis.zeta0 + 0.3 * floor, 0.45)
        # The paper assumes that δx is measured far better than Δx. Where it is not, average.
        error = _sizing.correction_error(zeta, samples, curvature, abs(probe))
        trust = min(1.0, (probe / (2 * error)) ** 2) if error else 1.0
        vertex = (positions[0] + positions[1]) / 2 + shift
        self._move(index, vertex + (1 - trust) * (self._values[index] - vertex))

    def _move(self, index: int, value: float) -> None:
        low, high = self._parameters[index].bounds
        self._values[index] = min(max(value, low), high)
