"""Turn policies: which groupings probe in the next setting."""

from collections.abc import Sequence
from typing import Any, Protocol

from adept_actors._state import Record, Stateful
from adept_actors.optimizers import Factory, Turns, declared_turns
from adept_actors.topology import LoadedTopology

Cohort = list[Any]
"""A step of a turn, and the groupings that are at it."""

_STRAGGLERS_AT_MOST = 1 / 8


class TurnPolicy(Protocol):
    cycle_windows: int
    """From one turn of a grouping to its next."""

    def set_patterns(self, patterns: Sequence[Sequence[Sequence[int]]]) -> None:
        """Takes each grouping's checks. Groupings are numbered pattern by pattern."""

    def renew(self, grouping: int, *, willing: bool) -> None:
        """The grouping has a new optimizer, or nothing left to tune."""

    def go_on(self, cohorts: list[Cohort]) -> None:
        """Takes those that want another window, each with the step that it would be."""

    def next_cohorts(self, setting_id: int) -> list[Cohort]: ...


def turn_policy_for(factory: Factory, topology: LoadedTopology) -> TurnPolicy:
    # Groupings that share no check may still be too near each other.
    overlap = declared_turns(factory) is Turns.OVERLAPPING and not topology.crosstalk_distance
    return PatternsInTurn(_STRAGGLERS_AT_MOST if overlap else 0.0)


class PatternsInTurn(Stateful):
    """One pattern after another, as in the paper. A turn lasts until its slowest grouping is done.

    Up to a share `stragglers` of a pattern may finish while the next starts. The groupings that share a
    check with them sit that turn out, though never twice running.
    """

    _RECORD = Record(
        "turns",
        1,
        cycle_windows="cycle_windows",
        pattern="_pattern",
        size="_size",
        started="_started",
        cohorts="_cohorts",
        sat_out="_sat_out",
    )

    def __init__(self, stragglers: float) -> None:
        self.cycle_windows = 0
        self._stragglers = stragglers
        self._patterns: list[range] = []
        self._checks: list[Sequence[int]] = []
        self._willing: list[bool] = []
        self._ready: dict[int, list[int]] | None = None
        self._pattern = -1
        self._size = 0
        self._started: dict[int, int] = {}
        self._cohorts: list[Cohort] = []
        self._sat_out: dict[int, list[int]] = {}

    def set_patterns(self, patterns: Sequence[Sequence[Sequence[int]]]) -> None:
        self._patterns, self._checks = [], []
        for pattern in patterns:
            self._patterns.append(range(len(self._checks), len(self._checks) + len(pattern)))
            self._checks += pattern
        self._willing = [False] * len(self._checks)
        self._cohorts, self._ready = [], None

    def renew(self, grouping: int, *, willing: bool) -> None:
        self._willing[grouping], self._ready = willing, None
        if self._cohorts:
            self.go_on([[step, [g for g in own if g != grouping]] for step, own in self._cohorts])

    def go_on(self, cohorts: list[Cohort]) -> None:
        self._cohorts = [cohort for cohort in cohorts if cohort[1]]

    def next_cohorts(self, setting_id: int) -> list[Cohort]:
        staying = sum(len(own) for _, own in self._cohorts)
        if staying > self._stragglers * self._size:
            return self._cohorts
        if self._ready is None:
            ready = ([g for g in pattern if self._willing[g]] for pattern in self._patterns)
            self._ready = {number: groupings for number, groupings in enumerate(ready) if groupings}
        if not self._ready:
            return []
        self._pattern = pattern = next((p for p in self._ready if p > self._pattern), next(iter(self._ready)))
        self.cycle_windows = max(setting_id - self._started.get(pattern, setting_id), 2 * len(self._ready))
        self._started[pattern], self._size = setting_id, len(self._ready[pattern])
        starting = self._beside_stragglers(pattern, self._ready[pattern])
        return [*self._cohorts, [0, starting]]

    def _beside_stragglers(self, pattern: int, groupings: list[int]) -> list[int]:
        waited = self._sat_out.pop(pattern, [])
        if not self._cohorts:
            return groupings
        checks = self._checks
        owed = {check for grouping in waited for check in checks[grouping]}
        self.go_on([[step, [g for g in own if owed.isdisjoint(checks[g])]] for step, own in self._cohorts])
        busy = {check for _, own in self._cohorts for grouping in own for check in checks[grouping]}
        self._sat_out[pattern] = [g for g in groupings if not busy.isdisjoint(checks[g])]
        return [g for g in groupings if busy.isdisjoint(checks[g])]
