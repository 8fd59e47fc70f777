"""All that a grouping's optimizer has learned, and what follows from it for the next turn."""

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._probing import SCALE_EXCESS
from adept_actors.optimizers._protocol import Turn
from adept_actors.optimizers.adaptive._coupling import Coupling
from adept_actors.optimizers.adaptive._curvature import Curvature
from adept_actors.optimizers.adaptive._layout import Layout
from adept_actors.optimizers.adaptive._leash import Leash
from adept_actors.optimizers.adaptive._level import Level
from adept_actors.optimizers.adaptive._optima import Optima
from adept_actors.optimizers.adaptive._readings import UNSEEN, Readings
from adept_actors.optimizers.adaptive._regression import USUAL_SCATTER, Regression
from adept_actors.optimizers.adaptive._worth import Worth

_QUIET_GROWTH = 1.05  # in a turn
_SHORTFALL, _KNOWN_ERROR = 4.0, 0.35  # of a step, for each unit of a curvature's error above this one
_STEPS_BELIEVED = 0.7  # steps between pairs also hold real changes
_NEIGHBOURS_FORESEEN = 0.5  # their noise is reckoned on the high side
_SEEMS_BLIND = 0.7  # a chance
_VALLEY_DOUBT = 0.2
_TURNED_ERROR = 0.18  # of either new curvature, as a share of the larger
_FARTHEST, _MARGIN = 1.4, 0.09  # in scales; together under the 1.5 that is promised
_FARTHEST_TURNED = 1.05  # less, since a turned axis is not exactly the blind direction
_HIGHEST_FLOOR = 0.25  # of y; a level above it is taken to be the parameters' fault


