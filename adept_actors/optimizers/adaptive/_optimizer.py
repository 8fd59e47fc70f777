"""One grouping's optimizer. Its circuits share the optima, and each has its own model of the signals.

Inside, values are in scales from an origin, which is where each parameter started or was last set.
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._checked import number_within
from adept_actors._state import State, Stateful
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._pairs import Pairs, paired
from adept_actors.optimizers._probing import widest_probe
from adept_actors.optimizers._protocol import Problem
from adept_actors.optimizers._turns import (
    Belief,
    Measured,
    Misses,
    PairOptimizer,
    Plan,
    Signals,
    Turn,
    Windows,
)
from adept_actors.optimizers.adaptive import _hearsay
from adept_actors.optimizers.adaptive._model import Model, Probed
from adept_actors.optimizers.adaptive._optima import Optima
from adept_actors.optimizers.adaptive._probes import USUAL_BUDGET, Probes
from adept_actors.optimizers.adaptive._search import Search, without_saturated
from adept_actors.optimizers.adaptive._signatures import ROUGHNESS

# Standard deviations towards the origin, so that knobs which do nothing stay there. The pull grows with the distance,
# so that of two knobs which do the same, the one that has gone farther gives way.
PULL, MOST_PULL = 0.1, 0.4
# A record's uncertainties count as so many measurements, since they also rule out a wild drift.
_TURNS_KNOWN = 3
MOST_CAUTION = 2.0  # the doubt up to which it shortens a step
# A longer gap between results is a pause. It hardly counts as time, so that no velocity is followed far unseen.
_LONGEST_GAP, _LONGEST_GAP_HORIZONS = 80, 4


@dataclass(init=False, eq=False)
class Adaptive(Stateful, PairOptimizer):
    _origin: Floats
    _frozen: Flags
    _optima: Optima
    _probes: Probes
    _search: Search
    _models: dict[int, Model]
    _known_to: Floats  # the uncertainties of the origin, or NaN
    _inherited: Floats | None = None
    _time: float | None = None  # of the latest results
    _idle_windows: float = 0.0  # before its first turn, as when a rebuilt run begins with a gap

    def __init__(
        self, problem: Problem, *, probe_budget: float = USUAL_BUDGET, max_probe_excess: float | None = None
    ) -> None:
        budget, parameters = number_within(probe_budget, "probe_budget", 1e-6, 10), problem.parameters
        cap = (
            None
            if max_probe_excess is None
            else number_within(max_probe_excess, "max_probe_excess", 1e-9, 1e3)
        )
        self._seed, self._rounds, self._may_search = problem.seed, problem.window_rounds, cap is None
        self._scales = np.array([parameter.scale for parameter in parameters], dtype=float)
        self._curvatures = (
            np.array([parameter.curvature or np.nan for parameter in parameters]) * self._scales**2
        )
        self._origin = np.array([parameter.initial for parameter in parameters], dtype=float)
        self._widest = np.array([widest_probe(parameter) for parameter in parameters]) / self._scales
        self._frozen, self._models = np.zeros(len(parameters), dtype=bool), {}
        steps = np.array([parameter.resolution or 0.0 for parameter in parameters]) / self._scales
        self._probes, self._search = Probes(steps, budget, cap), Search(len(parameters))
        self._optima, self._known_to = Optima(len(parameters), 1.0), np.full(len(parameters), np.nan)

    def plan(self, turn: Turn, signals: Signals) -> Plan:
        model, rng = self._model(turn, signals), np.random.default_rng([self._seed, turn.first_id])
        if len(self._models) > 1:
            model.review()
        widest = self._widest * ~self._frozen
        probes = self._probes.plan(turn, model, self._optima, widest, rng)
        if self._may_search and (lost := self._search.lost).any():
            # The bounds cut each side short by itself, so a search may span the whole range.
            far = self._search.probes(len(probes), 2 * widest, rng)
            far[turn.quiet_pair] = 0
            probes = np.where(lost, far, probes)
        return Plan(probes * self._scales, None if turn.alone else model.expected_rise(probes))

    def learn(self, turn: Turn, plan: Plan, windows: Windows, signals: Signals) -> Misses | None:
        if (pairs := paired(windows)) is None:
            return None
        model, optima = self._model(turn, signals), self._optima
        elapsed = self._wait_until(pairs.time, turn.horizon)
        self._time = max(pairs.time, self._time or 0)
        optima.advance(elapsed)
        if self._searched(pairs, signals.footprints):
            return None

        pairs, probed = without_saturated(pairs, model.checks), self._probed(pairs, plan)
        neighbours = np.zeros((2, *pairs.y.shape[::2]))
        if windows.rise is not None and plan.rise is not None:
            planned = plan.rise.shape[2]  # a turn that was planned before raw events came has only the checks
            neighbours[..., :planned] = np.maximum(
                windows.rise[:, pairs.places] - plan.rise[:, pairs.places], 0
            )
        spoilt = model.learn_from_means(pairs, probed, neighbours, elapsed)
        miss, precision = model.learn_from_differences(pairs, probed, spoilt)

        # While a strength is in doubt, take it on the high side: a step that is too short does no harm.
        which, caution = probed.which, 1 + np.minimum(model.doubt[probed.which], MOST_CAUTION)
        # No response is an exact parabola, so a miss that is clearly there is known only to a share of itself.
        noise = np.maximum(1 / precision - probed.variance, 1e-6) + ROUGHNESS**2 * np.maximum(
            miss**2 - 1 / precision, 0
        )
        optima.measure(which, optima.mean[which] + miss / caution, noise / caution**2)
        misses, scales = np.zeros((2, len(self._scales))), self._scales[which]
        misses[:, which] = scales * miss / caution, precision * (caution / scales) ** 2
        return Misses(*misses)

    def belief(self, now: int, horizon: int) -> Belief:
        if not self._models:
            return Belief.only(self._origin)
        each, best = self._strengths()
        strengths, errors, doubts = each[best, :, np.arange(len(best))].T
        wait, widths = self._wait_until(now, horizon), np.sqrt(self._optima.variance)
        means = self._optima.forecast(wait, wait + horizon)
        pull = widths * (1 + doubts) * np.minimum(PULL * (1 + np.abs(means) / 2), MOST_PULL)
        first, last = np.sign(means) * np.maximum(np.abs(means) - pull, 0) * self._scales
        return Belief(
            self._origin + first,
            self._scales * np.sqrt(widths**2 + self._optima.growth(wait + horizon / 2)),
            (last - first) / horizon,
            strengths,
            errors,
            doubts,
        )

    def signatures(self) -> Measured | None:
        if not self._models:
            return None
        return _hearsay.measured(list(self._models.items()), self._strengths()[1], self._scales)

    def move_to(self, problem: Problem, moved: Flags, frozen: Flags) -> None:
        self._origin = np.where(moved, [parameter.initial for parameter in problem.parameters], self._origin)
        self._widest = np.array([widest_probe(parameter) for parameter in problem.parameters]) / self._scales
        self._frozen = frozen
        self._optima.restart(moved)

    def idle(self, windows: float) -> None:
        self._idle_windows += windows
        self._optima.idle(windows)

    def inherit(self, signatures: Floats, uncertainties: Floats) -> None:
        self._inherited, self._known_to = signatures, uncertainties / self._scales

    def state(self) -> State:
        return {**super().state(), "signals": {n: list(model.signals) for n, model in self._models.items()}}

    def restore(self, state: State) -> None:
        super().restore({**state, "models": {}})
        for circuit, saved in state["models"].items():
            self._models[circuit] = Model(Signals(*state["signals"][circuit]), self._rounds)
            self._models[circuit].restore(saved)

    def _model(self, turn: Turn, signals: Signals) -> Model:
        """It is made when the circuit first runs, and again when raw events first bring it more signals."""
        if not self._models:
            self._optima = Optima(len(self._scales), float(signals.crowd[signals.footprints.any(1)].mean()))
            if len(known := np.flatnonzero(self._known_to > 0)):
                variance = self._known_to[known] ** 2
                for _ in range(_TURNS_KNOWN):
                    self._optima.advance(turn.horizon)
                    self._optima.measure(known, np.zeros(len(known)), variance)
                self._optima.widen(known, variance)
            if self._idle_windows:
                self._optima.idle(self._idle_windows)
        model = earlier = self._models.get(turn.circuit)
        if model is None or len(model.signals.links) < len(signals.links):
            model = self._models[turn.circuit] = Model(signals, self._rounds)
            evidence = model.signatures.evidence
            evidence += _hearsay.from_curvatures(model, self._curvatures)
            if self._inherited is not None:
                evidence += _hearsay.from_record(model, self._inherited, self._scales)
            if earlier:
                evidence[:, : model.checks] = earlier.signatures.evidence
            model.review()
        if len(self._models) > 1:
            model.hearsay = _hearsay.from_circuits(
                model, (each for each in self._models.values() if each is not model)
            )
        return model

    def _wait_until(self, time: float, horizon: int) -> float:
        gap = max(time - (self._time if self._time is not None else time - horizon / 2), 0)
        return gap if gap < max(_LONGEST_GAP, _LONGEST_GAP_HORIZONS * horizon) else horizon

    def _probed(self, pairs: Pairs, plan: Plan) -> Probed:
        """As the probes really ran: the guard may have narrowed them, and the hardware rounded them."""
        values = (pairs.values - self._origin) / self._scales
        probes = (values[:, 0] - values[:, 1]) / 2 * (plan.probes[pairs.places] != 0)
        which = np.flatnonzero(probes.any(0))
        errors = values.mean(1)[:, which] - self._optima.mean[which]
        return Probed(which, probes[:, which], errors, self._optima.variance[which])

    def _searched(self, pairs: Pairs, footprints: Flags) -> bool:
        """True if this turn showed nothing but saturation, or a way out of it."""
        found, best = self._search.see(pairs, footprints)
        if found.any():
            values = pairs.values.reshape(-1, len(best))[best, np.arange(len(best))]
            self._origin = np.where(found, values, self._origin)
            self._optima.restart(found)
        return bool(found.any() or self._search.lost.all())

    def _strengths(self) -> tuple[Floats, Ints]:
        """Each circuit's strengths, their errors and their doubts; and which one shows each parameter most clearly."""
        each = np.array([[*model.strengths(), model.doubt] for model in self._models.values()])
        return each, np.argmax(each[:, 0] / (1 + each[:, 2]), axis=0)
