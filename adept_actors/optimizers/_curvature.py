"""How one parameter bends y: on average over its footprint, and check by check."""

from collections.abc import Sequence
from math import log, sqrt
from typing import Any

from adept_actors._state import Record, Stateful
from adept_actors.optimizers._probing import SCALE_EXCESS
from adept_actors.topology import Parameter

Result = Sequence[Any]
"""One window: values, counts, rounds, its level of y, and any sudden change of that level."""

_SHARES_DIFFER_BY = 0.7
_UNKNOWN = (0.0, 1e30)


class Curvature(Stateful):
    _RECORD = Record(
        "curvature",
        1,
        bend="bend",
        error="error",
        shares="_shares",
        least="_least",
        mean="_mean",
        variance="_variance",
        sums="_sums",
        weights="_weights",
    )
    __slots__ = (*_RECORD.attributes, "checks")

    def __init__(self, checks: Sequence[int]) -> None:
        self.checks = checks
        self.bend = 0.0
        """0 until measured. On the high side while it is unsure, so that steps fall short and never overshoot."""
        self.error = 1.0
        """As a share of `bend`."""
        self._shares = [1.0] * len(checks)
        self._least = self._mean = self._variance = 0.0
        self._sums = self._weights = [0.0] * len(checks)

    def contrast(self, results: Sequence[Result], factors: Sequence[float]) -> tuple[float, float] | None:
        """Σ factor × y over the windows, pooled over the checks; and the variance of one window's y."""
        total = precision = 0.0
        for check, share in zip(self.checks, self._shares):
            if own := _contrast(results, factors, check):
                weight = share / own[1]
                total += weight * own[0]
                precision += weight * share
        return (total / precision, 1 / precision) if precision else None

    def measure(
        self, parameter: Parameter, results: Sequence[Result], factors: Sequence[float], scatter: float
    ) -> bool:
        """Takes in three windows, whose middle one is the centre. False if they contradict what was known."""
        gain = scatter * sum(factor * factor for factor in factors)
        if not self.bend:
            level, given = min(max(results[1][3], 1e-6), 0.25), parameter.curvature
            self._mean = given * (1 + 2 * level) if given else SCALE_EXCESS * level / parameter.scale**2
            self._variance = (self._mean * (0.15 if given else 3)) ** 2
            self._least = self._mean / 50
        self._share_out([_contrast(results, factors, check) or _UNKNOWN for check in self.checks], gain)
        measured, noise = self.contrast(results, factors) or _UNKNOWN
        noise = noise * gain + (0.1 * measured) ** 2  # no response is exactly a parabola
        miss = measured - self._mean
        agrees = miss * miss < 10 * (self._variance + noise)
        self._variance += (
            (0.05 * self._mean) ** 2 if agrees else min(miss * miss, 9 * self.bend**2 or miss * miss)
        )
        weight = self._variance / (self._variance + noise)
        self._mean = min(self._mean + weight * miss, 5000 * self._least)
        self._variance = weight * noise
        self.bend = sqrt(max(self._mean, self._least) ** 2 + self._variance)
        self.error = sqrt(self._variance) / self.bend
        return agrees

    def doubt(self, factor: float) -> None:
        self._variance = min(factor * self._variance, self.bend**2)

    def _share_out(self, measured: list[tuple[float, float]], gain: float) -> None:
        """Each check's own curvature, drawn towards the common one as far as it is unsure."""
        self._sums = [0.8 * old + bend / (gain * noise) for old, (bend, noise) in zip(self._sums, measured)]
        self._weights = [0.8 * old + 1 / (gain * noise) for old, (_, noise) in zip(self._weights, measured)]
        common = sqrt(max(sum(self._sums), 0.0) ** 2 + sum(self._weights)) / sum(self._weights)
        prior = 1 / (_SHARES_DIFFER_BY * common) ** 2
        bends = [
            max((s + prior * common) / (w + prior), 0.02 * common) for s, w in zip(self._sums, self._weights)
        ]
        self._shares = [bend * len(bends) / sum(bends) for bend in bends]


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
    slope = 1 - 2 * zeta if zeta < 0.499 else 0.002
    return total / 2, (zeta * (1 - zeta) + 1 / fewest) / (fewest * slope * slope)
