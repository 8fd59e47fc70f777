"""How wide to probe."""

import math

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._probing import SCALE_EXCESS
from adept_actors.optimizers._protocol import Surroundings, Turn
from adept_actors.optimizers.adaptive import _laws, _tuned
from adept_actors.optimizers.adaptive._knowledge import Knowledge
from adept_actors.optimizers.adaptive._studies import add_studies

_USUAL_CAP = 0.3  # on the excess of the ordinary probes
_STAKE, _STAKE_PAIRS = 0.1, 100  # what they may cost before anything is gained, and for how long
_HOPEFUL_PAIRS, _CLEAR_GAIN = 400, 0.05  # the second is an excess
_DOUBTED_BELOW, _PROVEN_AT = 0.75, 0.9  # the share of the forecasts that is borne out
_RISE_SPENT = 0.3  # the share of a sudden rise that they may cost
_STRAIN_PROBED = 0.5
_FIRST_EXCESS = 0.1  # of the first probes, if the scales are right
_EAGER_EXCESS, _EAGER_PAIRS = 0.15, 12  # what studies may cost at first, and for how long


class Probes(Stateful):
    """Vectors have an entry for each axis, in scales."""

    _RECORD = Record("probes", 1, widths="widths", least="_least", pairs="_pairs", calm_turns="calm_turns")

    def __init__(self, axes: int, cap: float | None) -> None:
        self.widths = np.zeros(axes)
        """Of the latest turn, studies aside."""
        self._least = np.zeros(axes)  # narrower probes were lost in the hardware's rounding
        self.calm_turns = 0
        """Drawn since the last that held a study."""
        self._pairs = 0
        self._cap = cap

    @property
    def at_start(self) -> bool:
        return self._pairs < 2 * _EAGER_PAIRS

    def start_warm(self) -> None:
        """After another run, the chip is unlikely to be far off, and the eager first probes are cut short."""
        self._pairs = _EAGER_PAIRS

    def draw(
        self, rng: np.random.Generator, known: Knowledge, turn: Turn, surroundings: Surroundings
    ) -> Floats:
        """Pairs by axes: δ, each with a random sign."""
        if known.started:
            square, budget = self._square_and_budget(known, turn, surroundings)
            probes = add_studies(rng, known, turn, surroundings, square, budget, capped=bool(self._cap))
            studied = len(probes) > 1 and (np.abs(probes) > np.abs(probes[0])).any()
            self.calm_turns = 0 if studied else self.calm_turns + 1
            probes = self._capped(probes, known, surroundings) if self._cap else probes
        else:
            excess = min(_FIRST_EXCESS, (self._cap or 1) / 10)
            square = np.minimum(excess / SCALE_EXCESS / known.layout.over_footprints(known.crowd), 0.5)
            probes = _first_signs(rng, turn.probes, len(square)) * np.sqrt(square)
        widest = np.minimum(known.coupling.widest(known.layout.widest), known.safe_widths(turn.horizon))
        probes = np.minimum(np.maximum(probes, -widest), widest)
        self.widths = np.abs(probes[0])
        return probes

    def see_applied(self, values: Floats, probed: Flags) -> None:
        """`values` is sides by pairs by axes, and `probed` says which axes are sure to have been given probes."""
        self._pairs += values.shape[1]
        lost = probed & (np.abs(values[0] - values[1]).max(axis=0) < 0.01 * self.widths)
        self._least = np.where(lost, np.minimum(2 * self.widths, 1), 0.99 * self._least)

    def _hope(self, known: Knowledge) -> float:
        """Falls from 1 towards 0 where forecasts have long fallen short, and tuning has had no clear gain."""
        proven = max(known.worth.borne_out - _DOUBTED_BELOW, 0) / (_PROVEN_AT - _DOUBTED_BELOW)
        return min(1 / (1 + (self._pairs / _HOPEFUL_PAIRS) ** 2) + known.worth.gain / _CLEAR_GAIN + proven, 1)

    def _affordable(self, known: Knowledge) -> float:
        """The excess that probes may cost. Under a drift too fast to follow, nothing is gained, and they stop."""
        stake = _STAKE / (1 + (self._pairs / _STAKE_PAIRS) ** 2)
        rise = float((known.suspected / known.room).sum()) / len(known.room)
        return (
            _tuned.ALWAYS_AFFORDED * (1 + self._hope(known)) / 2
            + known.worth.trust * (stake + _RISE_SPENT * rise)
            + _tuned.GAIN_SPENT * known.worth.gain * self._hope(known)
        )

    def _square_and_budget(
        self, known: Knowledge, turn: Turn, surroundings: Surroundings
    ) -> tuple[Floats, Floats]:
        """δ² of the ordinary probes, and the mean δ² that studies may add."""
        duty = 2 * turn.probes * turn.repeats / turn.period
        rivals = known.layout.own_crowd if surroundings.alone else known.crowd
        square = np.minimum(
            mean_square(known, turn.horizon, rivals, duty), _USUAL_CAP * known.room * duty**0.5
        )
        trust = known.worth.trust
        early = trust * math.exp(-self._pairs / _EAGER_PAIRS)
        square *= min(self._affordable(known) * len(square) / (square / known.room).sum(), 1) / duty

        budget = (
            _tuned.STUDY_SHARE * square
            + (_tuned.LEAST_STUDYING * trust * self._hope(known) + _EAGER_EXCESS * early) * known.room / duty
        )
        square = np.maximum(square, _tuned.FIRST_PROBING * early * known.room)
        return np.maximum(square, self._least**2) * ~known.leash.idle, budget

    def _capped(self, probes: Floats, known: Knowledge, surroundings: Surroundings) -> Floats:
        y, curvature, layout = known.level.usual, known.curvature, known.layout
        share = 1 if surroundings.alone else layout.own_crowd / known.crowd
        allowed = (self._cap or 0) * y * (1 + y) * share  # ζ / (1 - 2ζ) is about y (1 + y)
        over = np.maximum(probes**2 @ (curvature.gains * (1 + 6 * curvature.error)).T / (allowed + 1e-300), 1)
        return np.asarray(probes / np.sqrt((over[:, :, None] * layout.footprints).max(axis=1)))


