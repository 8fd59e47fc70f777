"""A baseline: simultaneous perturbation (Spall, 1992) with constant gains, on the default optimizer's turns.

Every parameter is probed in every pair, with a random sign. Its slope is read from the checks of its footprint, and its
curvature is taken from its scale.
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._checked import number_within
from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._pairs import paired
from adept_actors.optimizers._probing import SCALE_EXCESS, widest_probe
from adept_actors.optimizers._protocol import Problem
from adept_actors.optimizers._turns import Belief, PairOptimizer, Plan, Signals, Turn, Windows

SPSA_BUDGET = 0.03
_CROWD_GAIN, _MOST_GAIN = 0.6, 0.5  # the others' probes are noise, so the usual gain falls with their number


@dataclass(init=False, eq=False)
class Spsa(Stateful, PairOptimizer):
    _values: Floats
    _frozen: Flags

    def __init__(
        self, problem: Problem, *, probe_budget: float = SPSA_BUDGET, gain: float | None = None
    ) -> None:
        """`probe_budget` is the share by which probes raise ζ, and `gain` the share of a Newton step after a pair."""
        self._budget = number_within(probe_budget, "probe_budget", 1e-6, 10)
        self._gain = None if gain is None else number_within(gain, "gain", 1e-9, 1)
        self._scales = np.array([parameter.scale for parameter in problem.parameters])
        self._steps = np.array([parameter.resolution or 0 for parameter in problem.parameters])
        self._values, everyone = np.zeros(len(self._scales)), np.ones(len(self._scales), dtype=bool)
        self.move_to(problem, everyone, ~everyone)

    def plan(self, turn: Turn, signals: Signals) -> Plan:
        widths = self._scales * np.sqrt(self._budget / (SCALE_EXCESS * _crowds(turn, signals)))
        widths = np.minimum(np.maximum(widths, self._steps), self._widest) * ~self._frozen
        rng = np.random.default_rng([self._seed, turn.first_id])
        return Plan(widths * rng.choice([-1, 1], (turn.windows // 2, len(widths))))

    def learn(self, turn: Turn, plan: Plan, windows: Windows, signals: Signals) -> None:
        if (pairs := paired(windows)) is None:
            return
        y = (pairs.y * (pairs.samples > 0))[..., : len(signals.crowd)] @ signals.footprints
        probes = (pairs.values[:, 0] - pairs.values[:, 1]) / (2 * self._scales)
        slopes = (y[:, 0] - y[:, 1]) / 2 * probes / (np.mean(probes**2, axis=0) + 1e-300)
        bends = SCALE_EXCESS * y.mean(axis=(0, 1)) + 1e-300
        # All the pairs of a batch see the same slope, and together must not step past the optimum.
        most = min(_MOST_GAIN, 2 * turn.period / (turn.windows * turn.horizon))
        gain = self._gain or np.minimum(_CROWD_GAIN / _crowds(turn, signals), most)
        steps = np.clip(gain * slopes.sum(axis=0) / (2 * bends), -1, 1)
        self._values = np.clip(self._values - self._scales * steps, *self._bounds)

    def belief(self, now: int, horizon: int) -> Belief:
        return Belief.only(self._values)

    def move_to(self, problem: Problem, moved: Flags, frozen: Flags) -> None:
        self._values = np.where(moved, [parameter.initial for parameter in problem.parameters], self._values)
        self._frozen, self._seed = frozen, problem.seed
        self._bounds: Floats = np.array([parameter.bounds for parameter in problem.parameters], dtype=float).T
        self._widest = np.array([widest_probe(parameter) for parameter in problem.parameters])


def _crowds(turn: Turn, signals: Signals) -> Floats:
    """For each parameter, how many are probed at once on a check of its own."""
    footprints = signals.footprints
    crowd = footprints.sum(axis=1) if turn.alone else signals.crowd
    return np.asarray(np.maximum(crowd @ footprints / footprints.sum(axis=0), 1))
