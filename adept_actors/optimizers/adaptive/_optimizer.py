"""Plans a grouping's turns, and takes in their results.

It works along *axes*, in scales from the starting values. An axis is a parameter, until a coupling turns two.
"""

import numpy as np

from adept_actors._checked import number_within
from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._protocol import (
    CALM_EVERY,
    Plan,
    Problem,
    Results,
    Surroundings,
    Turn,
    both_sides,
)
from adept_actors.optimizers.adaptive import _tuned
from adept_actors.optimizers.adaptive._knowledge import Knowledge
from adept_actors.optimizers.adaptive._layout import Layout
from adept_actors.optimizers.adaptive._level import squared_jumps, sudden_change, unrest
from adept_actors.optimizers.adaptive._optima import Belief
from adept_actors.optimizers.adaptive._probes import Probes, on_grid
from adept_actors.optimizers.adaptive._readings import UNSEEN, Readings, additive, read, saturated
from adept_actors.optimizers.adaptive._search import Search
from adept_actors.optimizers.adaptive._studies import learn_from_studies, may_study

_OUTLIER = 12.0  # a squared miss, over its expected size
_PER_UNIT = np.array([[-2], [4]])  # powers of the scale, for a curvature and its precision
_REVIEW_EVERY = 16  # turns
_MAY_BE_SATURATED = 0.7  # of y
_NEIGHBOURS_STUDY = 0.05  # the share by which one usually raises y
_LEAST_LEVEL = 0.6  # as a share of what was measured
_FADING = 0.05  # the share of a burst that may pass between the two sides of a pair
_MOST_ERROR = 0.5  # of a curvature; what is above that comes from rare, vast ones
_FOUND_WITHIN = 2.0  # scales, of a point that a search found


