"""What passes between the scheduler and a grouping."""

from typing import NamedTuple, Self

from adept_actors.messages import Alarm, Floats, Ints, Observation
from adept_actors.optimizers import Pairs, Turn


class Places(NamedTuple):
    """Where some parameters and checks stand in the arrays of a larger set."""

    parameters: Ints
    checks: Ints


class Ask(NamedTuple):
    """For the probe of one window."""

    setting_id: int
    step: int


class Tell(NamedTuple):
    observation: Observation
    next_id: int


class AskPairs(NamedTuple):
    """For the probes of a whole turn. All groupings get the same one, and each reads its own places."""

    turn: Turn
    before: Floats | None

    def at(self, places: Places) -> Self:
        return self if self.before is None else self._replace(before=self.before[:, places.checks])


class TellPairs(NamedTuple):
    """The results of a whole turn. All groupings get the same one, and each reads its own places."""

    turn: Turn
    pairs: Pairs
    next_id: int

    def at(self, places: Places) -> Self:
        (times, values, counts, rounds, before), checks = self.pairs, places.checks
        of_checks = counts.take(checks, -1), rounds.take(checks, -1), before.take(checks, -1)
        return type(self)(
            self.turn, Pairs(times, values.take(places.parameters, -1), *of_checks), self.next_id
        )


Mail = Ask | Tell | AskPairs | TellPairs
Post = list[tuple[int, Mail]]
"""Mail, with the grouping that each is for."""

ESTIMATE, UNCERTAINTY, VELOCITY, FELT_SCALE = range(4)
"""The rows of a report's `news`. A felt scale really raises ζ by a tenth, and is 0 if so large a change is not safe."""


class Report(NamedTuple):
    """A grouping's answer. Vectors cover its free parameters; None means no change."""

    grouping: int
    probe: list[float] | None = None
    turn_windows: int = 0
    offsets: Floats | None = None
    """The probes of a whole turn: sides by pairs by parameters. A side that mirrors the first is left out."""
    news: Floats | None = None
    """A column for each parameter. An uncertainty or a felt scale is NaN if the optimizer keeps none."""
    alarms: tuple[Alarm, ...] = ()
    revision: float = 1.0
    """The share of the estimates' variance that the last pair of windows resolved."""
