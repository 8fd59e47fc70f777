"""Runs the actors under trio on a thread of their own, for callers that are not trio.

trio's guest mode would spare the thread, but allows only one controller on each event loop.
"""

import asyncio
import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import outcome
import trio

from adept_actors.api._calls import Job, T
from adept_actors.api._core import ControllerCore
from adept_actors.errors import ControllerClosedError

Reply = Callable[[outcome.Outcome[Any]], object]


class ThreadedRunner:
    def __init__(self, core: ControllerCore) -> None:
        """Returns once the controller is open, or raises why it cannot be."""
        self._core = core
        # Each caller waits for its answer, so there are no more jobs than callers.
        self._outside, self._jobs = trio.open_memory_channel[Job[Any]](math.inf)
        self._unanswered: deque[Reply] = deque()
        self._closing = False
        self._lock = threading.Lock()
        self._failure: BaseException | None = None
        self._token: trio.lowlevel.TrioToken
        self._opened = threading.Event()
        self._thread = threading.Thread(target=self._main, name="adept-actors", daemon=True)
        self._thread.start()
        try:
            self._opened.wait()
        finally:
            if self._closing or not self._opened.is_set():
                self._opened.wait()
                self.close()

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
                self._token.run_sync_soon(self._outside.close)
                self._token.run_sync_soon(self._core.system.hurry)
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _post(self, job: Job[Any], reply: Reply) -> None:
        with self._lock:
            if self._closing:
                raise ControllerClosedError("the controller is closed.")
            self._unanswered.append(reply)
            self._token.run_sync_soon(self._outside.send_nowait, job)

    def _main(self) -> None:
        try:
            trio.run(self._work)
        except BaseException as error:
            self._failure = error
        self._opened.set()

    async def _work(self) -> None:
        try:
            self._token = trio.lowlevel.current_trio_token()
            async with self._core.running():
                self._opened.set()
                async for job in self._jobs:
                    try:
                        result: outcome.Outcome[Any] = outcome.Value(await job())
                    except Exception as error:
                        result = outcome.Error(error)
                    _deliver(self._unanswered.popleft(), result)
        finally:
            with self._lock:
                self._closing = True
            for reply in self._unanswered:
                _deliver(reply, outcome.Error(ControllerClosedError("the controller has stopped.")))


def _deliver(reply: Reply, result: outcome.Outcome[Any]) -> None:
    with contextlib.suppress(RuntimeError):  # the caller's event loop has ended
        reply(result)


def _settle(future: asyncio.Future[T], result: T) -> None:
    if not future.done():
        future.set_result(result)