class Knowledge(Stateful):
    """Vectors have an entry for each axis, in scales, unless they are said to be of checks."""

    _RECORD = Record(
        "knowledge", 1, optima="optima", curvature="curvature", coupling="coupling", leash="leash", level="level",
        slopes="slopes", crowd="crowd", quiet="quiet", scatter="scatter", position="position", speed="speed",
        variance="variance", suspected="suspected", information="information", room="room", worth="worth",
        strain="strain",
    )  # fmt: skip

    def __init__(self, layout: Layout) -> None:
        checks, axes = layout.footprints.shape
        self.layout = layout
        self.optima, self.leash, self.worth = Optima(axes), Leash(axes), Worth(axes)
        self.curvature, self.coupling = Curvature(layout.footprints), Coupling(layout.footprints)
        self.level, self.slopes = Level(checks), Regression(checks)
        self.crowd = layout.own_crowd
        """Of checks: how many parameters of the whole chip each sees."""
        self.quiet = np.full(checks, UNSEEN)
        """Of checks: the binomial variance of one pair at the best of recent times, so that no burst widens a probe."""
        self.scatter = np.full(checks, USUAL_SCATTER)
        """Of checks: the real variance over the binomial one, without what the neighbours' probes add."""
        self.position, self.speed, self.variance = np.zeros(axes), np.zeros(axes), np.ones(axes)
        """The estimate, its change in a window, and the variance of its error halfway to the next."""
        self.strain = np.zeros(axes)
        """The squared distance by which the leash holds an estimate back."""
        self.suspected = np.zeros(axes)
        """The variance that would explain a recent rise of the level."""
        self.information = np.zeros(axes)
        """About an optimum, from one window, for each unit of δ²."""
        self.room = np.zeros(axes)
        """The squared error that would double y, if all the parameters on its checks had it."""

    @property
    def started(self) -> bool:
        return self.optima.quickest > 0

    @property
    def level_scatter(self) -> Floats:
        """Of checks: the variance of a pair's mean, over the binomial one."""
        return np.asarray(np.maximum(self.scatter, _STEPS_BELIEVED * self.level.step_scatter))

    @property
    def drift_unit(self) -> Floats:
        """The variance that is left when the quickest law is tracked."""
        return np.asarray(np.minimum(1 / np.sqrt(self.information * self.optima.quickest), 4 * self.room))

    def start(self, readings: Readings, repeats: int, known_variance: Floats) -> None:
        self.level.see(readings.mean.mean(axis=0), readings.variance.mean(axis=0))
        self.see_noise(readings, repeats, 0.0)
        # A given curvature is of ζ, which rises less than y.
        given = self.layout.given_curvature * (1 + 2 * self._floor())
        self.curvature.assume(~np.isnan(given), given[~np.isnan(given)])
        self.review(0)
        self.take_stock()
        # No drift can be followed that doubles y sooner than this.
        windows = np.clip(2 * np.median(1 / (self.information * self.room**2)), 2 * repeats, 1e6)
        self.optima.quickest = float(2 ** np.round(np.log2(windows)))
        self.optima.start(self.drift_unit, np.minimum(self.room, 25), known_variance)

    def see_noise(self, readings: Readings, repeats: int, from_neighbours: Floats | float) -> None:
        """`from_neighbours` is the variance that their probes are expected to add to a pair's difference."""
        variance = readings.variance.min(axis=0)
        self.quiet = np.where(
            variance < 1, np.minimum(variance * repeats, _QUIET_GROWTH * self.quiet), self.quiet
        )
        # Their noise grows with what is still unknown. Left to be learned, it would first pass for drift.
        self.slopes.least = _NEIGHBOURS_FORESEEN * from_neighbours / variance
        total = self.slopes.scatter
        self.scatter = np.maximum(total - from_neighbours / variance, np.minimum(total, USUAL_SCATTER))
        self.worth.see_scatter(float(self.scatter.sum()) / len(self.scatter))

    def review(self, turns: int) -> Flags:
        """Weighs the curvatures anew, so many turns after the last time. Returns the axes that have become idle."""
        curvature, floor, before = self.curvature, self._floor(), self.curvature.bend
        curvature.review(
            SCALE_EXCESS * floor * (1 + floor), self.layout.over_footprints(self.level_scatter), turns
        )
        if self.started:
            # Each distance was measured in units of 1 / a. If a was too high, they were all too short.
            self.optima.rescale((before / curvature.bend) ** np.where(before > curvature.bend, 2, 1))
        may_have_twin = self.coupling.unknown(curvature.bend, self.leash.idle).any(axis=1)
        turned = self.coupling.turned
        # Whatever it has moved in a direction that seems blind is undone, until a slope speaks for it.
        self.leash.anchor = self.leash.anchor * ~(turned & (curvature.dead > _SEEMS_BLIND))
        return self.leash.review(curvature.dead, may_have_twin | (turned & ~curvature.seen_bending), turned)

    def doubt_long_steps(self, steps: Floats) -> None:
        """Under an unknown curvature a step may fall well short. While the level falls, the rest is no drift."""
        shortfall = np.clip(_SHORTFALL * (self.curvature.error - _KNOWN_ERROR), 0, 1.5)
        falling = self.layout.over_footprints(self.level.usual - self.level.lowest) <= 0
        self.optima.shift(0 * steps, falling * (shortfall * steps) ** 2)

    def take_stock(self) -> None:
        self.information = 2 / (self.quiet * self.scatter) @ self.curvature.gains**2
        self.room = (
            self.layout.over_footprints(np.maximum(self.level.usual, 1e-9) / self.crowd) / self.curvature.bend
        )

    def forecast(self, turn: Turn, later: float) -> None:
        """Sets the estimate for a time so many windows after the last result."""
        self.take_stock()
        later = min(max(later, 0), 2 * turn.horizon)
        means, self.variance = self.optima.outlook(later, turn.horizon, self.drift_unit)
        held = self.leash.held(means)
        self.strain = (means[0] - held[0]) ** 2 * ~self.leash.idle
        now, then = self.worth.trust * held
        self.position, self.speed = now, (then - now) / turn.horizon

    def felt_scales(self) -> Floats:
        """Of the parameters, not the axes. They err on the small side. 0 where one is weak and on a leash."""
        curvature, floor = (
            self.curvature,
            self.layout.over_footprints(np.minimum(self.level.lowest, _HIGHEST_FLOOR)),
        )
        bend = self.coupling.squares_along_parameters(
            curvature.bend * (1 + curvature.error / 2) * (1 - curvature.dead)
        )
        felt = np.sqrt(SCALE_EXCESS * floor * (1 + floor) / (bend + 1e-30))
        return np.asarray(felt * ((felt < 1) | (self.leash.length == np.inf) & ~self.coupling.turned))

    def safe_widths(self, horizon: float = 0) -> Floats:
        """The widest probes that keep an axis near its anchor, for as long as it may have no effect."""
        if (alive := self.curvature.alive).all():
            return np.full(len(alive), np.inf)
        farthest = np.where(self.coupling.turned, _FARTHEST_TURNED, _FARTHEST)
        near_start = np.abs(self.position) < _FARTHEST
        now = self.position - self.leash.anchor * ~near_start
        # The estimate glides on under the probes, and may use up the margin that is left beyond them.
        away = np.maximum(np.abs(now), np.abs(now + self.speed * horizon) - _MARGIN)
        return np.where(alive, np.inf, np.maximum(farthest - away, 0.4))

    def turn_axes(self) -> bool:
        """True if a coupling was found, and undone."""
        curvature, turned = self.curvature, self.coupling.turned
        found = self.coupling.turn_axes(curvature.bend, curvature.settled)
        if not found:
            return False
        axes, rotation, bends = found
        bends = np.maximum(bends, 0.02 * bends.max())
        refined = turned[axes].all() and self.leash.anchor[axes].all()  # a slope has spoken for both
        self.optima.rotate(axes, rotation)
        self.leash.rotate(axes, rotation)
        # Along a valley the optimum may be much farther than either parameter's own slope said.
        doubt = np.zeros(len(turned))
        doubt[axes] = _VALLEY_DOUBT * self.room[axes] * np.maximum(curvature.bend[axes].mean() / bends - 1, 0)
        self.optima.shift(0 * doubt, np.minimum(doubt, 2))
        if refined:
            errors = np.maximum(curvature.error[axes], 0.25 * (curvature.bend[axes] / bends) ** 2)
        else:
            errors = _TURNED_ERROR * bends.max() / bends
        curvature.bend[axes] = bends
        curvature.assume(axes, bends, errors, self.layout.over_footprints(self.level_scatter)[axes])
        return True

    def _floor(self) -> Floats:
        return np.minimum(np.maximum(self.layout.over_footprints(self.level.usual), 1e-9), _HIGHEST_FLOOR)
