"""The frozen messages that cross the package's boundary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adept_actors._text import with_suspects

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """What the hardware should run next: the estimates plus the active probes."""

    id: int
    """The number to give to `submit` with this setting's result."""
    values: Floats
    """A value for each of `topology.parameters`, in that order, as a read-only float64 array."""
    rounds: int
    """How many rounds to run with these values."""
    changed: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The indices of the values that differ from the setting before, or from `current`. At first, all of them."""
    circuit: str | None = None
    """The name of the circuit to run them with. None if the topology names no `circuits`."""


def changed_indices(values: Floats, before: Floats | None) -> Ints:
    changed = np.arange(len(values)) if before is None else (values != before).nonzero()[0]
    changed.flags.writeable = False
    return changed


class Observation(NamedTuple):
    """One window, as a grouping's optimizer sees it."""

    setting_id: int
    """The id of the setting that the window ran."""
    step: int
    """The window's place in its turn, from 0."""
    values: Sequence[float]
    """The values really in force, in the order of `problem.parameters`."""
    counts: Sequence[int]
    """The detection events of each check, in the order of `problem.checks`."""
    rounds: Sequence[int]
    """The number of samples of each check; 0 for a check that is left out of this window."""


@dataclass(frozen=True, slots=True)
class Alarm:
    """Something that a person should know about."""

    kind: str
    """What happened, such as "stuck" or "out-of-step". Later releases may add kinds."""
    setting_id: int
    """The id of the setting to which it is dated."""
    message: str
    """What happened, in words."""
    checks: tuple[str, ...] = ()
    """The names of the checks that it concerns."""
    parameters: tuple[str, ...] = ()
    """The names of the parameters that it concerns."""
    suspects: tuple[str, ...] = ()
    """The qubits or pairs whose errors would explain it, likeliest first."""


@dataclass(frozen=True, slots=True)
class Condition:
    """Something wrong that still holds. It stands for all the alarms of its kind whose causes have not ended."""

    kind: str
    """The kind of its alarms. Later releases may add kinds."""
    setting_id: int
    """The id of the setting to which the earliest of them is dated."""
    message: str
    """What is wrong, in words."""
    checks: tuple[str, ...]
    """The names of the checks that it concerns."""
    parameters: tuple[str, ...]
    """The names of the parameters that it concerns."""
    suspects: tuple[str, ...]
    """The qubits or pairs whose errors would explain it."""
    advice: str
    """What to do about it, in one sentence."""


def described(alarm: Alarm | Condition) -> str:
    return with_suspects(alarm.message, alarm.suspects)


@dataclass(frozen=True, slots=True)
class Update:
    """The estimates that one window changed."""

    setting_id: int
    """The id of the setting whose result led to the change."""
    estimates: Mapping[str, float]
    """The new estimates, by parameter name. Those that did not change are left out."""


@dataclass(frozen=True, slots=True, eq=False)
class WindowCounts:
    """One window of the checks that a subscription named, as it was submitted."""

    setting_id: int
    """The id of the setting that the window ran."""
    counts: Ints
    """The detection events of each check, in the order in which the checks were named."""
    rounds: Ints
    """The number of samples of each check."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Statistics:
    """Counters since the run began, and the present state."""

    settings: int
    """How many settings were handed out."""
    windows: int
    """How many windows have had their results taken in."""
    in_flight: int
    """How many settings are still waiting for their results."""
    lost: int
    """How many settings were given up, so that their results can no longer be used."""
    repeated: int
    """How many results were ignored, because they came twice or after their setting was given up."""
    paused: bool
    """Whether probing has been stopped by `pause`."""
    frozen: tuple[str, ...]
    """The names of the parameters that are frozen."""
    stuck: tuple[str, ...]
    """The names of the checks that were reported as stuck, and have not recovered."""
    alarms: Mapping[str, int]
    """How many alarms of each kind were raised, as a dict."""
    out_of_step: bool = False
    """Whether tuning has stopped because the results do not follow the settings."""


@dataclass(frozen=True, slots=True)
class Gain:
    """What tuning has done for ζ and the logical error, since the reference last changed or the run was out of step."""

    tuned: float
    """The mean ζ while tuning, probes included."""
    reference: float
    """The mean ζ at the reference over the same time, from visits to it."""
    standard_error: float
    """The standard error of the difference between `tuned` and `reference`."""
    logical_tuned: float | None = None
    """The logical error for each round, while tuning. None without logical results."""
    logical_reference: float | None = None
    """The logical error for each round, at the reference."""
    logical_standard_error: float | None = None
    """The standard error of the difference between `logical_tuned` and `logical_reference`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Response:
    """What one parameter has been seen to do. A figure is None until it is known, or if the optimizer keeps none."""

    scale: float | None
    """The offset from the optimum that really raises ζ by a tenth, in the parameter's unit."""
    scale_error: float | None
    """The standard error of `scale`, as a share of it."""
    no_effect: bool
    """True if the parameter has been found to do nothing that the checks can see."""
    error: str | None
    """The error that a wrong value causes, such as "Z on q11" or "none that the circuit knows". None if in doubt."""
    drift: float | None
    """How far its estimate typically moves, in its unit, over the square root of the device time in seconds."""
    gain: float | None
    """How much higher the chip's ζ would be had it not been tuned, as a share of that ζ, on average over the run."""
    cost: float | None
    """The share of the chip's ζ that its probes have added, on the same average."""
    shared_drift: float | None = None
    """How far the optima of all parameters of its kind have moved together during the run, in its unit."""


@dataclass(frozen=True, slots=True)
class Wiring:
    """What a wiring check found."""

    delay: int | None
    """By how many windows the hardware runs each setting late. None if nothing answered."""
    miswired: Mapping[str, tuple[str, ...]]
    """A dict from each check that answered to parameters that should not affect it, to those parameters."""
    silent: tuple[str, ...]
    """The names of the parameters whose own checks did not answer."""


@dataclass(frozen=True, slots=True)
class Written:
    """What `write_calibration` did."""

    written: tuple[str, ...]
    """The names of the parameters whose values in the file were replaced."""
    kept: tuple[str, ...]
    """The names of those whose values were left, because someone else had changed them."""


@dataclass(frozen=True, slots=True)
class JournalEntry:
    """Something that was done to a run, or that happened to it."""

    time: datetime
    """When, by the wall clock. It carries the local time zone."""
    setting_id: int
    """The id of the first setting that was handed out after it."""
    kind: str
    """Such as "pause", "adopt", "write", "alarm" or "roll-back". Later releases may add kinds."""
    message: str
    """What changed and why, in words."""