class Adaptive(Stateful):
    PROBES_IN_PAIRS = True
    simultaneous = False  # its turns are arranged by how many patterns the chip has
    _RECORD = Record(
        "adaptive", 2, origin="_origin", start_variance="_start_variance", time="_time", unreviewed="_unreviewed",
        knowledge="_known", probes="_probes", search="_search",
    )  # fmt: skip

    def __init__(self, problem: Problem, *, max_probe_excess: float | None = None) -> None:
        self._cap = max_probe_excess
        if max_probe_excess is not None:
            self._cap = number_within(max_probe_excess, "max_probe_excess", 1e-9, 1e3)
        self._seed, self._layout, axes = problem.seed, Layout(problem), len(problem.parameters)
        self._origin = np.array([parameter.initial for parameter in problem.parameters], dtype=float)
        self._known = Knowledge(self._layout)
        self._probes, self._search = Probes(axes, self._cap), Search(axes)
        self._time = 0.0  # of the latest results
        self._unreviewed = 0  # turns
        self.revision = 1.0

    def begin(self, surroundings: Surroundings, uncertainties: Floats) -> None:
        self._surroundings, self._start_variance = surroundings, (uncertainties / self._layout.scales) ** 2
        self._known.crowd = np.maximum(surroundings.crowd, self._layout.own_crowd)

    def estimate(self) -> Floats:
        return self._bounded(self._unbounded())

    def news(self) -> Floats:
        known, scales, coupling = self._known, self._layout.scales, self._known.coupling
        variance = known.variance + known.strain * (1 - known.curvature.dead)
        unbounded = self._unbounded()
        rows = (
            np.where(known.curvature.alive, unbounded, self._bounded(unbounded)),
            scales * np.sqrt(coupling.squares_along_parameters(variance)),
            scales * coupling.along_parameters(known.speed),
            scales * known.felt_scales(),
        )
        if not np.isfinite(rows).all():
            raise ValueError("an estimate, or what is known of it, is not finite")
        return np.array(rows)

    def curvatures(self) -> Floats:
        known = self._known
        return np.asarray(known.curvature.evidence * ~known.coupling.turned * self._layout.scales**_PER_UNIT)

    def inherit(self, curvatures: Floats) -> None:
        self._known.curvature.inherit(curvatures / self._layout.scales**_PER_UNIT)
        if np.mean(curvatures[1] > 0) > 0.5:
            self._probes.start_warm()

    def move_to(self, values: Floats) -> bool:
        known = self._known
        known.position = known.coupling.along_axes((values - self._origin) / self._layout.scales)
        known.speed, known.leash.anchor = 0 * known.speed, known.position * ~known.leash.idle
        known.optima.restart_at(known.position)
        return True

    def plan(self, turn: Turn, before: Floats | None) -> Plan:
        if before is not None and self._probes.calm_turns:
            self._look_for_rise(before)
        rng = np.random.default_rng([self._seed, turn.first_id])
        layout, lost = self._layout, self._search.lost
        probes = self._known.coupling.along_parameters(
            self._probes.draw(rng, self._known, turn, self._surroundings)
        )
        if not self._surroundings.alone:
            self._known.optima.forget_weights()
        offsets = probes[None]
        if layout.has_steps:
            offsets = on_grid(rng, probes, layout.steps, self.estimate() / layout.scales)
        if np.count_nonzero(lost) and not self._cap:
            offsets = np.tile(both_sides(offsets), (1, 2 if len(probes) == 1 else 1, 1))
            lower, upper = (np.array([layout.low, layout.high]) - self.estimate()) / layout.scales
            offsets = np.where(lost, self._search.offsets(rng, lower, upper, offsets.shape[1]), offsets)
        return Plan(offsets * layout.scales)

    def learn(self, turn: Turn, pairs: Results, now: int) -> list[list[int]]:
        known, readings = self._known, read(pairs)
        time = round(2 * float(pairs.times.sum()) / pairs.times.size) / 2
        if not known.started:
            self._time = time
            known.start(readings, turn.repeats, self._start_variance)
        known.see_noise(readings, turn.repeats, self._noise_from_neighbours())
        # A pause hardly counts as time, so that no velocity is followed far without a look.
        known.optima.advance(min(max(time - self._time, 0), 4 * turn.period), known.drift_unit)
        self._time = max(time, self._time)
        belief = known.optima.belief()
        values = known.coupling.along_axes((pairs.values - self._origin) / self._layout.scales)
        idle: list[int] = []
        self.revision = 1.0
        if not self._searched(pairs, readings, values, belief):
            has_first_pair = pairs.places[0] == 0
            self._probes.see_applied(values, has_first_pair & (self._layout.steps == 0))
            errors = values - belief.mean - known.speed * (pairs.times - time)[:, :, None]
            idle = self._take_pairs(turn, pairs, readings, errors, belief).nonzero()[0].tolist()
        known.forecast(turn, now - self._time)
        return [known.coupling.parameters_of(axis) for axis in idle]

    def _bounded(self, values: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(values, self._layout.low), self._layout.high))

    def _unbounded(self) -> Floats:
        return np.asarray(
            self._origin + self._layout.scales * self._known.coupling.along_parameters(self._known.position)
        )

    def _look_for_rise(self, before: Floats) -> None:
        """If the last window was high already, this turn's probes are wide enough to tell a jump."""
        known = self._known
        rise = (additive(*before) - known.level.usual) * (before[1] > 0)
        sigma = np.sqrt(known.quiet * (known.level.scatter + known.level_scatter))
        if (rise > _tuned.JUMP_SIGMAS * sigma / 2).any():
            known.suspected = squared_jumps(
                rise, sigma, known.curvature.gains
            ) / self._layout.over_footprints(known.crowd)
        else:
            known.suspected = 0 * known.suspected

    def _take_pairs(
        self, turn: Turn, pairs: Results, readings: Readings, errors: Floats, belief: Belief
    ) -> Flags:
        """`errors` are the values less the expected optima. Returns the axes that have become idle."""
        known, curvature = self._known, self._known.curvature
        places = pairs.places
        centres, probes = (errors[0] + errors[1]) / 2, (errors[0] - errors[1]) / 2
        squares = centres**2 + probes**2
        levels = readings.mean - squares @ (curvature.gains * (1 - curvature.dead)).T
        # A level is unsure by what the grouping's own probes, and its neighbours' studies, may have added.
        doubt = squares**2 @ (curvature.gains**2 * (curvature.error**2 + curvature.dead)).T
        if not self._surroundings.alone:
            doubt += (places % CALM_EVERY > 0)[:, None] * (_NEIGHBOURS_STUDY * known.level.usual) ** 2
        # An unknown coupling may add as much again as a study was expected to.
        coupled: Floats | float = 0.0
        if known.coupling.possible and len(places) > 1:
            coupled = (np.maximum(probes**2 - probes[0] ** 2, 0) @ curvature.gains.T) ** 2 / 4
        restless = self._unrest(pairs, readings, levels, doubt + coupled, places % CALM_EVERY == 0)
        weights = 1 / (readings.variance + doubt / known.level.scatter)
        precision = weights.sum(axis=0)
        # Under far too high a curvature, the probes would seem to explain the whole level.
        plausible = np.maximum(levels, _LEAST_LEVEL * readings.mean)
        rise, sigma = known.level.see((weights * plausible).sum(axis=0) / precision, 1 / precision)
        # A raised level may be a burst, which fades from one window to the next.
        restless += (_FADING * rise * (rise > _tuned.JUMP_SIGMAS * sigma)) ** 2
        variance = readings.variance + known.level.known * restless / known.slopes.scatter
        jumps = squared_jumps(rise, sigma, curvature.gains) * ~known.leash.idle
        difference = readings.difference - 2 * (probes * centres) @ curvature.gains.T
        sloped = self._take_slopes(
            difference, variance, probes, centres.sum(axis=0) / len(places), belief, jumps
        )

        studied = len(places) > 1 and learn_from_studies(
            known,
            may_study(turn, places, self._surroundings),
            self._surroundings.alone,
            places,
            levels,
            variance,
            probes,
            centres,
        )
        woken = sloped & ~curvature.alive
        self._unreviewed += 1
        if not (studied or self._unreviewed >= _REVIEW_EVERY or np.count_nonzero(woken)):
            return woken
        curvature.see_slope(woken, known.leash.idle)
        idle, self._unreviewed = known.review(self._unreviewed), 0
        return idle | known.review(0) if studied and known.turn_axes() else idle

    def _take_slopes(
        self,
        difference: Floats,
        variance: Floats,
        probes: Floats,
        offset: Floats,
        belief: Belief,
        jumps: Floats,
    ) -> Flags:
        """`offset` is the pairs' centre, from the expected optimum. Returns where a slope is beyond doubt."""
        known, crowd = self._known, self._layout.over_footprints(self._known.crowd)
        known.suspected = jumps / crowd
        fit = known.slopes.fit(
            difference, variance, -2 * probes, known.curvature.gains, belief.variance + known.suspected
        )
        forecast = known.leash.held(belief.mean)
        known.worth.score(forecast, belief.mean + fit.value, 1 / fit.precision + belief.variance, known.room)
        jumped, prior = 0 * offset, belief.variance
        if np.count_nonzero(jumps) and known.level.known:
            jumped, added = sudden_change(fit, prior, jumps, crowd)
            known.optima.shift(jumped, added)
            known.suspected, prior = known.suspected * (not jumped.any()), prior + added
        # A wrong curvature misjudges a distance in proportion to it.
        noise = 1 / fit.precision + np.minimum(known.curvature.error, _MOST_ERROR) ** 2 * (
            prior + (offset - jumped) ** 2
        )
        noise = np.maximum(noise, (fit.value - jumped) ** 2 / _OUTLIER - prior)
        if known.curvature.see_misses((fit.value - jumped) * np.sqrt(fit.precision)):
            self._unreviewed = _REVIEW_EVERY
        distance = fit.value - offset
        if len(probes) > 1:  # only then is there a study to judge
            level = self._layout.over_footprints(known.level.usual) + 1e-300
            known.curvature.see_distances(
                known.curvature.bend * np.maximum(distance**2 - 4 / fit.precision, 0) / level
            )
        if not self._surroundings.alone:
            doubt = prior + known.suspected
            stakes = doubt / known.room
            self.revision = float(stakes @ (doubt / (doubt + noise)) / stakes.sum()) / len(probes)
        optimum = known.optima.measure(belief.mean + fit.value, 1 / noise)
        if self._probes.at_start:
            known.doubt_long_steps((optimum - belief.mean) * (distance**2 * fit.precision > 9))
        return known.leash.follow(
            optimum, distance, fit.precision, known.curvature.bend, known.coupling.turned
        )

    def _unrest(
        self, pairs: Results, readings: Readings, levels: Floats, doubt: Floats, calm: Flags
    ) -> Floats:
        known, before = self._known, additive(*pairs.before)
        seen_before = pairs.before[1] > 0
        if np.count_nonzero(calm) > 1:
            known.level.see_steps(np.diff(levels[calm], axis=0) ** 2 / (2 * readings.variance[calm][1:]))
        elif seen_before.all():
            step = levels[:1] - before
            # The window before may have held a study. Then only a rise is sure to be noise, and counts twice.
            weights = 1.0 if self._probes.calm_turns > 1 else np.where(step > 0, 2.0, 0.0)
            known.level.see_steps(step**2 / (3 * readings.variance[:1]), weights)
        scatter = known.level_scatter
        unsure = 2 * readings.variance[0] * scatter
        if not self._surroundings.alone:
            unsure += (_NEIGHBOURS_STUDY * known.level.usual) ** 2
        variance = np.concatenate(
            [np.where(seen_before, unsure, UNSEEN)[None], readings.variance * scatter + doubt]
        )
        return unrest(np.concatenate([before[None], levels]), variance)

    def _noise_from_neighbours(self) -> Floats | float:
        """Taking their parameters to be like the grouping's own, and erring on the high side."""
        known = self._known
        if self._surroundings.alone:
            return 0.0
        own = 4 * known.curvature.gains**2 @ (self._probes.widths**2 * known.variance)
        return np.asarray(2 * own * (known.crowd / self._layout.own_crowd - 1))

    def _searched(self, pairs: Results, readings: Readings, values: Floats, belief: Belief) -> bool:
        """True if this turn showed nothing but saturation, or a way out of it."""
        if readings.mean.max() < _MAY_BE_SATURATED:
            self._search.see_clearly()
            return False
        blind = ~saturated(pairs) @ self._layout.footprints == 0
        levels = self._layout.over_footprints(additive(pairs.counts, pairs.rounds)).reshape(
            -1, values.shape[2]
        )
        found = self._search.see(blind, levels.min(axis=0))
        best = np.take_along_axis(values.reshape(levels.shape), levels.argmin(axis=0)[None], 0)[0]
        # The higher the level there, the farther off the optimum may still be.
        doubt = _FOUND_WITHIN**2 + levels.min(axis=0) / self._known.curvature.bend
        self._known.optima.shift(found * (best - belief.mean), found * doubt)
        self._known.leash.anchor = np.where(found, best, self._known.leash.anchor)
        if found.any():  # which proves that they have an effect
            self._known.curvature.see_slope(found, self._known.leash.idle)
            self._known.review(0)
        return bool(found.any() or blind.all())
