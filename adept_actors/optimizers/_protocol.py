"""What a user's optimizer is given, and what it must do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from adept_actors.messages import Observation
from adept_actors.topology import Parameter

MAX_TURN_WINDOWS = 8
MAX_IN_FLIGHT = 8192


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

    It may also have `turn_windows`, `simultaneous`, `uncertainty()`, `velocity()`, `state()` and `restore(state)`.
    """

    def ask(self, setting_id: int, step: int) -> Sequence[float]:
        """The values to run in this setting, which is window `step` of the grouping's turn."""

    def tell(self, observation: Observation) -> None:
        """Takes in one window."""

    def estimate(self) -> Sequence[float]:
        """The best values known, without probes."""


Factory = Callable[[Problem], Optimizer]
