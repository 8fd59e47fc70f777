"""The seam between a grouping and its optimizer: it plans a turn, learns from the turn's windows, and has a belief."""

import abc
from typing import Any, NamedTuple

import numpy as np

from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._protocol import Factory, Problem


class Turn(NamedTuple):
    """The windows that one plan is for. Times are counted in settings."""

    first_id: int
    windows: int
    circuit: int = 0
    step: int = 0
    """The windows of this turn that were planned before, if it is planned window by window."""
    quiet_pair: int = 0
    """The pair in which no grouping probes."""
    period: int = 0
    """The windows of this circuit from this turn to the grouping's next."""
    horizon: int = 0
    """How long an estimate has to last until results replace it. In a long batch, that is many periods."""
    alone: bool = True
    """No other grouping probes on its checks meanwhile."""


class Signals(NamedTuple):
    """What a grouping hears in one circuit: its checks, and then any pairs of their detectors."""

    footprints: Flags
    """Checks by parameters."""
    links: Ints
    """For each pair of detectors, the places of its two checks, and the rounds that lie between the two."""
    crowd: Floats
    """How many tuned parameters each check sees, those of other groupings included."""

    @property
    def reach(self) -> Flags:
        """Signals by parameters: where a parameter can show."""
        return np.vstack([self.footprints, self.footprints[self.links[:, :2]].all(axis=1)])


class Plan(NamedTuple):
    probes: Floats
    """For each pair, what its first window adds to the estimates and its second subtracts.

    From an ask/tell optimizer: the values of each window.
    """
    rise: Floats | None = None
    """By how much the probes should raise the signals: the mean and the variance, each pairs by signals."""
    turn_windows: int = 0
    """The length of the whole turn, if this is only a piece of it."""


class Windows(NamedTuple):
    """Those of one turn whose results have come, as one grouping hears them. Arrays have a row for each window."""

    steps: Ints
    """Their places in the plan."""
    setting_ids: Ints
    values: Floats
    """As they really ran, less the drift that each parameter's kind shares."""
    counts: Ints
    rounds: Ints
    joint_rates: Floats
    joint_samples: Floats
    """These two are of the pairs of detectors."""
    rise: Floats | None
    """The sum of every grouping's `Plan.rise`."""


class Belief(NamedTuple):
    """Each array has an entry for each parameter, in its own unit. NaN stands for what the optimizer does not keep."""

    estimates: Floats
    """One lies past a bound if the optimum is believed to lie there."""
    uncertainties: Floats
    velocities: Floats
    """The change of the estimates in one window."""
    strengths: Floats
    """The measured rise of its checks, over the rise that its `scale` promises."""
    strength_errors: Floats
    doubts: Floats
    """The relative variance of the strength, as all the signals together show it."""

    @classmethod
    def only(cls, estimates: Floats) -> "Belief":
        unknown = np.full(len(estimates), np.nan)
        return cls(estimates, unknown, np.zeros(len(estimates)), unknown, unknown, unknown)


class Misses(NamedTuple):
    """How far one turn alone puts each optimum from its forecast. The precision is 0 if it was not probed."""

    distances: Floats
    precisions: Floats


class Measured(NamedTuple):
    """The signatures. Each array has a column for each parameter."""

    record: Floats
    """As a run's record keeps them: the mean rise of y on the parameter's checks for each squared unit, the precision
    of that, and then each signal's rise over that mean. All are 0 until they are measured."""
    evidence: Floats
    """What the data alone say of each signal's rise, and the precision of that. Like the rows of `record`, these cover
    only the signals that the parameter can reach."""
    circuits: Ints
    """In which each was measured best."""


class TurnOptimizer(abc.ABC):
    """What a grouping runs. `AskTell` makes one of a user's optimizer."""

    simultaneous = False
    """True if all patterns are to be joined into one."""

    @abc.abstractmethod
    def plan(self, turn: Turn, signals: Signals) -> Plan: ...

    @abc.abstractmethod
    def learn(self, turn: Turn, plan: Plan, windows: Windows, signals: Signals) -> Misses | None: ...

    @abc.abstractmethod
    def belief(self, now: int, horizon: int) -> Belief | None:
        """For the setting `now` and so many after it. None if nothing has changed."""

    @abc.abstractmethod
    def state(self) -> Any:
        """None if it saves nothing."""

    @abc.abstractmethod
    def restore(self, state: Any) -> None: ...

    def signatures(self) -> Measured | None:
        return None


class PairOptimizer(TurnOptimizer):
    """One that probes in mirrored pairs of windows, and can do so while its neighbours probe on the same checks."""

    @abc.abstractmethod
    def move_to(self, problem: Problem, moved: Flags, frozen: Flags) -> None:
        """The `moved` parameters go on from the problem's initial values. It keeps what it knows of their effects."""

    def idle(self, windows: float) -> None:
        """Nothing ran for as long as so many windows take."""

    def inherit(self, signatures: Floats, uncertainties: Floats) -> None:
        """Before its first turn: a `Measured.record`, and the uncertainties of the initial values, or NaN."""


def probes_in_pairs(factory: Factory) -> bool:
    made = getattr(factory, "func", factory)
    return isinstance(made, type) and issubclass(made, PairOptimizer)
