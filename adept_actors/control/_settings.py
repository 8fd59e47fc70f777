"""The estimates, and what the next setting holds."""

from collections.abc import Sequence

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._guard import Guard
from adept_actors.control._in_flight import Issued
from adept_actors.control._mail import Report
from adept_actors.control._turns import TurnPolicy
from adept_actors.messages import Floats
from adept_actors.topology import LoadedTopology


class SettingPlanner(Stateful):
    _RECORD = Record(
        "settings",
        1,
        estimates="estimates",
        uncertainties="uncertainties",
        frozen="frozen",
        paused="paused",
        next_id="next_id",
        velocities="_velocities",
        glide_until="_glide_until",
        last_values="last_values",
        turns="turns",
    )

    def __init__(self, topology: LoadedTopology, turns: TurnPolicy) -> None:
        parameters = topology.parameters
        self.guard = Guard(parameters)
        self.turns = turns
        self.estimates = np.array([parameter.initial for parameter in parameters], dtype=float)
        """Replaced, never changed in place, so that other threads may read it."""
        self.uncertainties = np.full(len(parameters), np.nan)
        self.frozen = np.array([not parameter.tune for parameter in parameters])
        self.paused = False
        self.next_id = 0
        self._velocities = np.zeros(len(parameters))
        self._glide_until = np.zeros(len(parameters), dtype=np.int64)
        self.last_values = self.estimates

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
            self.turns.end_turn()
            self._velocities[:] = 0

    def absorb(self, reports: Sequence[Report], setting_id: int) -> list[int]:
        """Takes new estimates, which hold for the time of `setting_id`. Returns the parameters changed."""
        changed: list[int] = []
        values: list[float] = []
        widths: list[float] = []
        velocities: list[float] = []
        for report in reports:
            if report.estimate is not None:
                free = self.turns.free[report.grouping]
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
            horizon = 2 * self.turns.cycle_windows
            self._glide_until[index] = setting_id + horizon
            late = min(self.next_id - 1 - setting_id, horizon)
            with np.errstate(over="ignore"):
                estimates[index] = values + self._velocities[index] * late if late > 0 else values
            self.estimates = self.guard.within_bounds(estimates)
        return changed

    def issue(self, reports: Sequence[Report], current: Floats | None, swept: Floats | None) -> Issued:
        """Merges probes into the next setting.

        `current` is what the hardware holds, if that may not be the last setting.
        `swept` holds the values of a sweep, during which no grouping probes.
        """
        if self._velocities.any():
            glide = self._velocities * (self._glide_until >= self.next_id)
            self.estimates = self.guard.within_bounds(self.estimates + glide)
        wanted = self.estimates.copy() if swept is None else np.where(self.frozen, self.estimates, swept)
        cohorts, turn = self.turns.add_probes(self.next_id, reports, wanted)
        previous = self.last_values if current is None else self.guard.within_bounds(current.copy())
        self.last_values = self.guard.admit(wanted, previous)
        issued = Issued(self.next_id, cohorts, self.last_values, swept is not None, turn)
        self.next_id += 1
        return issued
