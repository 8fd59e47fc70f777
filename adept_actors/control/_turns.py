"""Whose turn it is, and which probes the next setting holds.

Groupings are asked for a plan, the plans are laid side by side, and the turn lasts as long as the longest.
If the scheduler waits, they are asked as the turn begins, and an ask/tell optimizer plans one window at a time, so
that it hears each result first. Otherwise they are asked some windows ahead, and always for a whole turn.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._in_flight import Cohort, Probing, Window
from adept_actors.control._mail import Ask, Post, Report
from adept_actors.control._open_turns import OpenTurns
from adept_actors.control._pace import Pace
from adept_actors.control._plans import Plans
from adept_actors.control._rota import Rota
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers import MAX_TURN_WINDOWS, Turn, both_sides
from adept_actors.topology import LoadedTopology


class Turns(Stateful):
    _RECORD = Record(
        "turns", 2, cycle_windows="cycle_windows", pattern="_pattern", started="_started", running="_running",
        probes="_probes", going_on="_going_on", open="_open", pace="_pace",
    )  # fmt: skip

    def __init__(self, *, paired: bool, ahead: bool) -> None:
        self.paired, self.ahead = paired, ahead
        self.rota: Rota
        self.cycle_windows = 0
        """From one estimate of a grouping to its next."""
        self._pattern = -1
        self._started: dict[int, int] = {}  # by pattern, the setting at which its last turn was to begin
        self._running: Probing | None = None
        self._probes = np.zeros((1, 0, 0))  # sides by probes by parameters
        self._going_on: list[Cohort] = []  # the next pieces of a turn that is planned window by window
        self._open, self._pace = OpenTurns(), Pace()
        self._length = 2  # of the latest turn, in windows
        self._no_probe = 0.0 if paired else np.nan

    def arrange(self, topology: LoadedTopology, frozen: Flags) -> None:
        self.rota, self._plans = Rota(topology, frozen, paired=self.paired), Plans()
        self.end_turn()

    def renew(self, free: Mapping[int, Ints]) -> None:
        """These groupings have a new optimizer, or nothing left to tune. They leave the turn that is under way."""
        for number, own in free.items():
            if self._running:
                self._probes[:, :, self.rota.free[number]] = self._no_probe
            self.rota.set_free(number, own)
        self._plans.forget(free)
        going_on = ([turn, [n for n in own if n not in free]] for turn, own in self._going_on)
        self._going_on = [cohort for cohort in going_on if cohort[1]]

    @property
    def between_turns(self) -> bool:
        return not (self._running or self._going_on)

    def needs_still_ground(self, setting_id: int) -> bool:
        """True in the middle of a turn whose windows are compared with each other."""
        return (
            self.paired and self._running is not None and Turn(*self._running["layout"]).first_id < setting_id
        )

    def end_turn(self) -> None:
        self._running, self._probes, self._going_on = None, np.zeros((1, 0, 0)), []

    def asks(self, setting_id: int, batch: int, left: int) -> Post:
        """Before the next setting, which is one of the `left` that remain of a batch."""
        if not self.rota.ready:
            return []
        if self.ahead:
            return self._asks_ahead(setting_id, batch)
        if self._going_on:
            self._plans.expect(Turn(setting_id, 1), [n for _, own in self._going_on for n in own])
            return [(own, Ask(Turn(*turn))) for turn, own in self._going_on]
        if not self._may_begin(batch, left):
            return []
        turn, groupings = self._expect_turn(setting_id, batch, left)
        is_short = self.paired and self.rota.alone and batch == turn.repeats == 1
        return [(groupings, Ask(turn, self._open.window_before(setting_id) if is_short else None))]

    def see_reports(self, reports: Sequence[Report]) -> None:
        for report in reports:
            self._plans.see(report)
        if any(report.simultaneous for report in reports):
            self.rota.join_patterns()
        if not self.rota.alone and (revisions := [own.revision for own in reports if own.news is not None]):
            self._pace.see(revisions)

    def begin(self, setting_id: int, batch: int, left: int) -> None:
        """Begins the next turn, if one is due, with the plans that have arrived."""
        if not (len(self._plans) and self._may_begin(batch, left)):
            return
        layout, reports = self._plans.take()
        plans = [(own.grouping, own.turn, own.plan) for own in reports if own.turn and own.plan]
        self._going_on = []
        if not plans:
            return
        longest = max(turn.probes for _, turn, _ in plans)
        layout = layout._replace(first_id=setting_id, probes=max(longest, layout.probes * self.paired))
        sides = max(len(plan.probes) for _, _, plan in plans)
        self._probes = np.full((sides, layout.probes, self.rota.size), self._no_probe)
        cohorts: dict[Turn, list[int]] = {}
        going_on: dict[Turn, list[int]] = {}
        for number, turn, (probes, turn_windows) in plans:
            self._probes[:, : turn.probes, self.rota.free[number]] = (
                probes if sides == 1 else both_sides(probes)
            )
            cohorts.setdefault(turn, []).append(number)
            if turn.step + turn.probes < min(turn_windows, MAX_TURN_WINDOWS):
                going_on.setdefault(Turn(turn.first_id + 1, 1, step=turn.step + 1), []).append(number)
        if self.ahead and self.paired and batch >= layout.windows > left:
            # The rest would wait a whole batch for its results.
            layout = layout._replace(probes=max(left // (2 * layout.repeats), 1))
        self._running = {
            "layout": list(layout),
            "cohorts": [[list(turn._replace(repeats=layout.repeats)), own] for turn, own in cohorts.items()],
        }
        self._going_on, self._length = [[list(turn), own] for turn, own in going_on.items()], layout.windows

    def add_probes(self, setting_id: int, values: Floats) -> Probing | None:
        """Changes `values` in place."""
        if (running := self._running) is None:
            self._going_on = []
            return None
        layout = Turn(*running["layout"])
        window = setting_id - layout.first_id
        if self.paired:
            values += both_sides(self._probes[:, window // (2 * layout.repeats)])[window % 2]
        else:
            np.copyto(values, probes := self._probes[0, window], where=~np.isnan(probes))
        if window + 1 == layout.windows:
            self._running, self._probes = None, np.zeros((1, 0, 0))
        return running

    def tells(self, window: Window, next_id: int) -> Post:
        """The results of a turn, if this window completes it."""
        self._pace.count(window.counts)
        return self._open.add(window, next_id)

    def overdue(self, next_id: int) -> list[Post]:
        """Results that were held back for the rest of their turn, and must now be told without it."""
        return [] if self._running else self._open.take_overdue(next_id)

    def _may_begin(self, batch: int, left: int) -> bool:
        # After a test or a reference: no pair may straddle two batches, or every turn after it would.
        return not self._running and not (self.paired and batch % 2 == 0 and left % 2)

    def _asks_ahead(self, setting_id: int, batch: int) -> Post:
        """For the next batch; or, half-way through a long turn, for the next turn."""
        start = setting_id
        if self._running:
            start = (layout := Turn(*self._running["layout"])).first_id + layout.windows
        start += len(self._plans) * self._length
        post: Post = []
        while start <= setting_id + max(batch, self._length // 2):
            turn, groupings = self._expect_turn(start, batch, batch)
            post.append((groupings, Ask(turn)))
            self._length = turn.windows if self.paired else self._length
            start += self._length
        return post

    def _expect_turn(self, first_id: int, batch: int, left: int) -> tuple[Turn, list[int]]:
        """The next pattern's, with the groupings to ask for it."""
        rota = self.rota
        self._pattern = rota.after(self._pattern)
        groupings = rota.ready[self._pattern]
        if self.paired:
            turn = self._pace.turn(rota, groupings, first_id, batch, left)
            self.cycle_windows = turn.horizon
        else:
            turn = Turn(first_id, MAX_TURN_WINDOWS if self.ahead else 1)
            since_last = first_id - self._started.get(self._pattern, first_id)
            self.cycle_windows, self._started[self._pattern] = max(since_last, 2 * len(rota.ready)), first_id
        return turn, self._plans.expect(turn, groupings)
