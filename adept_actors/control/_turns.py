"""Turn policies: which groupings probe in the next setting, and what they hear of its result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._in_flight import Cohort, Window
from adept_actors.control._mail import Ask, Post, Report, Tell
from adept_actors.messages import Flags, Floats, Ints, Observation
from adept_actors.topology import Grouping, LoadedTopology, Pattern


class TurnPolicy(Stateful):
    """Groupings are numbered pattern by pattern."""

    def __init__(self) -> None:
        self.groupings: list[Grouping] = []
        self.free: list[Ints] = []
        """For each grouping, its parameters that are not frozen."""
        self.cycle_windows = 0
        """From one estimate of a grouping to its next."""
        self._pattern = -1
        self._patterns: list[range] = []
        self._ready: dict[int, list[int]] | None = None

    @property
    def needs_still_ground(self) -> bool:
        """True in the middle of a turn whose windows are compared with each other."""
        return False

    def arrange(self, topology: LoadedTopology, frozen: Flags) -> None:
        self.groupings, self._patterns, self._ready = [], [], None
        for pattern in self._patterns_of(topology):
            self._patterns.append(range(len(self.groupings), len(self.groupings) + len(pattern)))
            self.groupings += pattern
        self.free = [np.zeros(0, dtype=np.int64)] * len(self.groupings)
        self.end_turn()

    def renew(self, grouping: int, free: Ints) -> None:
        """The grouping has a new optimizer, or nothing left to tune. It leaves the turn that is under way."""
        self.free[grouping], self._ready = free, None

    @property
    def between_turns(self) -> bool:
        raise NotImplementedError

    def end_turn(self) -> None:
        raise NotImplementedError

    def asks(self, setting_id: int, batch: int, left: int) -> Post:
        """For the next setting, which is one of the `left` that remain of a batch."""
        raise NotImplementedError

    def add_probes(
        self, setting_id: int, reports: Sequence[Report], values: Floats
    ) -> tuple[list[Cohort], list[Any] | None]:
        """Changes `values` in place. Returns the `cohorts` and the `turn` of the issued setting."""
        raise NotImplementedError

    def tells(self, window: Window, next_id: int) -> Post:
        raise NotImplementedError

    def overdue(self, next_id: int) -> list[Post]:
        """Results that were held back for the rest of their turn, and must now be told without it."""
        return []

    def see_reports(self, reports: Sequence[Report]) -> None:
        """Those on results, which may change how later turns are planned."""

    def _patterns_of(self, topology: LoadedTopology) -> Sequence[Pattern]:
        return topology.patterns

    def _ready_patterns(self) -> dict[int, list[int]]:
        """The groupings that have something to tune, by pattern."""
        if self._ready is None:
            ready = ([g for g in pattern if len(self.free[g])] for pattern in self._patterns)
            self._ready = {number: groupings for number, groupings in enumerate(ready) if groupings}
        return self._ready

    def _next_pattern(self) -> list[int]:
        ready = self._ready_patterns()
        self._pattern = next((p for p in ready if p > self._pattern), next(iter(ready)))
        return ready[self._pattern]


class WindowTurns(TurnPolicy):
    """One pattern after another, window by window, as in the paper. A turn ends with its slowest grouping."""

    _RECORD = Record(
        "turns", 1, cycle_windows="cycle_windows", pattern="_pattern", started="_started", cohorts="_cohorts"
    )

    def __init__(self) -> None:
        super().__init__()
        self._started: dict[int, int] = {}
        self._cohorts: list[Cohort] = []

    def renew(self, grouping: int, free: Ints) -> None:
        super().renew(grouping, free)
        self._go_on([[step, [g for g in own if g != grouping]] for step, own in self._cohorts])

    @property
    def between_turns(self) -> bool:
        return not self._cohorts

    def end_turn(self) -> None:
        self._cohorts = []

    def asks(self, setting_id: int, batch: int, left: int) -> Post:
        if not self._cohorts and (ready := self._ready_patterns()):
            self._cohorts = [[0, self._next_pattern()]]
            self.cycle_windows = max(
                setting_id - self._started.get(self._pattern, setting_id), 2 * len(ready)
            )
            self._started[self._pattern] = setting_id
        return [(number, Ask(setting_id, step)) for step, own in self._cohorts for number in own]

    def add_probes(
        self, setting_id: int, reports: Sequence[Report], values: Floats
    ) -> tuple[list[Cohort], None]:
        index: list[int] = []
        probes: list[float] = []
        wants: dict[int, int] = {}
        for report in reports:
            if report.probe is not None:
                index += self.free[report.grouping].tolist()
                probes += report.probe
                wants[report.grouping] = report.turn_windows
        values[index] = probes
        probing: list[Cohort] = [[step, [g for g in own if g in wants]] for step, own in self._cohorts]
        self._go_on([[step + 1, [g for g in own if wants[g] > step + 1]] for step, own in probing])
        return probing, None

    def tells(self, window: Window, next_id: int) -> Post:
        heard = [(step, number) for step, own in window.setting.cohorts for number in own]
        heard = [(step, n) for step, n in heard if n < len(self.free) and len(self.free[n])]
        if not heard:
            return []
        # One numpy gather for the whole pattern, then plain lists: numpy is slow on a few numbers.
        checks = np.array([c for _, number in heard for c in self.groupings[number].checks], dtype=int)
        values = window.setting.values[np.concatenate([self.free[number] for _, number in heard])].tolist()
        counts, rounds = window.counts[checks].tolist(), window.rounds[checks].tolist()
        post: Post = []
        c = p = 0
        for step, number in heard:
            c_end, p_end = c + len(self.groupings[number].checks), p + len(self.free[number])
            seen = Observation(window.setting.id, step, values[p:p_end], counts[c:c_end], rounds[c:c_end])
            post.append((number, Tell(seen, next_id)))
            c, p = c_end, p_end
        return post

    def _go_on(self, cohorts: list[Cohort]) -> None:
        self._cohorts = [cohort for cohort in cohorts if cohort[1]]
