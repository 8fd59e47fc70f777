"""The seam between a grouping and its optimizer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from adept_actors.messages import Floats, Ints, Observation
from adept_actors.topology import Parameter

MAX_TURN_WINDOWS = 8
MAX_IN_FLIGHT = 8192
CALM_EVERY = 4
"""The first pair of a turn, and each fourth after it, holds no wide probe anywhere on the chip."""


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


class Optimizer(Protocol):
    """An ask/tell state machine. Several asks may come before a tell, and some tells never come.

    It may also have `turn_windows`, `uncertainty()`, `velocity()`, `state()` and `restore(state)`.
    """

    def ask(self, setting_id: int, step: int) -> Sequence[float]:
        """The values to run in this setting, which is window `step` of the grouping's turn."""

    def tell(self, observation: Observation) -> None:
        """Takes in one window."""

    def estimate(self) -> Sequence[float]:
        """The best values known, without probes."""


Factory = Callable[[Problem], Optimizer]


class Turn(NamedTuple):
    """A turn of mirrored pairs of windows. Times are counted in settings."""

    first_id: int
    pairs: int
    repeats: int
    """How often each pair is run. Where events are rare, its windows are added up before they are told."""
    period: int
    """From this turn to the grouping's next."""
    horizon: int
    """How long the next estimate will have to last. In a large batch, that is many periods."""
    slot: int
    """Counts the pairs of earlier turns that were not calm."""


class Surroundings(NamedTuple):
    """What a grouping is told of the rest of the chip."""

    crowd: Floats
    """For each of its checks, how many tuned parameters it sees."""
    alone: bool
    """No other grouping probes on its checks during its turns."""
    patterns: Ints
    """The pattern of each parameter. Wide probes still take turns, where all else is probed at once."""
    pattern_count: int


class Pairs(NamedTuple):
    """The results of a turn. Each array starts with the two sides of a pair, and then the pairs."""

    times: Floats
    values: Floats
    counts: Floats
    rounds: Floats
    before: Floats
    """The counts and the rounds of the window before the first pair; zeros if there was none."""


class PairOptimizer(Protocol):
    """Is asked for a whole turn at once, and told it at once. Its class declares `PROBES_IN_PAIRS = True`.

    It must tell its own probes from those that its neighbours make at the same time.
    """

    revision: float
    """The share of the estimates' variance that a pair resolved, in the latest turn."""

    def begin(self, surroundings: Surroundings, uncertainties: Floats) -> None:
        """`uncertainties` are those of the starting values; NaN where they are not known."""

    def estimate(self) -> Floats:
        """The best values known, without probes."""

    def news(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The estimates, their uncertainties, their change in a window, and the felt scales.

        Here an estimate is past a bound if the optimum is known to lie there. A felt scale is the change that
        really raises ζ by a tenth; 0 if so large a change is not safe.
        """

    def curvatures(self) -> Floats:
        """Two rows: each parameter's measured y per unit squared, and the precision of that."""

    def inherit(self, curvatures: Floats) -> None:
        """Takes the `curvatures()` of another run, before its own first turn."""

    def move_to(self, values: Floats) -> None:
        """Takes these as its estimates, and keeps what it knows of curvatures and noise."""

    def plan(self, turn: Turn, before: Floats | None) -> Floats:
        """What to add to the estimates: sides by pairs by parameters. A turn of one pair may get two.

        A second side that mirrors the first is left out.

        `before` holds the counts and the rounds of the window before, if that is known and the turn is short.
        """

    def learn(self, turn: Turn, pairs: Pairs, now: int) -> Sequence[Sequence[int]]:
        """Returns each set of parameters that it has just found to have no effect."""


def both_sides(offsets: Floats) -> Floats:
    """Of a plan."""
    return offsets if len(offsets) == 2 else np.concatenate([offsets, -offsets])


def probes_in_pairs(factory: Factory) -> bool:
    return getattr(getattr(factory, "func", factory), "PROBES_IN_PAIRS", False) is True


def caps_probes(factory: Factory) -> bool:
    return getattr(factory, "keywords", {}).get("max_probe_excess") is not None
