"""Starts and stops the actors of one controller, and passes requests to its scheduler."""

import contextlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import outcome
import trio
from trio.lowlevel import Abort, enable_ki_protection

from adept_actors.actors._grouping import all_waiting
from adept_actors.actors._scheduler import Scheduler
from adept_actors.errors import ControllerClosedError

T = TypeVar("T")


class _Request(NamedTuple):
    handler: Callable[..., Awaitable[Any]]
    arguments: tuple[Any, ...]
    caller: trio.lowlevel.Task | None


class ActorSystem:
    """The scheduler's task takes one request at a time, so its state is consistent between any two."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.closed = False
        self.last_request: Callable[[], Awaitable[None]] | None = None
        """Is carried out as the controller closes, unless an actor has failed."""
        self._scheduler = scheduler
        # Each caller waits for its answer, so there are no more requests than callers.
        self._outside, self._requests = trio.open_memory_channel[_Request](math.inf)
        self._present: _Request | None = None
        self._reports_due = False
        if not scheduler.waits:
            scheduler.groupings.on_report = self._take_reports_soon

    @contextlib.asynccontextmanager
    @enable_ki_protection
    async def running(self) -> AsyncIterator[None]:
        with single_error():
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._run)
                try:
                    await self.request(self._scheduler.start_groupings)
                    yield
                finally:
                    self.closed = True
                    self._outside.close()
                    self.hurry()

    @enable_ki_protection
    async def request(self, handler: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """Has the scheduler's task run `handler`. Once begun, that is not cancelled, not even by Ctrl-C.

        So a request takes effect whole or not at all. A cancelled caller only stops the wait for hung groupings.
        """
        await trio.lowlevel.checkpoint_if_cancelled()
        if self.closed:
            raise ControllerClosedError("the controller is closed: its `with` block has ended.")
        self._outside.send_nowait(_Request(handler, arguments, trio.lowlevel.current_task()))
        result: T = await trio.lowlevel.wait_task_rescheduled(self._refuse_to_abort)
        return result

    def start_chore(self, chore: Callable[[], Awaitable[None]]) -> None:
        """It runs beside the actors, and ends with them."""
        self._scheduler.groupings.nursery.start_soon(chore)

    def hurry(self) -> None:
        self._scheduler.groupings.hurry()
        self._scheduler.decoding.hurry()

    def _refuse_to_abort(self, _: object) -> Abort:
        self.hurry()
        return Abort.FAILED

    def _take_reports_soon(self) -> None:
        """So that the estimates are up to date even if no call follows."""
        if not (self._reports_due or self.closed):
            self._reports_due = True
            self._outside.send_nowait(_Request(self._scheduler.take_reports, (), None))

    @enable_ki_protection
    async def _run(self) -> None:
        scheduler = self._scheduler
        try:
            # Shielded, so that a cancelled `with` block never leaves a request half done.
            with trio.CancelScope(shield=True):
                async with trio.open_nursery() as scheduler.groupings.nursery:
                    scheduler.groupings.nursery.start_soon(scheduler.host.run, scheduler.note_hang)
                    await self._answer_requests()
                    scheduler.groupings.nursery.cancel_scope.cancel()
        finally:
            self.closed = True
            for request in filter(None, [self._present, *all_waiting(self._requests)]):
                failure = ControllerClosedError("the controller stopped, because one of its actors failed.")
                _answer(request, outcome.Error(failure))

    async def _answer_requests(self) -> None:
        async for request in self._requests:
            handler, arguments, caller = self._present = request
            self._reports_due &= caller is not None
            try:
                result: outcome.Outcome[Any] = outcome.Value(await handler(*arguments))
            except Exception as error:
                if caller is None:
                    raise
                result = outcome.Error(error)
            self._present = None
            _answer(request, result)
        if self.last_request:
            self.hurry()
            await self.last_request()


def _answer(request: _Request, result: outcome.Outcome[Any]) -> None:
    if request.caller is not None:
        trio.lowlevel.reschedule(request.caller, result)


@contextlib.contextmanager
def single_error() -> Iterator[None]:
    """Lets a lone error out of trio's exception groups as itself, also if callers were told of it."""
    try:
        yield
    except BaseExceptionGroup as group:
        error: BaseException = group.split(ControllerClosedError)[1] or group
        while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        raise error from error.__cause__
