"""The running actors of one controller, and the requests that they answer."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np
import trio
from trio.lowlevel import enable_ki_protection

from adept_actors._log import ALARM_LOG
from adept_actors._state import Record, Stateful
from adept_actors.actors._mailboxes import Answer, Inbox
from adept_actors.actors._scheduler import NextSetting, Scheduler
from adept_actors.actors._stream import Stream
from adept_actors.control import REFERENCE, Control, Outcome, ResultsInFlight, Tuning, Window
from adept_actors.detection import GainMeter, Monitor
from adept_actors.errors import ControllerClosedError
from adept_actors.messages import Alarm, Floats, Ints, Setting, changed_indices, described

T = TypeVar("T")


class Listener(Protocol):
    def __call__(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        """Called after each request, while every actor is at rest."""


class ActorSystem(Stateful):
    """Takes one request at a time, and answers when every actor has dealt with it.

    So a setting reflects every result before it, the order in which actors wake cannot matter, and
    between requests the state of all actors is consistent and may be saved. Ctrl-C, too, waits for the
    end of a request: in the middle of handing over an answer, it would leave the caller waiting for ever.
    """

    _RECORD = Record(
        "controller",
        1,
        alarm_totals="alarm_totals",
        in_flight="results",
        monitor="monitor",
        tuning="tuning",
        gain="gain",
    )

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        pulser = tuning.trust.pulser
        self.results = ResultsInFlight(tuning.window_rounds, pulser.reference, pulser.scales)
        self.gain = GainMeter()
        self.monitor = Monitor(tuning.topology)
        self._scheduler = Scheduler(tuning)
        self._stream = Stream(tuning, self.monitor, self._scheduler)
        self.listeners: list[Listener] = []
        self.after_control: Callable[[], None] = lambda: None
        self.alarm_totals: dict[str, int] = {}
        self.closed = False
        self.at_rest = True
        self._handed_out: Floats | None = None
        self._answer = Answer()
        self._lock = trio.StrictFIFOLock()

    @contextlib.asynccontextmanager
    @enable_ki_protection
    async def running(self, *chores: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
        """`chores` run beside the actors, and end with them."""
        # Shielded, so that a cancelled caller never leaves a request half done.
        actors = trio.CancelScope(shield=True)
        with single_error():
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._run_actors, actors, chores)
                try:
                    yield
                finally:
                    with trio.CancelScope(shield=True):
                        async with self._lock:
                            self.closed = True
                    actors.cancel()

    async def next_setting(self, current: Floats | None) -> Setting:
        return (await self.next_settings(1, current))[0]

    @enable_ki_protection
    async def next_settings(self, count: int, current: Floats | None) -> list[Setting]:
        await self._enter()
        try:
            for window in self.results.close_short():
                await self._deliver(window)
            settings: list[Setting] = []
            before, grid = self._handed_out if current is None else current, self.tuning.planner.guard.grid
            for left in range(count, 0, -1):
                request = NextSetting(None if settings else current, count, left)
                outcome = await self._request(self._scheduler.inbox, request)
                assert outcome.issued is not None
                self.results.open(outcome.issued)
                self._notify(None, outcome)
                values = grid.for_hardware(outcome.issued.values)
                values = values if values is outcome.issued.values else np.frombuffer(values.tobytes())
                changed = changed_indices(values, before)
                settings.append(Setting(outcome.issued.id, values, self.tuning.window_rounds, changed))
                before = self._handed_out = values
            return settings
        finally:
            self._lock.release()

    @enable_ki_protection
    async def submit(
        self,
        setting_id: int,
        counts: Ints,
        rounds: Ints,
        applied: Floats | None,
        part: tuple[int, int] | None,
        if_new: Callable[[], None] | None = None,
    ) -> None:
        await self._enter()
        try:
            repeated, planner = self.results.repeated, self.tuning.planner
            if applied is not None:
                applied = planner.guard.grid.nearest(applied, planner.estimates)
            if window := self.results.add(setting_id, counts, rounds, applied, part):
                await self._deliver(window)
            if if_new and self.results.repeated == repeated:
                if_new()
        finally:
            self._lock.release()

    @enable_ki_protection
    async def control(self, control: Control) -> None:
        await self._enter()
        try:
            self._notify(None, await self._request(self._scheduler.inbox, control))
            self.after_control()
        finally:
            self._lock.release()

    @enable_ki_protection
    async def while_at_rest(self, action: Callable[[], T]) -> T:
        await self._enter()
        try:
            return action()
        finally:
            self._lock.release()

    @enable_ki_protection
    async def _run_actors(
        self, scope: trio.CancelScope, chores: Sequence[Callable[[], Awaitable[None]]]
    ) -> None:
        try:
            with scope:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._stream.run, name="stream")
                    for chore in chores:
                        nursery.start_soon(chore)
                    await self._scheduler.run(nursery, self._answer)
        finally:
            self.closed = True
            self._answer.give(None)

    async def _enter(self) -> None:
        await self._lock.acquire()
        if self.closed:
            self._lock.release()
            raise ControllerClosedError("the controller is closed: its `with` block has ended.")

    async def _request(self, inbox: Inbox[T], message: T) -> Outcome:
        self.at_rest = False
        inbox.send_nowait(message)
        outcome = await self._answer.wait()
        if not isinstance(outcome, Outcome):
            # An actor died. Its exception is leaving the nursery, and cancels the block on its way.
            await trio.lowlevel.checkpoint()
            await trio.lowlevel.checkpoint()
            raise ControllerClosedError("the controller stopped, because one of its actors failed.")
        self.at_rest = True
        return outcome

    async def _deliver(self, window: Window) -> None:
        outcome = await self._request(self._stream.inbox, window)
        self.gain.see(window.counts, window.rounds, reference=window.setting.role == REFERENCE)
        self._notify(window, outcome)

    def skip_settings(self, count: int) -> None:
        """After a crash: ids that may have been handed out since the snapshot are never used again."""
        planner = self.tuning.planner
        planner.turns.end_turn()
        self.tuning.trust.interrupt([])
        self.tuning.wiring.interrupt()
        planner.next_id += count
        self.results.give_up_before(planner.next_id)

    def announce(self, alarm: Alarm) -> None:
        self._notify(None, Outcome(None, [], [alarm]))

    def _notify(self, window: Window | None, outcome: Outcome) -> None:
        for alarm in outcome.alarms:
            ALARM_LOG.warning("setting %d: %s: %s", alarm.setting_id, alarm.kind, described(alarm))
            self.alarm_totals[alarm.kind] = self.alarm_totals.get(alarm.kind, 0) + 1
        for listener in self.listeners:
            listener(window, outcome.changed, outcome.alarms)


@contextlib.contextmanager
def single_error() -> Iterator[None]:
    """Lets a lone error out of trio's exception groups as itself."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__
