"""The seam between a grouping and its optimizer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from adept_actors.messages import Flags, Floats, Ints, Observation
from adept_actors.topology import Parameter

MAX_TURN_WINDOWS = 8
MAX_IN_FLIGHT = 8192
UNKNOWN_ERROR = "none that the circuit knows"


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """What one optimizer is to tune."""

    parameters: tuple[Parameter, ...]
    """Each one's `initial` is its present value."""
    checks: tuple[str, ...]
    """The names of the grouping's checks."""
    window_rounds: int
    """How many rounds each window has."""
    seed: int
    """This grouping's own. `numpy.random.default_rng([seed, setting_id])` keeps a run reproducible."""

    def _footprints(self) -> list[list[int]]:
        """For each parameter, the places in `checks` of the checks that see it."""
        place = {name: index for index, name in enumerate(self.checks)}
        return [[place[name] for name in p.checks or self.checks] for p in self.parameters]

    def _footprint_matrix(self) -> Floats:
        """Checks by parameters: 1 where the check sees it."""
        footprints = np.zeros((len(self.checks), len(self.parameters)))
        for index, own in enumerate(self._footprints()):
            footprints[own, index] = 1
        return footprints


class Optimizer(Protocol):
    """An ask/tell state machine. Several asks may come before a tell, and some tells never come.

    It may also have `turn_windows`, `simultaneous`, `uncertainty()`, `velocity()`, `state()` and `restore(state)`.
    """

    def ask(self, setting_id: int, step: int) -> Sequence[float]:
        """The values to run in this setting, which is window `step` of the grouping's turn."""

    def tell(self, observation: Observation) -> None:
        """Takes in one window."""

    def estimate(self) -> Sequence[float]:
        """The best values known, without probes."""


Factory = Callable[[Problem], Optimizer]


class Turn(NamedTuple):
    """The windows that one plan is for. Times are counted in settings."""

    first_id: int
    probes: int
    """How many are asked for."""
    sides: int = 1
    """The windows of each probe: 2 for a mirrored pair."""
    repeats: int = 1
    """How often each probe is run. Where events are rare, its windows are added up before they are told."""
    period: int = 0
    """From this turn to the grouping's next."""
    horizon: int = 0
    """How long the next estimate will have to last. In a large batch, that is many periods."""
    step: int = 0
    """The windows of this turn that were planned before, if it is planned in pieces."""
    circuit: int = 0

    @property
    def windows(self) -> int:
        return self.probes * self.sides * self.repeats


class Plan(NamedTuple):
    probes: Floats
    """Sides by probes by parameters. Pairs are added to the estimates, and single windows take their place.

    A second side that mirrors the first is left out.
    """
    turn_windows: int = 0
    """The length of the whole turn, if this is only a piece of it."""


class Shapes(NamedTuple):
    """The errors that each parameter may cause, as the circuit has them."""

    signals: Floats
    """Signals by errors. Each error adds 1 to the checks of its parameter's footprint, on average."""
    choices: Ints
    """Parameters by candidates: columns of `signals`."""
    odds: Floats
    """Parameters by candidates: the prior. Each row adds up to 1."""
    names: Sequence[str] = ()
    """Of each column of `signals`, in words."""


class Effects(NamedTuple):
    """What has been measured of each parameter. A strength of 1 is what its scale promises."""

    strength: Floats
    """The likeliest, if it has any effect."""
    error: Floats
    """The standard deviation of the strength's logarithm."""
    faint: Floats
    """The chance of hardly any effect. It is 1 once that has been reported."""
    names: Sequence[str | None]
    """Of the errors that they cause."""


class Surroundings(NamedTuple):
    """What a grouping is told of one circuit, and of the rest of the chip in it."""

    crowd: Floats
    """For each of its checks, how many tuned parameters it sees."""
    alone: bool
    """No other grouping probes on its checks during its turns."""
    links: Ints = np.zeros((0, 2), dtype=np.int64)
    """For each signal of two detectors, the places of their checks. These signals follow those of the checks."""
    shapes: Shapes | None = None
    """Their candidates are the same errors in every circuit."""
    footprints: Floats | None = None
    """Checks by parameters, if this circuit has other checks or footprints than the `Problem`."""


class Results(NamedTuple):
    """Of a turn. The arrays of times, values, counts and rounds start with the sides, and then the probes."""

    places: Ints
    """Of each probe in the plan. Those whose results were lost are left out."""
    times: Floats
    values: Floats
    counts: Floats
    rounds: Floats
    before: Floats
    """The counts and the rounds of the window before the first probe; zeros if there was none."""
    joint: tuple[Floats, Floats] | None = None
    """Like the counts and the rounds, for the signals of two detectors: errors that set off both, and samples."""


class TurnOptimizer(Protocol):
    """What a grouping runs. It plans a turn at once, and is told it at once.

    A class that declares `PROBES_IN_PAIRS = True` is one by itself, and must tell its own probes from those that
    its neighbours make at the same time. `AskTell` makes one of any other optimizer.
    """

    simultaneous: bool
    """True if all patterns are to be joined into one."""
    revision: float
    """The share of the estimates' variance that a probe resolved, in the latest turn."""

    def begin(self, surroundings: Mapping[int, Surroundings], uncertainties: Floats) -> None:
        """`surroundings` are by circuit. `uncertainties` are those of the starting values, or NaN."""

    def surround(self, surroundings: Mapping[int, Surroundings]) -> None:
        """From now on, there are more signals."""

    def plan(self, turn: Turn, before: Floats | None) -> Plan:
        """It may hold more probes than were asked for, and the turn then grows.

        `before` holds the counts and the rounds of the window before, if that is known and the turn is short.
        """

    def learn(self, turn: Turn, results: Results, now: int) -> Sequence[Sequence[int]]:
        """Returns each set of parameters that it has just found to have no effect."""

    def estimate(self) -> Floats:
        """The best values known, without probes."""

    def news(self) -> Floats | None:
        """Four rows: the estimates, their uncertainties, their change in a window, and the felt scales.

        Here an estimate is past a bound if the optimum is known to lie there. A felt scale is the change that
        really raises ζ by a tenth; 0 if so large a change is not safe. None if nothing has changed.
        """

    def curvatures(self) -> Floats:
        """A column for each parameter: its measured y per unit squared, the precision of that, and its signature.

        The signature is relative to the first row, on the parameter's checks and then on their links.
        All are 0 if not measured.
        """

    def effects(self) -> Effects | None:
        """None if it measures none."""

    def inherit(self, curvatures: Floats) -> None:
        """Takes the `curvatures()` of another run, before its own first turn."""

    def move_to(self, values: Floats, given: Flags, problem: Problem) -> None:
        """Takes these as its estimates, and the `given` ones as its start. The problem may have new bounds.

        It keeps what it knows of signatures and noise. Only an optimizer of pairs is asked.
        """

    def state(self) -> Any:
        """None if it saves nothing."""

    def restore(self, state: Any) -> None: ...


def both_sides(offsets: Floats) -> Floats:
    """Of a plan."""
    return offsets if len(offsets) == 2 else np.concatenate([offsets, -offsets])


def probes_in_pairs(factory: Factory) -> bool:
    return getattr(getattr(factory, "func", factory), "PROBES_IN_PAIRS", False) is True


def caps_probes(factory: Factory) -> bool:
    return getattr(factory, "keywords", {}).get("max_probe_excess") is not None
