"""Plans a grouping's turns, and takes in their results.

It works along *axes*, in scales from the starting values. An axis is a parameter, until a coupling turns two.
"""

import numpy as np

from adept_actors._checked import number_within
from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._probing import SCALE_EXCESS
from adept_actors.optimizers._protocol import Plan, Problem, Results, Surroundings, Turn, both_sides
from adept_actors.optimizers.adaptive import _tuned
from adept_actors.optimizers.adaptive._evidence import FARTHEST
from adept_actors.optimizers.adaptive._knowledge import Knowledge
from adept_actors.optimizers.adaptive._layout import Layout
from adept_actors.optimizers.adaptive._level import squared_jumps
from adept_actors.optimizers.adaptive._optima import Belief
from adept_actors.optimizers.adaptive._probes import Needs, Probes, capped, mean_squares
from adept_actors.optimizers.adaptive._readings import Readings, additive, read, saturated
from adept_actors.optimizers.adaptive._search import Search

_USUAL_BUDGET = 0.01  # it affords first probes of one scale, which measure a strength at once
_MAY_BE_SATURATED = 0.7  # of y
_ASSUMED = 0.25  # of the doubling variance; a variance beyond this is no prior, but a loss that was seen
_FOUND_WITHIN = 2.0  # scales, of a point that a search found


