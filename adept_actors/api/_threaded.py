"""Runs the actors under trio on a thread of their own, for callers that are not trio.

trio's guest mode would spare the thread, but allows only one controller on each event loop.
"""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import outcome
import trio

from adept_actors.actors import Inbox
from adept_actors.api._calls import Job, T
from adept_actors.api._core import ControllerCore
from adept_actors.errors import ControllerClosedError

Reply = Callable[[outcome.Outcome[Any]], object]


class ThreadedRunner:
    def __init__(self, core: ControllerCore) -> None:
        self._core = core
        self._jobs: deque[tuple[Job[Any], Reply] | None] = deque()
        self._bell: Inbox[None] = Inbox()
        self._idle = False
        self._closing = False
        self._lock = threading.Lock()
        self._failure: BaseException | None = None
        self._token: trio.lowlevel.TrioToken | None = None
        self._thread = threading.Thread(target=self._main, name="adept-actors", daemon=True)
        self._thread.start()

    def call(self, job: Job[T]) -> T:
        done = threading.Lock()
        done.acquire()
        results: list[outcome.Outcome[T]] = []

        def reply(result: outcome.Outcome[T]) -> None:
            results.append(result)
            done.release()

        self._post(job, reply)
        done.acquire()
        return results[0].unwrap()

    async def call_from_asyncio(self, job: Job[T]) -> T:
        """A cancelled call still takes effect, whole."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[outcome.Outcome[T]] = loop.create_future()
        self._post(job, lambda result: loop.call_soon_threadsafe(_settle, future, result))
        return (await future).unwrap()

    def close(self) -> None:
        """Waits for the jobs already posted, and raises what stopped the actors, if anything did."""
        with self._lock:
            if not self._closing:
                self._closing = True
                self._enqueue(None)
        while self._thread.is_alive():
            # A caller gave up on an optimizer that does not return. Its thread can only be left behind.
            if self._core.watchdog.hung and self._jobs and self._jobs[0] is not None:
                return
            self._thread.join(0.2)
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _post(self, job: Job[Any], reply: Reply) -> None:
        with self._lock:
            if self._closing:
                raise ControllerClosedError("the controller is closed.")
            self._enqueue((job, reply))

    def _enqueue(self, item: tuple[Job[Any], Reply] | None) -> None:
        self._jobs.append(item)
        if self._token is not None:
            self._token.run_sync_soon(self._ring)

    def _ring(self) -> None:
        if self._idle:
            self._idle = False
            self._bell.send_nowait(None)

    def _main(self) -> None:
        try:
            trio.run(self._work)
        except BaseException as error:
            self._failure = error

    async def _work(self) -> None:
        jobs = self._jobs
        try:
            self._token = trio.lowlevel.current_trio_token()
            async with self._core.running():
                while True:
                    while not jobs:
                        self._idle = True
                        await self._bell.receive()
                    if (item := jobs[0]) is None:
                        return
                    try:
                        result: outcome.Outcome[Any] = outcome.Value(await item[0]())
                    except Exception as error:
                        result = outcome.Error(error)
                    jobs.popleft()
                    _deliver(item[1], result)
        finally:
            with self._lock:
                self._closing = True
            for _, reply in filter(None, jobs):
                _deliver(reply, outcome.Error(ControllerClosedError("the controller has stopped.")))


def _deliver(reply: Reply, result: outcome.Outcome[Any]) -> None:
    with contextlib.suppress(RuntimeError):  # the caller's event loop has ended
        reply(result)


def _settle(future: asyncio.Future[T], result: T) -> None:
    if not future.done():
        future.set_result(result)
