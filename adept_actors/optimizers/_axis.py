"""What the adaptive optimizer knows about one parameter: its curvature, and which checks feel it most."""

from collections.abc import Sequence
from math import log, sqrt
from typing import Any

from adept_actors._state import State, Stateful
from adept_actors.optimizers._drift_filter import DriftFilter
from adept_actors.optimizers._probing import SCALE_EXCESS, widest_probe
from adept_actors.topology._model import Parameter

Result = Sequence[Any]
"""One window: values, counts, rounds, its level of y, and a sudden change of that level."""

KNOWN_TO = 0.2
DUE = 600
_MOST_TRIES = 10
_SHARES_DIFFER_BY = 0.5


class Axis(Stateful):
    _SAVED = (
        "bend", "bend_error", "shares", "noise", "tries", "turns", "due", "probed_at", "need", "width",
        "least_width", "surprise", "_mean", "_variance", "_sums", "_weights",
    )  # fmt: skip
    __slots__ = (*_SAVED, "parameter", "checks", "optimum", "widest")

    def __init__(self, parameter: Parameter, checks: list[int]) -> None:
        self.parameter = parameter
        self.checks = checks
        self.widest = min(widest_probe(parameter), 5 * parameter.scale)
        self.optimum = DriftFilter(parameter.initial, parameter.scale)
        self.bend = 0.0
        """The curvature of y, on average over the footprint; on the high side while it is unsure."""
        self.bend_error = 1.0
        self.shares = [1.0] * len(checks)
        self.noise = 0.0
        """The variance of one window's y, by counting alone."""
        self.tries = 0
        """Measurements of the curvature in a row; -1 while none is needed."""
        self.turns = 0
        self.due = DUE
        self.probed_at = 0.0
        self.need = 0.0
        self.width = 0.4 * parameter.scale
        self.least_width = 0.0
        self.surprise = 0.0
        self._mean = self._variance = 0.0
        self._sums = [0.0] * len(checks)
        self._weights = [0.0] * len(checks)

    def contrast(self, results: Sequence[Result], factors: Sequence[float]) -> tuple[float, float] | None:
        """Σ factor × y over the windows, pooled over the checks; and the variance of one window's y."""
        total = precision = 0.0
        for check, share in zip(self.checks, self.shares):
            if own := _contrast(results, factors, check):
                total += share * own[0] / own[1]
                precision += share * share / own[1]
        return (total / precision, 1 / precision) if precision else None

    def measure_bend(self, results: Sequence[Result], factors: Sequence[float], scatter: float) -> bool:
        """Takes in three windows. False if they contradict what was known."""
        measured, noise = self.contrast(results, factors) or (0.0, 1e30)
        gain = scatter * sum(factor * factor for factor in factors)
        if not self.bend:
            self._begin(results[1][3])
        noise = noise * gain + (0.1 * measured) ** 2
        miss = measured - self._mean
        agrees = miss * miss < 10 * (self._variance + noise)
        self._variance += (0.05 * self._mean) ** 2 if agrees else miss * miss
        weight = self._variance / (self._variance + noise)
        self._mean += weight * miss
        self._variance = weight * noise
        self.bend = sqrt(max(self._mean, 0.0) ** 2 + self._variance)
        self.bend_error = sqrt(self._variance) / self.bend
        for place, check in enumerate(self.checks):
            keep = 0.9 * agrees
            value, variance = _contrast(results, factors, check) or (0.0, 1e30)
            self._sums[place] = keep * self._sums[place] + value / (variance * gain)
            self._weights[place] = keep * self._weights[place] + 1 / (variance * gain)
        self._share_out()
        return agrees

    def conclude_measurement(self, settled: bool) -> None:
        self.tries += 1
        if (settled and self.bend_error < KNOWN_TO) or self.tries >= _MOST_TRIES:
            self.tries, self.due = -1, self.turns + min(3 * self.turns + DUE, 3000)

    def state(self) -> State:
        return {**super().state(), "optimum": self.optimum.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.optimum.restore(state["optimum"])

    def _begin(self, level: float) -> None:
        level, given = min(max(level, 1e-6), 0.25), self.parameter.curvature
        self._mean = given * (1 + 2 * level) if given else SCALE_EXCESS * level / self.parameter.scale**2
        self._variance = (self._mean * (0.15 if given else 3)) ** 2

    def _share_out(self) -> None:
        prior = 1 / (_SHARES_DIFFER_BY * self.bend) ** 2
        bends = [max((s + prior * self.bend) / (w + prior), 0.02 * self.bend) for s, w in zip(self._sums, self._weights)]
        self.shares = [bend * len(bends) / sum(bends) for bend in bends]


def _contrast(results: Sequence[Result], factors: Sequence[float], check: int) -> tuple[float, float] | None:
    total = zeta = 0.0
    fewest = 1e30
    for result, factor in zip(results, factors):
        samples = result[2][check]
        if not samples:
            return None
        own = result[1][check] / samples
        # Nearer to one half than the noise, y would be nonsense.
        total -= factor * log(1 - 2 * own if own < 0.4 else max(1 - 2 * own, min(1.5 / sqrt(samples), 0.2)))
        zeta += own
        if samples < fewest:
            fewest = samples
    zeta /= len(results)
    return total / 2, (zeta * (1 - zeta) + 1 / fewest) / (fewest * (1 - 2 * zeta if zeta < 0.499 else 0.002) ** 2)
