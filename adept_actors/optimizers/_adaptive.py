"""The adaptive optimizer. docs/adaptive.md gives the reasoning.

A turn is one of four kinds:

- a *pair* probes one parameter at ±δ, as gently as its uncertainty allows;
- a *triple* adds the centre and probes harder, to learn the curvature;
- an *inquiry* follows a rise of the level: it nudges each parameter once, between two equal windows.
  A jump leaves a slope in one parameter. A burst or a change of the floor leaves none;
- a *search* tries far points, where ζ is saturated and has no slope at all.
"""

import random
from math import log, sqrt
from typing import Any

from adept_actors._checked import number_within
from adept_actors._state import State, Stateful
from adept_actors.messages import Observation
from adept_actors.optimizers._axis import Axis, Result
from adept_actors.optimizers._level import Level
from adept_actors.optimizers._probing import SCALE_EXCESS, remember
from adept_actors.optimizers._protocol import MAX_TURN_WINDOWS, Problem

PAIR, TRIPLE, INQUIRY, SEARCH = range(4)
K_WALK, K_GLIDE = 1.0, 1.0
K_BEND = 7.0
K_ASK = 25.0
SURPRISE = 10.0


class Adaptive(Stateful):
    _SAVED = ("_values", "_clock", "_last_id", "_cycle", "_turns", "_plan", "_open", "_scatter", "_saturated", "_doubts", "turn_windows", "_next")

    def __init__(self, problem: Problem, *, max_probe_excess: float | None = None) -> None:
        self._cap = 0.3 if max_probe_excess is None else number_within(max_probe_excess, "max_probe_excess", 1e-9, 1e3)
        self._capped = max_probe_excess is not None
        self._seed = problem.seed
        self._check_count = len(problem.checks)
        self._axes = [Axis(*pair) for pair in zip(problem.parameters, problem._footprints())]
        self._level = Level()
        self._values = [parameter.initial for parameter in problem.parameters]
        self._clock = 0.0
        self._last_id = -1
        self._cycle = 0.0
        self._turns = 0
        self._next = 0
        self._plan: list[list[float]] = []
        self._open: dict[int, list[Any]] = {}
        self._scatter = 1.3
        self._saturated = 0
        self._doubts = 0
        self.turn_windows = 2

    def ask(self, setting_id: int, step: int) -> list[float]:
        if step == 0:
            self._begin_turn(setting_id)
        elif step == 1 and self._level.rise:
            turn = self._open.get(setting_id - 1)
            if turn and turn[0] == PAIR and turn[3][0]:
                self._inquire(setting_id - 1, self._plan[0], turn[3][0])
        return self._plan[step] if step < len(self._plan) else self._values

    def tell(self, observation: Observation) -> None:
        setting_id, step, values, counts, rounds = observation
        turn = self._open.get(setting_id - step)
        if turn is None or step >= len(turn[3]):
            return
        kind, time, chosen, results, cost = turn
        samples = sum(rounds) or 1
        zeta = sum(counts) / samples
        contrast = 1 - 2 * zeta if zeta < 0.499 else 0.002
        y, change = -0.5 * log(contrast), 0.0
        if kind == PAIR or (kind == TRIPLE and step == 1):
            y -= cost
            change = self._level.see(y, (zeta * (1 - zeta) + 1 / samples) / (samples * contrast * contrast))
        results[step] = [values, counts, rounds, y, change]
        if None in results:
            return
        del self._open[setting_id - step]
        if zeta > 0.4 and all(_is_saturated(result) for result in results):
            self._saturated += 1
            return
        self._saturated = 0
        if kind == PAIR:
            self._take_pair(time, chosen[0], results)
        elif kind == TRIPLE:
            self._take_triple(time, chosen[0], results)
        elif kind == INQUIRY:
            self._take_inquiry(time, chosen, results)
        else:
            self._take_search(time, results)
        self._values = self._centre(time + step)

    def estimate(self) -> list[float]:
        return self._values

    def uncertainty(self) -> list[float]:
        return [sqrt(axis.optimum.variance) for axis in self._axes]

    def velocity(self) -> list[float]:
        return [axis.optimum.velocity for axis in self._axes]

    def state(self) -> State:
        return {**super().state(), "level": self._level.state(), "axes": [axis.state() for axis in self._axes]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._level.restore(state["level"])
        for axis, saved in zip(self._axes, state["axes"]):
            axis.restore(saved)

    def _centre(self, time: float) -> list[float]:
        values = []
        for axis in self._axes:
            optimum, (low, high) = axis.optimum, axis.parameter.bounds
            value = optimum.position + optimum.velocity * (time - optimum.time)
            values.append(low if value < low else high if value > high else value)
        return values

    def _begin_turn(self, setting_id: int) -> None:
        if self._last_id >= 0:
            # A pause hardly counts as time, so that no velocity is followed far without a look.
            gap = min(setting_id - self._last_id, 4 * self._cycle or 200)
            self._cycle += 0.2 * (gap - self._cycle) if self._cycle else gap
            self._clock += gap
        self._last_id = setting_id
        self._turns += 1
        now, axes = self._clock, self._axes
        centre = self._centre(now)
        learning = [n for n, axis in enumerate(axes) if axis.tries >= 0]
        if self._saturated > (0 if self._level.usual > 1 or learning else 8) and not self._capped:
            self._search(setting_id, centre)
        elif learning and (not self._level.rise or not all(axis.bend for axis in axes) or self._turns % 2):
            self._triple(setting_id, centre, min(learning, key=lambda n: axes[n].tries))
        elif self._level.rise:
            self._inquire(setting_id, centre, None)
        else:
            index = 0
            if len(axes) > 1:
                least = max(axis.need for axis in axes) / 16 + 1e-300
                index = max(range(len(axes)), key=lambda n: (axes[n].need + least) * (now - axes[n].probed_at) ** 2)
            axis = axes[index]
            axis.turns += 1
            if axis.turns >= axis.due:
                axis.tries = 0
            self._pair(setting_id, centre, index)

    def _limited(self, axis: Axis, width: float) -> float:
        y = self._level.usual
        if axis.bend:
            # ζ / (1 - 2ζ) is about y (1 + y).
            width = min(width, sqrt(self._cap * max(y * (1 + y), 1e-9) / (axis.bend * (1 + axis.bend_error))))
        else:
            width = min(width, axis.parameter.scale * sqrt(self._cap / SCALE_EXCESS) / (3 if self._capped else 1))
        return min(max(width, axis.least_width), axis.widest)

    def _start(self, setting_id: int, kind: int, chosen: list[int], plan: list[list[float]], cost: float = 0.0) -> None:
        velocity = self.velocity()
        self._plan = [[x + v * step for x, v in zip(values, velocity)] for step, values in enumerate(plan)]
        self.turn_windows = len(plan)
        remember(self._open, setting_id, [kind, self._clock, chosen, [None] * len(plan), cost])

    def _around(self, centre: list[float], index: int, width: float, sides: tuple[int, ...]) -> list[list[float]]:
        axis = self._axes[index]
        low, high = axis.parameter.bounds
        middle = min(max(centre[index], low + width), high - width)
        # Swapping the order makes a trend of the background cancel between turns.
        width = width if (axis.turns + axis.tries) % 2 else -width
        axis.probed_at, axis.width = self._clock, abs(width)
        return [[*centre[:index], middle + side * width, *centre[index + 1 :]] for side in sides]

    def _pair(self, setting_id: int, centre: list[float], index: int) -> None:
        axis, now = self._axes[index], self._clock
        optimum = axis.optimum
        prior = optimum.variance_at(now)
        noise = self._scatter * axis.noise / (8 * axis.bend**2)
        worth = (K_WALK + K_GLIDE * optimum.gliding) * max(now - axis.probed_at, 2) / 4
        # δ² = worth × the variance that is left after this turn.
        square = 2 * worth * prior * noise / (noise + sqrt(noise * (noise + 4 * worth * prior * prior)))
        width = self._limited(axis, sqrt(square))
        cost = axis.bend * width * width * len(axis.checks) / self._check_count
        self._start(setting_id, PAIR, [index], self._around(centre, index, width, (1, -1)), cost)

    def _triple(self, setting_id: int, centre: list[float], index: int) -> None:
        axis = self._axes[index]
        width = 0.8 * axis.parameter.scale
        if axis.bend:
            width = sqrt(K_BEND * sqrt(self._scatter * axis.noise) / axis.bend)
        self._start(setting_id, TRIPLE, [index], self._around(centre, index, self._limited(axis, width), (1, 0, -1)))

    def _inquire(self, setting_id: int, base: list[float], first: Result | None) -> None:
        count = len(self._axes)
        chosen = [(self._next + n) % count for n in range(min(count, MAX_TURN_WINDOWS - 2))]
        self._next = (chosen[-1] + 1) % count
        plan = [base]
        for index in chosen:
            axis = self._axes[index]
            sigma = sqrt(self._scatter * axis.noise)
            width = self._limited(axis, sqrt(min(2 * sigma, K_ASK * sigma**2 / self._level.rise) / axis.bend))
            low, high = axis.parameter.bounds
            up = base[index] - width < low or (self._turns % 2 and base[index] + width <= high)
            plan.append([*base[:index], base[index] + (width if up else -width), *base[index + 1 :]])
        self._start(setting_id, INQUIRY, chosen, [*plan, base])
        self._open[setting_id][3][0] = first

    def _search(self, setting_id: int, centre: list[float]) -> None:
        rng, tries = random.Random(self._seed + setting_id), self._saturated
        plan = [centre, centre]
        # Soon only now and then: a dead qubit looks the same, and cannot be found.
        if tries < 200 or tries % 20 == 0:
            reach = 2 * 1.25 ** min(tries, 20)
            plan = [
                [
                    rng.uniform(max(x - reach * p.scale, p.bounds[0]), min(x + reach * p.scale, p.bounds[1]))
                    for x, p in zip(centre, (axis.parameter for axis in self._axes))
                ]
                for _ in range(2)
            ]
        self._start(setting_id, SEARCH, [], [centre, *plan, centre])

    def _take_search(self, time: float, results: list[Result]) -> None:
        if _is_saturated(results[0]) and _is_saturated(results[-1]):
            for axis, value in zip(self._axes, min(results, key=lambda result: result[3])[0]):
                axis.optimum.__init__(value, axis.parameter.scale)
                axis.optimum.time, axis.tries = time, 0

    def _vertex(self, axis: Axis, first: float, second: float, difference: float, variance: float) -> tuple[float, float]:
        """The optimum and its variance, from y(first) - y(second)."""
        lever = 2 * axis.bend * (first - second)
        return (first + second) / 2 - difference / lever, variance / (lever * lever)

    def _take_pair(self, time: float, index: int, results: list[Result]) -> None:
        axis = self._axes[index]
        optimum, (one, two) = axis.optimum, results
        first, second = one[0][index] + optimum.velocity / 2, two[0][index] - optimum.velocity / 2
        if abs(one[0][index] - two[0][index]) <= 0.2 * axis.width:  # lost in the hardware's rounding
            axis.least_width = 2 * axis.width
            return
        axis.least_width *= 0.99
        pooled = axis.contrast(results, (1, -1))
        if pooled is None or first == second:
            return
        difference, axis.noise = pooled
        counting = 2 * self._scatter * axis.noise
        unrest = (one[4] ** 2 + two[4] ** 2) / 2
        measured, noise = self._vertex(axis, first, second, difference, counting + unrest)
        time += 0.5
        miss, prior = measured - optimum.position_at(time), optimum.variance_at(time)
        squared = miss * miss / (prior + noise)
        if not unrest:
            rate = (0.01 + 0.5 / (self._turns + 10)) * noise / (prior + noise)
            self._scatter = max(self._scatter * (1 + rate * (min(squared, SURPRISE) - 1)), 0.8)
        self._update(axis, time, measured, noise)

    def _update(self, axis: Axis, time: float, measured: float, noise: float, jump: float = 0.0) -> None:
        optimum, (low, high) = axis.optimum, axis.parameter.bounds
        expected, prior = optimum.position_at(time), optimum.variance_at(time)
        miss = measured - expected
        surprise, axis.surprise = axis.surprise, 0.0
        if miss * miss > SURPRISE * (prior + noise + jump):
            axis.surprise = miss
            if surprise * miss > 0:  # twice the same way is no outlier
                jump = min(miss * miss, surprise * surprise)
            self._level.rise = self._level.rise or 1e-12
            noise = max(noise, miss * miss / SURPRISE - prior - jump)
        if jump:
            noise += (axis.bend_error * miss) ** 2 / 4
            optimum.allow_jump(time, measured, noise, jump)
        gap = time - optimum.time
        optimum.update(time, measured, noise)
        if not low <= optimum.position <= high:
            optimum.update(time, min(max(optimum.position, low), high), optimum.variance / 4)
        axis.need = axis.bend * (optimum.spread[1] + gap * optimum.spread[2])

    def _take_triple(self, time: float, index: int, results: list[Result]) -> None:
        axis = self._axes[index]
        optimum = axis.optimum
        a, b, c = (result[0][index] + optimum.velocity * (1 - step) for step, result in enumerate(results))
        pooled = axis.contrast(results, (1, 0, -1))
        if min(abs(a - b), abs(b - c), abs(a - c)) <= 0.1 * axis.width:
            axis.least_width = 2 * axis.width
            if axis.bend:
                axis.conclude_measurement(False)
            return
        if pooled is None:
            return
        factors = (1 / ((a - b) * (a - c)), 1 / ((b - a) * (b - c)), 1 / ((c - a) * (c - b)))
        agrees = axis.measure_bend(results, factors, self._scatter)
        difference, axis.noise = axis.contrast(results, (1, 0, -1)) or pooled
        measured, noise = self._vertex(axis, a, c, difference, 2 * self._scatter * axis.noise)
        reach = min(2 * abs(a - c), sqrt(max(results[1][3], 0) * self._check_count / (len(axis.checks) * axis.bend)))
        step = min(max(measured - b, -reach), reach)
        far = abs(step) > abs(a - c) / 2
        noise += (axis.bend_error * step) ** 2 / 4
        optimum.allow_jump(time + 1, b + step, noise, step * step)
        self._update(axis, time + 1, b + step, noise, step * step * far)
        axis.conclude_measurement(agrees and not far)

    def _take_inquiry(self, time: float, chosen: list[int], results: list[Result]) -> None:
        level, last = self._level, len(results) - 1
        before, after = results[0], results[-1]
        rise = max(min(before[3], after[3]) - level.usual, 0.0)
        findings, steady = [], True
        for step, index in enumerate(chosen, start=1):
            axis, late = self._axes[index], step / last
            three = (before, results[step], after)
            pooled, trend = axis.contrast(three, (late - 1, 1, -late)), axis.contrast(three, (1, 0, -1))
            nudged, base = results[step][0][index], (1 - late) * before[0][index] + late * after[0][index]
            if pooled is None or trend is None or abs(nudged - base) < 1e-9 * axis.parameter.scale:
                continue
            variance = self._scatter * pooled[1]
            unrest = max(trend[0] ** 2 - 8 * variance, 0.0)
            steady &= not unrest
            measured, noise = self._vertex(axis, nudged, base, pooled[0], 1.55 * variance + unrest / 2)
            miss = measured - axis.optimum.position_at(time + step)
            jump = rise * self._check_count / (len(axis.checks) * axis.bend)
            findings.append((miss * miss / (noise + axis.optimum.variance_at(time)), index, time + step, measured, noise, jump))
        # Coupled parameters all feel one's jump, so only the likeliest moves.
        culprit = max(findings, default=None)
        found = culprit is not None and culprit[0] > 9
        usual = level.usual
        self._doubts = self._doubts + 1 if found or not steady else 0
        if not 0 < self._doubts <= 3:
            level.accept((before[3] + after[3]) / 2, false_alarm=rise * rise < 4 * self._axes[0].noise)
            self._doubts = 0
        else:
            level.accept(usual)
        for _, index, when, measured, noise, jump in [culprit] if found else findings:
            self._update(self._axes[index], when, measured, noise, jump)
        if found and self._doubts == 3:
            self._axes[culprit[1]].tries = 0


def _is_saturated(result: Result) -> bool:
    return all(2 * count >= samples - 4 * sqrt(samples) for count, samples in zip(result[1], result[2]))
