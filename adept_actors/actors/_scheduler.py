"""The scheduler: it hands out settings, puts their results on the stream, and takes in the groupings' reports."""

import dataclasses
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Protocol

import numpy as np

from adept_actors._log import ALARM_LOG
from adept_actors._state import Stateful
from adept_actors.actors._decoding import Decoding
from adept_actors.actors._directory import Directory
from adept_actors.actors._hosts import Host
from adept_actors.actors._stream import Stream
from adept_actors.control import (
    Block,
    Causes,
    Conditions,
    Control,
    Gap,
    Gaps,
    Journal,
    Logical,
    Outcome,
    Pause,
    Record,
    ResultsInFlight,
    Supervisor,
    Tuning,
    Window,
    changes_in_words,
)
from adept_actors.messages import Alarm, Condition, Floats, Ints, Setting, changed_indices, described
from adept_actors.optimizers import Factory


class Listener(Protocol):
    def __call__(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        """Called whenever something has changed."""


@dataclass(init=False, eq=False)
class Scheduler(Stateful):
    """Its coroutines run one at a time, as requests to the `ActorSystem`.

    If it waits for the groupings, a setting reflects every result before it, and the order in which actors wake
    cannot matter. If not, it takes whatever reports have come.
    """

    alarm_totals: dict[str, int]
    _conditions: Conditions
    results: ResultsInFlight
    tuning: Tuning
    decoding: Decoding
    _gaps: Gaps

    def __init__(self, tuning: Tuning, host: Host, factory: Factory, decoding: Decoding) -> None:
        self.tuning, self.host, self.waits = tuning, host, not tuning.turns.ahead
        self.results = ResultsInFlight(tuning.window_rounds, tuning.reference, tuning.watch.pulser.scales)
        self.decoding = decoding
        self.stream = Stream()
        self.groupings = Directory(self.stream, host, factory)
        self.listeners: list[Listener] = []
        self.make_durable: Callable[[bool], Awaitable[None]] | None = None
        """Called before settings are handed out, and with True before a control returns."""
        self.journal = Journal(len(tuning.topology.parameters))
        self.alarm_totals = {}
        self.storage_fails = self.file_is_refused = False
        self._conditions, self._gaps = Conditions(), Gaps()
        self._handed_out: Floats | None = None

    async def start_groupings(self) -> None:
        """Raises whatever an optimizer raises as it is made."""
        self.groupings.renew(self.tuning.roster.take_briefs(), self.tuning.turns.places)
        await self.groupings.wait_for_reports()
        reports = self.groupings.take_reports()
        for report in reports:
            if report.error is not None:
                raise report.error
        self.tuning.absorb(reports)

    def record(self) -> Record:
        tuning, planner, results = self.tuning, self.tuning.planner, self.results
        comparison = tuning.watch.comparison
        return Record(
            estimates=planner.shown_estimates,
            uncertainties=planner.uncertainties.copy(),
            reference=planner.guard.grid.wrapped(tuning.reference),
            centres=tuning.centres,
            last_values=planner.last_values,
            signatures=tuning.beliefs.signatures.record.copy(),
            responses=tuning.worth(),
            footprints=tuning.discovery.footprints(),
            frozen=planner.frozen.copy(),
            paused=planner.paused,
            out_of_step=tuning.watch.out_of_step,
            next_id=planner.next_id,
            in_flight=results.record(),
            lost=results.lost,
            repeated=results.repeated,
            alarms=dict(self.alarm_totals),
            # If this record can be read, storage has worked.
            conditions=[dataclasses.asdict(each) for each in self.conditions() if each.kind != "storage"],
            logical_results=tuning.watch.holds.has_logical,
            gain_sums=comparison.sums(),
            gain_since=comparison.since,
            shot_rounds=list(comparison.shot_rounds),
            observables=comparison.observables,
            timing=dataclasses.asdict(self._gaps),
        )

    def rebuild(self, record: Record, windows: int) -> None:
        """In place of `restore`, where there is no cache."""
        self.tuning.rebuild(record)
        results, self.alarm_totals = self.results, dict(record.alarms)
        results.issued, results.windows = record.next_id, windows
        results.lost, results.repeated = record.lost, record.repeated
        results.rebuild(record.in_flight, self.tuning.planner.estimates)
        self.tuning.watch.comparison.windows = windows
        self._gaps = Gaps(**(record.timing or {}))
        self._conditions.add(
            Alarm(**{key: x for key, x in each.items() if key != "advice"}) for each in record.conditions
        )

    def skip_settings(self, count: int) -> None:
        """After a crash: ids that may have been handed out since the snapshot are never used again."""
        planner = self.tuning.planner
        planner.turns.end_turn()
        self.tuning.watch.interrupt([])
        self.tuning.wiring.interrupt()
        planner.next_id += count
        self._gaps.last_id += count
        self.results.give_up_before(planner.next_id)

    async def next_setting(self, current: Floats | None, circuit: int) -> Setting:
        return (await self.next_settings(1, current, circuit))[0]

    async def next_settings(self, count: int, current: Floats | None, circuit: int) -> list[Setting]:
        for window in self.results.close_short():
            await self._publish(window)
        tuning, settings = self.tuning, list[Setting]()
        before, grid = self._handed_out if current is None else current, tuning.planner.guard.grid
        tuning.planner.circuit, name = circuit, (tuning.topology.circuits or [None])[circuit]
        self._gaps.note_batch(count)
        tuning.turns.begin_batch(circuit, tuning.planner.next_id, count)
        for block in tuning.overdue():
            await self._carry_out(await self._heard([block]))
        for left in range(count, 0, -1):
            await self._carry_out(tuning.conclude_tests())
            for numbers, ask in tuning.asks(count, left):
                self.groupings.send(numbers, ask)
            await self.take_reports()
            issued = tuning.issue(None if settings else current, count, left)
            self.results.open(issued)
            if not settings:
                self._mark(issued.id)
            values = grid.for_hardware(issued.values)
            values = values if values is issued.values else np.frombuffer(values.tobytes())
            changed = changed_indices(values, before)
            settings.append(Setting(issued.id, values, tuning.window_rounds, changed, name))
            before = self._handed_out = values
        if self.make_durable:
            await self.make_durable(False)
        return settings

    async def submit(
        self,
        setting_id: int,
        counts: Ints,
        rounds: Ints,
        pairs: Ints | None,
        applied: Floats | None,
        part: tuple[int, int] | None,
        if_new: Callable[[], None] | None,
        logical: Logical | None = None,
        time: float | None = None,
    ) -> None:
        repeated, planner = self.results.repeated, self.tuning.planner
        if applied is not None:
            applied = planner.guard.grid.nearest(applied, planner.estimates)
        if window := self.results.add(setting_id, counts, rounds, pairs, applied, part, logical, time):
            await self._publish(window)
        if if_new and self.results.repeated == repeated:
            if_new()

    async def refuse_or_ignore(self, setting_id: int) -> None:
        """A result for a setting that is not in flight."""
        self.results.refuse_or_ignore(setting_id)

    async def control(self, control: Control) -> None:
        planner = self.tuning.planner
        before, outcome = planner.shown_estimates, self.tuning.control(control)
        self._note(control.kind, control.what + control.by, None if control.values is None else before)
        if control.reference:
            self.tuning.watch.comparison.start_afresh(planner.next_id)
        await self._carry_out(outcome)
        self._conditions.forget_ended(self._causes().holds)
        if self.make_durable:
            await self.make_durable(True)

    async def trust_zeta(self) -> None:
        self.tuning.trust_zeta()
        await self._carry_out(Outcome([], []))

    async def take_reports(self) -> None:
        await self._carry_out(await self._reported())

    def announce(self, alarm: Alarm) -> None:
        self._notify(None, Outcome([], [alarm]))

    def note_hang(self, supervisor: Supervisor, message: str | None) -> None:
        if self.groupings.note_hang(supervisor, for_good=not (message and self.waits)) and message:
            self.announce(Alarm("hung", self.tuning.planner.next_id, message, (), supervisor.names))

    def conditions(self) -> list[Condition]:
        return self._conditions.now(self._causes().holds, paused=self.tuning.planner.paused)

    @property
    def stuck_checks(self) -> tuple[str, ...]:
        """In any circuit, when that last ran."""
        return tuple(dict.fromkeys(name for each in self.tuning.watch.monitors for name in each.stuck_checks))

    def _causes(self) -> Causes:
        raised = {name for each in self.tuning.watch.monitors for name in each.raised_checks}
        stuck, hung = set(self.stuck_checks), self.groupings.hung_parameters
        return Causes(self.tuning, stuck, raised, hung, self.storage_fails, self.file_is_refused)

    async def _after_gap(self, pause: Pause, setting_id: int) -> None:
        tuning, (seconds, windows) = self.tuning, pause
        self.journal.note(setting_id, "gap", f"no window ran for {timedelta(seconds=round(seconds))}")
        tuning.beliefs.shared.idle(windows)
        tuning.watch.start_again([])
        numbers = [number for number, places in tuning.turns.places.items() if len(places.parameters)]
        self.groupings.send(numbers, Gap(windows, tuning.planner.next_id))
        await self.take_reports()

    async def _publish(self, window: Window) -> None:
        self.journal.window_time, setting_id = window.time, window.setting.id
        try:
            if window.time is not None and (pause := self._gaps.before(setting_id, window.time)):
                await self._after_gap(pause, setting_id)
            await self._take_in(window)
        finally:
            self.journal.window_time = None

    async def _take_in(self, submitted: Window) -> None:
        tuning = self.tuning
        tuning.planner.circuit = submitted.setting.circuit
        self.stream.publish(submitted)
        self.decoding.begin(submitted)
        window, alarms = tuning.watch.monitor(submitted)
        changed, raised = await self._heard(tuning.hear(window))
        logical, outcome = await self.decoding.take(), Outcome(changed, alarms + raised)
        outcome = tuning.see(window, submitted, logical, outcome, decoder_has_failed=self.decoding.has_failed)
        await self._carry_out(outcome, submitted)

    def _note(self, kind: str, what: str, before: Floats | None) -> None:
        """With the changes since the estimates `before`, if those are given."""
        planner = self.tuning.planner
        if before is not None:
            what += f": {changes_in_words(self.tuning.topology.parameters, before, planner.shown_estimates)}"
            self._mark(planner.next_id)
        self.journal.note(planner.next_id, kind, what)

    def _mark(self, setting_id: int) -> None:
        tuning = self.tuning
        self.journal.mark(setting_id, tuning.planner.estimates, tuning.reference, tuning.centres)

    async def _heard(self, blocks: list[Block]) -> Outcome:
        for block in blocks:
            self.stream.publish_block(block)
        return await self._reported()

    async def _reported(self) -> Outcome:
        if self.waits:
            await self.groupings.wait_for_reports()
        reports = self.groupings.take_reports()
        return self.tuning.absorb(reports) if reports else Outcome([], [])

    async def _carry_out(self, outcome: Outcome, window: Window | None = None) -> None:
        if window or outcome.changed or outcome.alarms:
            self._notify(window, outcome)
        if self.tuning.roster.briefs:
            self.groupings.renew(self.tuning.roster.take_briefs(), self.tuning.turns.places)
            await self.take_reports()

    def _notify(self, window: Window | None, outcome: Outcome) -> None:
        for alarm in outcome.alarms:
            ALARM_LOG.warning("setting %d: %s: %s", alarm.setting_id, alarm.kind, described(alarm))
            self.alarm_totals[alarm.kind] = self.alarm_totals.get(alarm.kind, 0) + 1
            self.journal.note(self.results.issued, "alarm", f"{alarm.kind}: {described(alarm)}", alarm.kind)
            if alarm.kind in ("harm", "out-of-step") and self.journal.marks:
                before = self.tuning.planner.guard.grid.wrapped(self.journal.marks[-1].estimates)
                self._note("roll-back", f"went back by itself, because of {alarm.kind}", before)
        if outcome.alarms:
            self._conditions.add(outcome.alarms)
            self._conditions.forget_ended(self._causes().holds)
        for listener in self.listeners:
            listener(window, outcome.changed, outcome.alarms)
