"""The adaptive optimizer's turns. docs/adaptive.md gives the reasoning.

- A *pair* probes one parameter at ±δ, as gently as its uncertainty allows.
- A *triple* adds the centre and probes harder, to learn the curvature. Either repeats its first window, if
  the counts may be noisier than was thought.
- An *inquiry* follows a rise of the level: it nudges each parameter once, between two equal windows.
  A jump leaves a slope in one parameter. A burst or a change of the floor leaves none.
- A *search* tries far points, where ζ is saturated and has no slope at all.
"""

import random
from math import log, sqrt
from typing import Any

from adept_actors._checked import number_within
from adept_actors._state import Record, Stateful
from adept_actors.messages import Observation
from adept_actors.optimizers._axis import SURPRISING, Axis
from adept_actors.optimizers._curvature import Result
from adept_actors.optimizers._level import Level
from adept_actors.optimizers._probing import SCALE_EXCESS, centre_within_bounds, remember
from adept_actors.optimizers._protocol import MAX_TURN_WINDOWS, Problem, Turns

_PAIR, _TRIPLE, _INQUIRY, _SEARCH = range(4)
_USUAL_CAP = 0.3
_MOST_INQUIRIES = 3  # in a row


class Adaptive(Stateful):
    TURNS = Turns.OVERLAPPING
    _RECORD = Record(
        "adaptive",
        1,
        turn_windows="turn_windows",
        values="_values",
        clock="_clock",
        last_id="_last_id",
        cycle="_cycle",
        plan="_plan",
        open="_open",
        saturated="_saturated",
        inquiries="_inquiries",
        nudged="_nudged",
        level="_level",
        axes="_axes",
    )
    __slots__ = (*_RECORD.attributes, "_cap", "_checks", "_seed")

    def __init__(self, problem: Problem, *, max_probe_excess: float | None = None) -> None:
        self._cap = max_probe_excess is not None and number_within(
            max_probe_excess, "max_probe_excess", 1e-9, 1e3
        )
        self._seed = problem.seed
        self._checks = len(problem.checks)
        self._axes = [Axis(*pair) for pair in zip(problem.parameters, problem._footprints())]
        self._level = Level()
        self._values = [parameter.initial for parameter in problem.parameters]
        self._clock = self._cycle = 0.0
        self._last_id = -1
        self._plan: list[list[float]] = []
        self._open: dict[int, list[Any]] = {}  # kind, time, parameters, results, the probes' own y
        self._saturated = self._inquiries = self._nudged = 0
        self.turn_windows = 2

    def ask(self, setting_id: int, step: int) -> list[float]:
        if step == 0:
            self._begin_turn(setting_id)
        elif step == 1 and self._level.rise:
            # The pair's first window showed the rise, and can serve as an inquiry's first.
            turn = self._open.get(setting_id - 1)
            if turn and turn[0] == _PAIR and turn[3][0] and self._may_inquire():
                self._inquire(setting_id - 1, self._plan[0])
                self._open[setting_id - 1][3][0] = turn[3][0]
        return self._plan[step] if step < len(self._plan) else self._values

    def tell(self, observation: Observation) -> None:
        setting_id, step, values, counts, rounds = observation
        turn = self._open.get(setting_id - step)
        if turn is None or step >= len(turn[3]):
            return
        kind, time, chosen, results, cost = turn
        samples = sum(rounds) or 1
        zeta = sum(counts) / samples
        slope = 1 - 2 * zeta if zeta < 0.499 else 0.002
        y, change = -0.5 * log(slope) - cost, 0.0
        variance = (zeta * (1 - zeta) + 1 / samples) / (samples * slope * slope)
        if (kind == _PAIR and step < 2) or (kind == _TRIPLE and step == 1):
            # With many patterns, many neighbours move the level, and an inquiry holds them all up.
            change = self._level.see(y, variance, self._cycle / 10 if self._cycle > 10 else 1.0)
        results[step] = [values, counts, rounds, y, change]
        if None in results:
            return
        del self._open[setting_id - step]
        if zeta > 0.4 and all(map(_is_saturated, results)):
            self._saturated += 1
            return
        self._saturated = 0
        if kind <= _TRIPLE and len(results) > 2 + kind:
            sigmas = (results.pop()[3] - results[0][3]) / sqrt(2 * variance)
            least = self._level.see_repeat(sigmas, settled=self._clock > 10 * self._cycle)
            for axis in self._axes:
                axis.raise_scatter(least)
        if kind == _PAIR:
            axis = self._axes[chosen[0]]
            axis.take_pair(time, chosen[0], results, results[0][4] * 3 / max(self._cycle, 3))
            if axis.surprise and not self._level.rise:
                self._level.rise = 1e-12  # worth an inquiry too
        elif kind == _TRIPLE:
            self._axes[chosen[0]].take_triple(time, chosen[0], results, self._checks)
        elif kind == _INQUIRY:
            self._take_inquiry(time, chosen, results)
        elif _is_saturated(results[0]) and _is_saturated(results[-1]):
            for axis, value in zip(self._axes, min(results, key=lambda result: result[3])[0]):
                axis.start_over(value, time)
        self._values = self._centre(time + step)

    def estimate(self) -> list[float]:
        return self._values

    def uncertainty(self) -> list[float]:
        return [sqrt(axis.optimum.variance_at(self._clock + self._cycle / 2)) for axis in self._axes]

    def velocity(self) -> list[float]:
        return [axis.optimum.velocity for axis in self._axes]

    def _centre(self, time: float) -> list[float]:
        values = []
        for axis in self._axes:
            optimum = axis.optimum
            value = optimum.position + optimum.velocity * (time - optimum.time)
            values.append(axis.low if value < axis.low else axis.high if value > axis.high else value)
        return values

    def _begin_turn(self, setting_id: int) -> None:
        if self._last_id >= 0:
            # A pause hardly counts as time, so that no velocity is followed far without a look.
            gap = min(setting_id - self._last_id, 4 * self._cycle or 200)
            self._cycle += 0.2 * (gap - self._cycle) if self._cycle else gap
            self._clock += gap
        self._last_id = setting_id
        now, level, index = self._clock, self._level, self._neediest()
        axis, centre = self._axes[index], self._centre(now)
        measured = axis.curvature.bend > 0
        # After a time of good tracking, saturation is more likely a burst, and is waited out first.
        if self._saturated > (8 if measured and level.usual < 1 else 0) and not self._cap:
            return self._search(setting_id, centre)
        if level.rise and self._may_inquire():
            return self._inquire(setting_id, centre)
        axis.turns += 1
        if axis.triples < 0 and axis.turns < axis.due:
            kind, sides, width = _PAIR, [1, -1], self._limited(axis, axis.pair_width(now))
        else:
            kind, sides, width = _TRIPLE, [1, 0, -1], self._limited(axis, axis.triple_width())
            axis.triples = max(axis.triples, 0)
        axis.probed_at, axis.width = now, width
        middle = centre_within_bounds(axis.parameter, centre[index], width)
        plan = []
        # Swapping the order makes a trend of the background cancel between turns.
        for side in sides if axis.turns % 2 else sides[::-1]:
            centre[index] = middle + side * width
            plan.append(centre[:])
        doubtful = level.scatter > 3 * axis.scatter and (axis.restless > 1.5 or self._cycle < 12)
        if (doubtful and axis.turns % 3 == 0) or axis.triples > 1:
            plan.append(plan[0])
        cost = width * width / axis.offset_squared(1, self._checks) if kind == _PAIR else 0.0
        return self._start(setting_id, kind, [index], plan, cost)

    def _neediest(self) -> int:
        """Each parameter is probed as often as the square root of its need, and none far less than another."""
        axes = self._axes
        if len(axes) == 1:
            return 0
        least, chosen, most = max([axis.need for axis in axes]) / 3 + 1e-300, 0, -1.0
        for index, axis in enumerate(axes):
            if not axis.curvature.bend:
                return min((a.turns, n) for n, a in enumerate(axes) if not a.curvature.bend)[1]
            urgency = (axis.need + least) * (self._clock - axis.probed_at) ** 2
            if urgency > most:
                chosen, most = index, urgency
        return chosen

    def _limited(self, axis: Axis, width: float) -> float:
        curvature, cap, y = axis.curvature, self._cap or _USUAL_CAP, self._level.usual
        if curvature.bend:
            bend = curvature.bend * (1 + 3 * curvature.error) if self._cap else curvature.bend
            most = sqrt(cap * max(y * (1 + y), 1e-9) / bend)  # ζ / (1 - 2ζ) is about y (1 + y)
        else:
            most = axis.parameter.scale * sqrt(cap / SCALE_EXCESS) / (3 if self._cap else 1)
        least = min(axis.least_width, most) if self._cap else axis.least_width
        return min(max(min(width, most), least), axis.widest)

    def _start(
        self, setting_id: int, kind: int, chosen: list[int], plan: list[list[float]], cost: float = 0.0
    ) -> None:
        for step in range(1, len(plan)):
            plan[step] = [x + axis.optimum.velocity * step for x, axis in zip(plan[step], self._axes)]
        self._plan, self.turn_windows = plan, len(plan)
        remember(self._open, setting_id, [kind, self._clock, chosen, [None] * len(plan), cost])

    def _may_inquire(self) -> bool:
        return all(axis.triples < 0 or (axis.turns > 5 and axis.curvature.bend) for axis in self._axes)

    def _inquire(self, setting_id: int, base: list[float]) -> None:
        count, wait = len(self._axes), max(self._cycle, 2)
        chosen = [(self._nudged + n) % count for n in range(min(count, MAX_TURN_WINDOWS - 2))]
        self._nudged += len(chosen)
        plan = [base]
        for index in chosen:
            axis = self._axes[index]
            # The larger the rise, the steeper the slope that it implies, and the smaller the nudge.
            cost = axis.sigma * min(sqrt(wait), 8 * wait * axis.sigma / self._level.rise)
            width = self._limited(axis, sqrt(cost / axis.curvature.bend))
            up = base[index] - width < axis.low or (axis.turns % 2 and base[index] + width <= axis.high)
            plan.append([*base[:index], base[index] + (width if up else -width), *base[index + 1 :]])
        self._start(setting_id, _INQUIRY, chosen, [*plan, base])

    def _take_inquiry(self, time: float, chosen: list[int], results: list[Result]) -> None:
        level, ends = self._level, (results[0][3], results[-1][3])
        rise = max(min(ends) - level.usual, 0.0)
        findings = {
            axis: finding
            for step, index in enumerate(chosen, start=1)
            if (finding := (axis := self._axes[index]).find(time, index, results, step))
        }
        culprit, jump = max(findings, key=findings.__getitem__, default=None), 0.0
        if culprit is not None:
            jump, finding = culprit.offset_squared(rise, self._checks), findings[culprit]
            if finding.surprise < max(SURPRISING, 0.1 * jump / finding.noise):
                culprit = None
            else:
                findings[culprit] = culprit.tempered(finding, jump)
        unsettled = culprit is not None or not all(finding.steady for finding in findings.values())
        self._inquiries = self._inquiries + 1 if unsettled and self._inquiries < _MOST_INQUIRIES else 0
        level.accept(level.usual if self._inquiries else sum(ends) / 2, in_vain=not unsettled)
        for axis, finding in findings.items():
            # Coupled parameters all feel one's jump, so the others hardly move.
            doubt = 1 if culprit in (None, axis) else 1 + 0.2 * finding.surprise
            axis.update(finding.time, finding.optimum, finding.noise * doubt, jump * (axis is culprit))
        if culprit is not None and self._inquiries == _MOST_INQUIRIES:
            culprit.triples = 0  # it keeps missing, so its curvature may be wrong

    def _search(self, setting_id: int, centre: list[float]) -> None:
        rng, tries, far = random.Random(self._seed + setting_id), self._saturated, []
        # In the end only now and then: a dead qubit looks the same, and cannot be found.
        if tries < 200 or tries % 20 == 0:
            reaches = [2 * 1.25 ** min(tries, 20) * axis.parameter.scale for axis in self._axes]
            spans = [
                (max(x - r, axis.low), min(x + r, axis.high))
                for x, r, axis in zip(centre, reaches, self._axes)
            ]
            far = [[rng.uniform(*span) for span in spans] for _ in range(2)]
        self._start(setting_id, _SEARCH, [], [centre, *far, centre])


def _is_saturated(result: Result) -> bool:
    return all(2 * count >= samples - 4 * sqrt(samples) for count, samples in zip(result[1], result[2]))
