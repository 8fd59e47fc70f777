"""What passes between the scheduler and a grouping."""

from collections.abc import Sequence
from typing import NamedTuple

from adept_actors.messages import Alarm, Floats, Observation
from adept_actors.optimizers import Pairs, Turn


class Ask(NamedTuple):
    """For the probe of one window."""

    setting_id: int
    step: int


class Tell(NamedTuple):
    observation: Observation
    next_id: int


class AskPairs(NamedTuple):
    """For the probes of a whole turn."""

    turn: Turn
    before: Floats | None


class TellPairs(NamedTuple):
    turn: Turn
    pairs: Pairs
    next_id: int


Mail = Ask | Tell | AskPairs | TellPairs

Post = list[tuple[int, Mail]]
"""Mail, with the grouping that each is for."""


class Report(NamedTuple):
    """A grouping's answer. Vectors cover its free parameters; None means no change."""

    grouping: int
    probe: list[float] | None = None
    turn_windows: int = 0
    estimate: list[float] | None = None
    uncertainty: Sequence[float] | None = None
    velocity: Sequence[float] | None = None
    alarms: tuple[Alarm, ...] = ()
    offsets: Floats | None = None
    """The probes of a whole turn: sides by pairs by parameters."""
    felt_scales: Sequence[float] | None = None
    """The change of each parameter that really raises ζ by a tenth. 0 if so large a change is not safe."""
