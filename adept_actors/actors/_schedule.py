"""The scheduler's synchronous core: whose turn it is, and what the next setting holds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.actors._guard import Guard
from adept_actors.actors._tuner import Report
from adept_actors.messages import Floats
from adept_actors.topology._model import Topology


class Issued(NamedTuple):
    """A setting, with who is probing in it."""

    id: int
    step: int
    groupings: list[int]
    values: Floats
    swept: bool


class InTurn(Stateful):
    """The paper's turn policy: one pattern after another."""

    _SAVED = ("_last",)

    def __init__(self) -> None:
        self._last = -1

    def choose(self, ready: Sequence[int]) -> int:
        """One of `ready`, the patterns that have something to tune, in rising order."""
        self._last = next((pattern for pattern in ready if pattern > self._last), ready[0])
        return self._last


class Schedule(Stateful):
    _SAVED = (
        "estimates",
        "uncertainties",
        "frozen",
        "paused",
        "next_id",
        "_velocities",
        "_glide_until",
        "_turn_started",
        "_cycle_windows",
        "last_values",
        "_active",
        "_step",
    )

    def __init__(self, topology: Topology) -> None:
        parameters = topology.parameters
        self.guard = Guard(parameters)
        self.policy = InTurn()
        self.estimates = np.array([parameter.initial for parameter in parameters], dtype=float)
        """Replaced, never changed in place, so that other threads may read it."""
        self.uncertainties = np.full(len(parameters), np.nan)
        self.frozen = np.array([not parameter.tune for parameter in parameters])
        self.paused = False
        self.next_id = 0
        self.free: list[list[int]] = []
        """For each grouping, its parameters that are not frozen."""
        self._patterns: list[range] = []
        self._ready: dict[int, list[int]] | None = None
        self._velocities = np.zeros(len(parameters))
        self._glide_until = np.zeros(len(parameters), dtype=np.int64)
        self._turn_started: dict[int, int] = {}
        self._cycle_windows = 0
        self.last_values = self.estimates
        self._active: list[int] = []
        self._step = 0

    def set_patterns(self, sizes: Sequence[int]) -> None:
        """Groupings are numbered pattern by pattern."""
        ends = np.cumsum(sizes, dtype=int).tolist()
        self._patterns = [range(end - size, end) for size, end in zip(sizes, ends)]
        self.free = [[] for _ in range(sum(sizes))]
        self._active = []
        self._ready = None

    def set_free(self, grouping: int, parameters: list[int]) -> None:
        self.free[grouping] = parameters
        self._ready = None
        if grouping in self._active:
            self._active = [other for other in self._active if other != grouping]

    def set_value(self, parameter: int, value: float) -> None:
        self.estimates = self.estimates.copy()
        self.estimates[parameter] = value
        self.hold([parameter])
        self.uncertainties[parameter] = np.nan

    def hold(self, parameters: Sequence[int]) -> None:
        self._velocities[list(parameters)] = 0

    def pause(self, paused: bool) -> None:
        self.paused = paused
        if paused:
            self._active = []
            self._velocities[:] = 0

    def end_turn(self) -> None:
        self._active = []

    def next_askers(self) -> tuple[list[int], int]:
        """The groupings that probe in the next setting, and that window's place in their turn."""
        if self._active:
            self._step += 1
            return self._active, self._step
        if self._ready is None:
            ready = ([g for g in pattern if self.free[g]] for pattern in self._patterns)
            self._ready = {pattern: groupings for pattern, groupings in enumerate(ready) if groupings}
        self._step = 0
        if self.paused or not self._ready:
            return [], 0
        pattern = self.policy.choose(list(self._ready))
        since = self.next_id - self._turn_started.get(pattern, self.next_id)
        self._cycle_windows = max(since, 2 * len(self._ready))
        self._turn_started[pattern] = self.next_id
        return self._ready[pattern], 0

    def absorb(self, reports: Sequence[Report], setting_id: int) -> list[int]:
        """Takes new estimates, which hold for the time of `setting_id`. Returns the parameters changed."""
        changed: list[int] = []
        values: list[float] = []
        widths: list[float] = []
        velocities: list[float] = []
        for report in reports:
            if report.estimate is not None:
                free = self.free[report.grouping]
                changed += free
                values += report.estimate
                widths += report.uncertainty or [np.nan] * len(free)
                velocities += report.velocity or [0.0] * len(free)
        if changed:
            index = np.array(changed)
            estimates = self.estimates.copy()
            self.uncertainties[index] = widths
            self._velocities[index] = 0.0 if self.paused else velocities
            # If results stop coming, nothing may run away: two rounds of turns, then it stands.
            horizon = 2 * self._cycle_windows
            self._glide_until[index] = setting_id + horizon
            late = min(self.next_id - 1 - setting_id, horizon)
            with np.errstate(over="ignore"):
                estimates[index] = values + self._velocities[index] * late if late > 0 else values
            self.estimates = self.guard.within_bounds(estimates)
        return changed

    def issue(self, reports: Sequence[Report], current: Floats | None, swept: Floats | None = None) -> Issued:
        """Merges probes into the next setting.

        `current` is what the hardware holds, if that may not be the last setting.
        `swept` holds the values of a sweep, during which no grouping probes.
        """
        if self._velocities.any():
            glide = self._velocities * (self._glide_until >= self.next_id)
            self.estimates = self.guard.within_bounds(self.estimates + glide)
        index: list[int] = []
        probes: list[float] = []
        probing, staying = [], []
        for report in reports:
            if report.probe is not None:
                index += self.free[report.grouping]
                probes += report.probe
                probing.append(report.grouping)
                if report.turn_windows > self._step + 1:
                    staying.append(report.grouping)
        self._active = staying
        wanted = self.estimates.copy() if swept is None else np.where(self.frozen, self.estimates, swept)
        wanted[index] = probes
        previous = self.last_values if current is None else self.guard.within_bounds(current.copy())
        self.last_values = self.guard.admit(wanted, previous)
        issued = Issued(self.next_id, self._step, probing, self.last_values, swept is not None)
        self.next_id += 1
        return issued
