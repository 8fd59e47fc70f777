"""The frozen messages that cross the package's boundary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """What the hardware should run next: the estimates plus the active probes."""

    id: int
    values: Floats
    """Read-only float64, in the order of `topology.parameters`."""
    rounds: int
    changed: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The indices of the values that differ from the setting before, or from `current`. At first, all."""


def changed_indices(values: Floats, before: Floats | None) -> Ints:
    changed = np.arange(len(values)) if before is None else np.flatnonzero(values != before)
    changed.flags.writeable = False
    return changed


class Observation(NamedTuple):
    """One window, as a grouping's optimizer sees it."""

    setting_id: int
    step: int
    """The window's place in its turn, from 0."""
    values: Sequence[float]
    """The values really in force, in the order of `problem.parameters`."""
    counts: Sequence[int]
    """Detection events, in the order of `problem.checks`."""
    rounds: Sequence[int]
    """Samples of each check; 0 for a check that is left out of this window."""


@dataclass(frozen=True, slots=True)
class Alarm:
    """Something that a person should know about."""

    kind: str
    setting_id: int
    message: str
    checks: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()
    """The qubits or pairs whose errors would explain it, likeliest first."""


def described(alarm: Alarm) -> str:
    return alarm.message + (f" (suspects: {', '.join(alarm.suspects)})" if alarm.suspects else "")


@dataclass(frozen=True, slots=True)
class Update:
    """The estimates that one window changed."""

    setting_id: int
    estimates: Mapping[str, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistics:
    """Counters since the run began, and the present state."""

    settings: int
    windows: int
    in_flight: int
    lost: int
    """Settings whose result can no longer be used."""
    repeated: int
    """Results that were ignored: sent twice, or after their setting was given up."""
    paused: bool
    frozen: tuple[str, ...]
    stuck: tuple[str, ...]
    alarms: Mapping[str, int]
    """How many of each kind."""
    out_of_step: bool = False
    """Tuning has stopped, because the results do not follow the settings."""


@dataclass(frozen=True, slots=True)
class Gain:
    """What tuning has done for ζ since the run began."""

    tuned: float
    """The mean ζ of all windows but the reference ones, probes included."""
    reference: float
    """The mean ζ at the values that the run started from."""
    standard_error: float
    """Of their difference."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """What a wiring check found."""

    delay: int | None
    """By how many windows the hardware runs each setting late. None if nothing responded."""
    miswired: Mapping[str, tuple[str, ...]]
    """Each check that answers to parameters whose footprint it is not in, with those parameters."""
    silent: tuple[str, ...]
    """Parameters whose own checks did not respond."""