def on_grid(rng: np.random.Generator, probes: Floats, steps: Floats, estimate: Floats) -> Floats:
    """Sides by pairs by parameters: offsets that are whole steps, wherever a parameter has steps.

    A probe of less than a step becomes a whole one in just so many of the pairs that it tells as much.
    """
    step = np.where(steps > 0, steps, 1)
    width = 2 * np.abs(probes) / step
    apart = np.where(width < 1, rng.random(probes.shape) < width**2, np.round(width))
    # A study must straddle a grid point. To one side of it, a slope would pass for curvature.
    study = (np.abs(probes) > np.abs(probes[0])) & (width > 0.5)
    apart = np.where(study, 2 * np.maximum(np.round(width / 2), 1), apart)
    # An odd step goes more often to the side of the nearest grid point on which the estimate lies.
    upwards = rng.random(probes.shape) < 0.5 + estimate / step - np.round(estimate / step)
    above = apart // 2 + apart % 2 * upwards
    sides = np.where(probes > 0, [above, above - apart], [above - apart, above]) * step
    return np.where(steps > 0, sides, [probes, -probes])


def _first_signs(rng: np.random.Generator, pairs: int, axes: int) -> Floats:
    """A few axes get orthogonal signs, so that the first turn tells them all apart."""
    if axes > 4 or pairs > 4:
        return np.where(rng.random((pairs, axes)) < 0.5, 1.0, -1.0)
    signs = np.kron([[1.0, 1], [1, -1]], [[1, 1], [1, -1]])[: max(pairs, axes + (axes == 3)), :axes]
    return np.asarray(
        rng.permutation(signs) * rng.choice([-1, 1], axes) * rng.choice([-1, 1], (len(signs), 1))
    )


def mean_square(known: Knowledge, horizon: float, rivals: Floats, duty: float) -> Floats:
    """δ², on average over time: a share of the variance that will be left once these probes are told.

    `rivals` is how many parameters are probed at once on each check, and `duty` the share of the time that they are.
    """
    variance, information = known.variance + _tuned.JUMP_PROBING * known.suspected, known.information
    tracked, gliding = _laws.TRAITS @ known.optima.weights
    gain = information * horizon * variance
    haste = variance / np.sqrt(1 + gain * variance) / (2 * tracked * known.drift_unit)
    share = (
        _tuned.PROBE_SHARE * (1 + _tuned.GLIDING * gliding) * np.minimum(np.maximum(haste, 1), _tuned.HASTE)
    )
    # Where the other probes make most of the noise, wider ones gain little.
    others = known.layout.over_footprints((rivals - 1) / (known.quiet * known.scatter))
    crowding = 4 * known.curvature.bend**2 * others * variance / duty
    square = share * variance
    doubled, gain = 2 * square, 4 * gain
    for _ in range(3):
        drowning = 1 + crowding * square  # the whole noise, over that of counting alone
        worth = doubled / (1 + drowning)
        square = np.sqrt(2 * square * worth / (1 + np.sqrt(1 + worth * gain / drowning)))
    # Wide probes soon show whether a leash holds back in vain, and they cost nothing if it does not.
    square = np.maximum(square, _STRAIN_PROBED * np.minimum(known.strain, 1))
    return np.asarray(np.maximum(square, _tuned.LEAST_PROBING * known.room))