class Adaptive(Stateful):
    PROBES_IN_PAIRS = True
    simultaneous = False  # its turns are arranged by how many patterns the chip has
    _RECORD = Record(
        "adaptive", 3, origin="_origin", start_variance="_start_variance", inherited="_inherited", time="_time",
        squares="_squares", knowledge="_known", probes="_probes", search="_search",
    )  # fmt: skip

    def __init__(
        self, problem: Problem, *, probe_budget: float = _USUAL_BUDGET, max_probe_excess: float | None = None
    ) -> None:
        self._budget, self._cap = number_within(probe_budget, "probe_budget", 1e-6, 10), max_probe_excess
        if max_probe_excess is not None:
            self._cap = number_within(max_probe_excess, "max_probe_excess", 1e-9, 1e3)
        self._seed, self._layout, axes = problem.seed, Layout(problem), len(problem.parameters)
        self._origin = np.array([parameter.initial for parameter in problem.parameters], dtype=float)
        self._probes, self._search = (
            Probes(self._layout.steps, self._layout.slots, problem.seed),
            Search(axes),
        )
        self._inherited: Floats | None = None
        self._squares = np.zeros(axes)  # the mean δ² of the latest turn, times its repeats
        self._time = 0.0  # of the latest results

    @property
    def revision(self) -> float:
        return self._known.revision

    def begin(self, surroundings: Surroundings, uncertainties: Floats) -> None:
        self._known = Knowledge(self._layout, surroundings.crowd)
        self._start_variance = (uncertainties / self._layout.scales) ** 2
        self.surround(surroundings)

    def surround(self, surroundings: Surroundings) -> None:
        self._links = surroundings.links
        self._known.use(surroundings)

    def estimate(self) -> Floats:
        return np.asarray(np.minimum(np.maximum(self._unbounded(), self._layout.low), self._layout.high))

    def news(self) -> Floats:
        known, scales, coupling = self._known, self._layout.scales, self._known.coupling
        signatures = known.signatures
        strength = coupling.squares_along_parameters(signatures.strength * np.exp(signatures.error / 2))
        felt = strength**-0.5  # it errs on the small side
        rows = (
            np.where(known.evidence.free, self._unbounded(), self.estimate()),
            scales * np.sqrt(coupling.squares_along_parameters(known.variance + known.held_back)),
            scales * coupling.along_parameters(known.speed),
            scales * felt * ((felt < 1) | known.evidence.free & ~coupling.turned),
        )
        if not np.isfinite(rows).all():
            raise ValueError("an estimate, or what is known of it, is not finite")
        return np.array(rows)

    def curvatures(self) -> Floats:
        signatures, scales = self._known.signatures, self._layout.scales
        if not self._known.started:
            return np.zeros((2, len(scales))) if self._inherited is None else self._inherited
        measured = (signatures.error < _tuned.SETTLED) & ~self._known.coupling.turned
        bend = signatures.bend / scales**2
        first = np.argsort(-signatures.reach, axis=0, kind="stable")[
            : int(signatures.reach.sum(axis=0).max())
        ]
        shapes = np.take_along_axis(signatures.gains, first, 0) / signatures.bend
        return np.asarray(np.vstack([bend, (signatures.error * bend) ** -2, shapes]) * measured)

    def inherit(self, curvatures: Floats) -> None:
        self._inherited = curvatures

    def move_to(self, values: Floats, given: Flags, problem: Problem) -> None:
        known, self._origin = self._known, np.where(given, values, self._origin)
        self._layout.set_bounds(problem)
        position = known.coupling.along_axes((values - self._origin) / self._layout.scales)
        moved = ((position - known.position) ** 2 > known.variance) | known.coupling.axes_of(given)
        known.position, known.speed = position, known.speed * ~moved
        known.optima.restart_at(position, moved)
        known.evidence.reach = np.abs(position)

    def plan(self, turn: Turn, before: Floats | None) -> Plan:
        rng, known, layout = np.random.default_rng([self._seed, turn.first_id]), self._known, self._layout
        if before is not None and known.level.known:
            self._look_for_rise(before)
        duty, share = turn.windows / turn.period, layout.own_crowd / known.crowd
        level = known.level.usual * (1 + known.level.usual) if known.started else np.ones(layout.checks)
        costs = (
            known.signatures.expected[: layout.checks] if known.started else SCALE_EXCESS * layout.footprints
        )
        needs = self._needs(turn, costs)
        gained = float((known.position**2 + known.suspected) @ needs.cost) + known.level.lost(share)
        if known.started:
            gained += max(float((known.variance - _ASSUMED * known.room) @ needs.cost), 0)
        affordable = _tuned.BUDGET_SPENT * self._budget * float(level @ share) + _tuned.GAIN_SPENT * gained
        wanted = _tuned.PROBE_SHARE * known.evidence.hope**2 * needs.variance
        crowding = (
            known.crowding(wanted / duty * turn.repeats, self._squares) if known.started else 0 * wanted
        )
        square = mean_squares(wanted, needs, turn.horizon, crowding, affordable) / duty
        self._squares = square.sum(axis=0) * turn.repeats
        probes = self._probes.draw(rng, needs, square, turn.probes, 2 * turn.repeats)
        if self._cap:
            likeliest = known.signatures.gains[: layout.checks] if known.started else costs
            highest = likeliest * known.signatures.ceiling**1.5  # a cap is a promise, and so takes less risk
            probes = capped(probes, highest, self._cap * level * (1 if known.alone else share))
        probes = known.coupling.along_parameters(probes)
        if layout.has_steps:  # equally far to both sides, or a slope would pass for a signature
            probes -= np.fmod(probes * (1 + 1e-9), np.where(layout.steps > 0, layout.steps, 1e-300))
        offsets = probes[None]
        if np.count_nonzero(lost := self._search.lost) and not self._cap:
            offsets = np.tile(both_sides(offsets), (1, 2 if len(probes) == 1 else 1, 1))
            lower, upper = (np.array([layout.low, layout.high]) - self.estimate()) / layout.scales
            offsets = np.where(lost, self._search.offsets(rng, lower, upper, offsets.shape[1]), offsets)
        if not known.alone:
            known.optima.forget_weights()
        return Plan(offsets * layout.scales)

    def learn(self, turn: Turn, results: Results, now: int) -> list[list[int]]:
        known, readings = self._known, read(results, self._links)
        time = round(2 * float(results.times.sum()) / results.times.size) / 2
        if not known.started:
            self._time = time
            known.start(readings, turn.repeats, self._given_signatures(readings), self._start_variance)
            self._inherited = None
        # A pause hardly counts as time, so that no velocity is followed far without a look.
        belief = known.advance(min(max(time - self._time, 0), 4 * turn.period))
        self._time = max(time, self._time)
        values = known.coupling.along_axes((results.values - self._origin) / self._layout.scales)
        idle: list[int] = []
        if not self._searched(results, readings, values, belief):
            self._probes.see_applied(
                values[0] - values[1], (self._layout.steps == 0) & (len(results.places) >= turn.probes)
            )
            errors = values - belief.mean - known.speed * (results.times - time)[:, :, None]
            before = additive(*results.before) if results.before[1].all() else None
            idle = known.learn(readings, errors, before, turn.repeats).nonzero()[0].tolist()
        known.forecast(turn, now - self._time)
        return [known.coupling.parameters_of(axis) for axis in idle]

    def _unbounded(self) -> Floats:
        known = self._known
        return np.asarray(
            self._origin + self._layout.scales * known.coupling.along_parameters(known.position)
        )

    def _needs(self, turn: Turn, costs: Floats) -> Needs:
        known, layout, signatures = self._known, self._layout, self._known.signatures
        # The estimate glides on under the probes.
        away = np.maximum(np.abs(known.position), np.abs(known.position + known.speed * turn.horizon))
        widest = np.minimum(
            known.coupling.widest(layout.widest),
            np.where(
                known.evidence.free | (known.evidence.reach > FARTHEST),
                np.inf,
                FARTHEST - away - 0.4 * known.coupling.turned,
            ),
        )
        doubt = np.minimum(signatures.error**2 * _tuned.WIDEST_SHARE + _tuned.TWIN * known.may_have_twin, 0.5)
        is_given = self._inherited is not None or not np.isnan(layout.given_curvature).any()
        # A short turn's first probes are made again if their results were lost.
        if not known.started or (turn.probes < 3 and not signatures.evidence.any()):
            ones, square = np.ones(len(widest)), min(self._budget / _USUAL_BUDGET, 1)
            widest, cost = np.minimum(widest, square**0.5), costs.sum(axis=0)
            # A short turn has too few pairs to tell further probes from the first ones on the same check.
            least = ones * (turn.probes >= 3)
            doubt = np.where(least, doubt, 1.0)
            return Needs(ones, 1e9 * ones, cost, least, widest, doubt, ones, not is_given, known.partners)
        rise = np.maximum(
            _tuned.MOST_RISE / SCALE_EXCESS * known.promised,
            _tuned.MOST_RISE_SIGMAS * np.sqrt(known.axis_noise),
        )
        peak = signatures.gains[: layout.checks].max(axis=0) * np.exp(-(signatures.error**2) / 2)
        variance = known.variance + known.suspected
        widest = np.minimum(
            widest, np.sqrt(np.maximum(rise / (peak * signatures.ceiling), _tuned.WIDE * known.variance))
        )
        cost = costs.sum(axis=0) + 0.02 * known.promised * layout.sizes
        # Where few parameters share a check, their signatures are soon known, and it pays to hurry.
        hurry = (
            _tuned.HURRY * doubt**3 / layout.over_footprints(known.crowd) + _tuned.LEAST_STUDYING * doubt**2
        )
        studying = (
            hurry
            * known.nearness(known.level.usual)
            * known.evidence.hope
            * known.room
            * ~known.evidence.idle
        )
        # Wide probes soon show whether a leash holds back in vain, and they cost nothing if it does not.
        least = np.maximum(_tuned.LEAST_PROBING * known.room, known.evidence.strain / 2)
        return Needs(
            variance,
            known.information,
            cost,
            least,
            widest,
            doubt,
            studying,
            False,
            known.partners,
        )

    def _given_signatures(self, readings: Readings) -> Floats:
        """Signals by axes, from the topology or from another run. NaN where there is none."""
        layout, reach = self._layout, self._known.signatures.reach
        floor = layout.over_footprints(np.minimum(readings.mean[:, : layout.checks].mean(axis=0), 0.25))
        given = reach * layout.given_curvature * (1 + 2 * floor)  # ζ rises less than y
        given[layout.checks :] = 0
        if self._inherited is not None:
            bend, precision, *shape = self._inherited
            places = np.minimum(reach.cumsum(axis=0).astype(int) - 1, len(shape))
            shapes = np.take_along_axis(np.array([*shape, 0 * bend]), places, 0) * reach
            shapes[: layout.checks] += layout.footprints * ~shapes.any(axis=0)  # an older run kept no shapes
            given = np.where((precision * bend**2 > 4) & (bend > 0), shapes * bend * layout.scales**2, given)
        return np.asarray(given)

    def _look_for_rise(self, before: Floats) -> None:
        """If the last window was high already, this turn's probes are wide enough to tell a jump."""
        known = self._known
        rise = (additive(*before) - known.level.usual) * (before[1] > 0)
        sigma = np.sqrt(known.noise * (1 + known.level.scatter))
        jumps = squared_jumps(rise, sigma, known.signatures.gains[: self._layout.checks])
        known.suspected = jumps * ~known.evidence.idle / self._layout.over_footprints(known.crowd)

    def _searched(self, results: Results, readings: Readings, values: Floats, belief: Belief) -> bool:
        """True if this turn showed nothing but saturation, or a way out of it."""
        known, layout = self._known, self._layout
        if readings.mean.max() < _MAY_BE_SATURATED:
            self._search.see_clearly()
            return False
        blind = ~saturated(results) @ layout.footprints == 0
        levels = layout.over_footprints(additive(results.counts, results.rounds)).reshape(-1, values.shape[2])
        found = self._search.see(blind, levels.min(axis=0))
        best = np.take_along_axis(values.reshape(levels.shape), levels.argmin(axis=0)[None], 0)[0]
        # The higher the level there, the farther off the optimum may still be.
        doubt = _FOUND_WITHIN**2 + levels.min(axis=0) / known.signatures.bend
        known.optima.shift(found * (best - belief.mean), found * doubt)
        known.evidence.take_as_proven(found)
        return bool(found.any() or blind.all())
