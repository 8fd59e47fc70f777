"""One parameter of the adaptive optimizer: how wide to probe it, and what the probes say of its optimum."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

from adept_actors._state import Record, Stateful
from adept_actors.optimizers._curvature import Curvature, Result
from adept_actors.optimizers._drift_filter import DriftFilter
from adept_actors.optimizers._probing import widest_probe
from adept_actors.topology import Parameter

SURPRISING = 10.0  # a squared miss, over its expected size
_CURVATURE_KNOWN_TO = 0.2
_TRIPLE_SIGMAS = 8.0  # how far a triple's probes raise y; wide ones learn a curvature most cheaply
_MOST_TRIPLES = 10  # in a row
_REMEASURE_AFTER, _REMEASURE_EVERY = 600, 3000  # turns
_LAG_RATE = 0.06
_HORIZON = 1000  # windows; no optimum is trusted to stand still for longer


class Finding(NamedTuple):
    """From an inquiry."""

    surprise: float
    time: float
    optimum: float
    noise: float
    steady: bool


class Axis(Stateful):
    _RECORD = Record(
        "adaptive axis",
        1,
        noise="noise",
        quiet="quiet",
        lag="lag",
        restless="restless",
        last_miss="last_miss",
        scatter="scatter",
        triples="triples",
        turns="turns",
        due="due",
        probed_at="probed_at",
        need="need",
        width="width",
        least_width="least_width",
        surprise="surprise",
        optimum="optimum",
        curvature="curvature",
    )
    __slots__ = (*_RECORD.attributes, "high", "low", "parameter", "widest")

    def __init__(self, parameter: Parameter, checks: Sequence[int]) -> None:
        self.parameter = parameter
        self.low, self.high = parameter.bounds
        self.widest = min(widest_probe(parameter), 5 * parameter.scale)
        self.optimum = DriftFilter(parameter.initial, parameter.scale)
        self.curvature = Curvature(checks)
        self.noise = 0.0
        """The variance of one window's y, from counting alone."""
        self.quiet = 1e30
        """The same at the best of recent times, so that a burst does not widen any probe."""
        self.lag = 0.0
        """The running mean of the misses, in standard deviations."""
        self.restless = 0.0
        """The variance of the estimate before a pair, over that of the pair's measurement."""
        self.last_miss = 0.0
        self.scatter = 1.3
        """The real variance of y, over `noise`."""
        self.triples = 0
        """Measurements of the curvature in a row; -1 while none is needed."""
        self.turns = self.due = 0
        self.probed_at = 0.0
        self.need = 0.0
        """How fast its excess grows while it is left alone."""
        self.width = self.least_width = 0.0
        self.surprise = 0.0
        """The last miss, if it was too large to believe."""

    @property
    def sigma(self) -> float:
        return sqrt(self.scatter * min(self.noise, self.quiet))

    def pair_width(self, now: float) -> float:
        """At the optimum of a random walk's cost, probing costs half as much as the error that is left."""
        optimum, bend = self.optimum, self.curvature.bend
        prior, noise = optimum.variance_at(now), self.scatter * self.quiet / (8 * bend * bend)
        # Information costs the same whenever it is bought, so what is missing is best bought at once.
        settled = 0.85 * max((4 * noise * self.need / bend) ** (1 / 3), sqrt(2 * noise / _HORIZON))
        haste = min(max(optimum.variance / settled, 1.0), 4.0)
        worth = 0.9 * haste * (1 + optimum.gliding) * max(now - self.probed_at, 2) / 4
        # Solves δ² = worth × the variance that is left after a measurement of variance noise / δ².
        return sqrt(2 * worth * prior * noise / (noise + sqrt(noise * (noise + 4 * worth * prior * prior))))

    def triple_width(self) -> float:
        bend = self.curvature.bend
        return sqrt(_TRIPLE_SIGMAS * self.sigma / bend) if bend else 0.8 * self.parameter.scale

    def raise_scatter(self, least: float) -> None:
        if least > 2 * self.scatter + 2:  # noise was taken for motion, and for curvature
            self.optimum.forget_weights()
            self.curvature.doubt(least / self.scatter)
            self.triples = max(self.triples, 0)
        self.scatter = max(self.scatter, least)

    def take_pair(self, time: float, index: int, results: list[Result], unrest: float) -> None:
        """`unrest` is how far the background may have moved from one window to the next."""
        optimum, first, second = self.optimum, results[0][0][index], results[1][0][index]
        if abs(first - second) <= 0.2 * self.width:  # lost in the hardware's rounding
            self.least_width = 2 * self.width
            return
        self.least_width *= 0.99
        first, second, time = first + optimum.velocity / 2, second - optimum.velocity / 2, time + 0.5
        pooled = self.curvature.contrast(results, (1, -1))
        if pooled is None or first == second:
            return
        difference, self.noise = pooled
        measured, noise = self._vertex(
            first, second, difference, 2 * self.scatter * self.noise + unrest * unrest
        )
        miss = self.update(time, measured, noise)
        if not unrest:
            # Misses that are too large, or that swing from side to side, mean more noise.
            rate = 0.01 + 0.5 / (self.turns + 10)
            evidence = (miss * miss - 1) / (1 + self.restless) - miss * self.last_miss * min(self.restless, 1)
            self.scatter, self.last_miss = max(self.scatter * (1 + rate * evidence), 0.8), miss

    def take_triple(self, time: float, index: int, results: list[Result], checks: int) -> None:
        """`checks` is how many the level is the mean of."""
        curvature, velocity = self.curvature, self.optimum.velocity
        run = [result[0][index] for result in results]
        a, b, c = run[0] + velocity, run[1], run[2] - velocity
        if any(min(abs(x - y), abs(y - z), abs(x - z)) <= 0.1 * self.width for x, y, z in (run, (a, b, c))):
            self.least_width = 2 * self.width
            if curvature.bend:
                self._count_triple(settled=False)
            return
        if curvature.contrast(results, (1, 0, -1)) is None:
            return
        factors = (1 / ((a - b) * (a - c)), 1 / ((b - a) * (b - c)), 1 / ((c - a) * (c - b)))
        agrees = curvature.measure(self.parameter, results, factors, self.scatter)
        difference, self.noise = curvature.contrast(results, (1, 0, -1)) or (0.0, 1.0)
        measured, noise = self._vertex(a, c, difference, 2 * self.scatter * self.noise)
        reach = min(2 * abs(a - c), sqrt(self.offset_squared(max(results[1][3], 0), checks)))
        step = min(max(measured - b, -reach), reach)
        far = abs(step) > abs(a - c) / 2  # the curvature out there may not be that at the optimum
        self.update(time + 1, b + step, noise + (curvature.error * step) ** 2 / 4, step * step * far)
        self._count_triple(settled=agrees and not far)

    def find(self, time: float, index: int, results: list[Result], step: int) -> Finding | None:
        """Window `step` nudged this parameter; the first and the last give the background and its trend."""
        late, three = step / (len(results) - 1), (results[0], results[step], results[-1])
        pooled, trend = (self.curvature.contrast(three, f) for f in ((late - 1, 1, -late), (1, 0, -1)))
        nudged, base = three[1][0][index], (1 - late) * three[0][0][index] + late * three[2][0][index]
        if pooled is None or trend is None or abs(nudged - base) < 1e-9 * self.parameter.scale:
            return None
        variance, time = self.scatter * pooled[1], time + step
        unrest = max(trend[0] ** 2 - 8 * variance, 0.0)
        measured, noise = self._vertex(nudged, base, pooled[0], 1.55 * variance + unrest / 2)
        noise += (self.curvature.error * (nudged - base) / 2) ** 2
        surprise = (measured - self.optimum.position_at(time)) ** 2 / (noise + self.optimum.variance_at(time))
        return Finding(surprise, time, measured, noise, not unrest)

    def tempered(self, finding: Finding, jump: float) -> Finding:
        """A slope too steep for the rise means a sharper curvature than the known one, and a nearer optimum."""
        expected = self.optimum.position_at(finding.time)
        miss = finding.optimum - expected
        if not 4 * finding.noise < jump < miss * miss / 1.3:
            return finding
        share = max(jump / (miss * miss), min(1 / 3, sqrt(jump) / abs(miss)))
        return finding._replace(optimum=expected + share * miss)

    def offset_squared(self, level: float, checks: int) -> float:
        """The offset that would add this much to the mean y of so many checks."""
        return level * checks / (len(self.curvature.checks) * self.curvature.bend)

    def update(self, time: float, measured: float, noise: float, jump: float = 0.0) -> float:
        """Returns the miss, in standard deviations, and at most about three."""
        optimum = self.optimum
        miss, prior = measured - optimum.position_at(time), optimum.variance_at(time)
        self.restless, surprise = prior / noise, miss * miss / (prior + noise + jump)
        earlier, self.surprise = self.surprise, 0.0
        if surprise > SURPRISING:
            self.surprise, surprise = miss, SURPRISING
            if earlier * miss > 0:  # twice the same way is no outlier
                jump = min(miss * miss, earlier * earlier)
            noise = max(noise, miss * miss / SURPRISING - prior - jump)
        if jump:
            noise += (self.curvature.error * miss) ** 2
            optimum.allow_jump(time, measured, noise, jump)
        gap = time - optimum.time
        # Missing the same way again and again, as in a valley of coupled parameters, calls for longer steps.
        self.lag = (
            0.0 if jump or self.surprise else self.lag + _LAG_RATE * (miss / sqrt(prior + noise) - self.lag)
        )
        excess_lag = self.lag * self.lag - 2 * _LAG_RATE  # beyond two standard deviations
        slip = 1.5 * excess_lag * min(prior + noise, 12 * prior) if excess_lag > 0 else 0.0
        optimum.update(time, measured, noise, slip)
        self.quiet = min(self.noise, 1.02 * self.quiet)
        if not self.low <= optimum.position <= self.high:
            optimum.update(time, min(max(optimum.position, self.low), self.high), optimum.variance / 4)
        self.need = self.curvature.bend * (optimum.growth + abs(gap) * optimum.speed_variance)
        return sqrt(surprise) if miss > 0 else -sqrt(surprise)

    def start_over(self, value: float, time: float) -> None:
        self.optimum, self.triples = DriftFilter(value, self.parameter.scale, time), 0

    def _vertex(self, first: float, second: float, difference: float, variance: float) -> tuple[float, float]:
        """The optimum and its variance, from y(first) - y(second)."""
        lever = 2 * self.curvature.bend * (first - second)
        return (first + second) / 2 - difference / lever, variance / (lever * lever)

    def _count_triple(self, *, settled: bool) -> None:
        self.triples += 1
        if (settled and self.curvature.error < _CURVATURE_KNOWN_TO) or self.triples >= _MOST_TRIPLES:
            self.triples, self.due = -1, self.turns + min(3 * self.turns + _REMEASURE_AFTER, _REMEASURE_EVERY)
