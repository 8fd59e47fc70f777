"""Workers that are processes on this machine."""

import contextlib
import multiprocessing
import operator
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import wait
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from adept_actors.cluster import _stalls
from adept_actors.cluster._pools import ObjectTable, Pool, R, Request, Worker
from adept_actors.cluster._remote_object import RemoteObject
from adept_actors.errors import AdeptError, InputError

NO_MAIN_GUARD = 78
"""An exit status."""
_NEEDS_MAIN_GUARD = (
    "each worker begins by importing your script, which then starts workers again.\n"
    '    Put its work under a main guard: if __name__ == "__main__":'
)
_SPAWN = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
_BEAT_EVERY_S = 0.25


class Processes(Pool):
    def __init__(self, size: int) -> None:
        self._workers = [_ProcessWorker() for _ in range(size)]

    def workers(self) -> Sequence[Worker]:
        return self._workers

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        idle: queue.SimpleQueue[RemoteObject[Callable[..., R]]] = queue.SimpleQueue()
        for worker in self._workers:
            idle.put(RemoteObject(worker, function))

        def do(task: tuple[Any, ...]) -> Any:
            remote = idle.get()
            try:
                return remote.call(operator.call, *task, changes=False)
            finally:
                idle.put(remote)

        threads = ThreadPoolExecutor(len(self._workers))
        try:
            yield from threads.map(do, tasks)
        finally:
            threads.shutdown(wait=False)  # after Ctrl-C, closing the pool ends the tasks under way

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class _ProcessWorker(Worker):
    """Its process starts with the first request, and again after a loss."""

    def __init__(self) -> None:
        super().__init__()
        self._child: _Child | None = None
        self._closed, self._starting = False, threading.Lock()

    def _ask(self, request: Request) -> bytes | None:
        with self._starting:
            if self._closed:
                raise AdeptError("the workers have been closed.")
            child = self._child = self._child or _Child()
        try:
            child.pipe.send(request)
            reply: bytes | None = child.pipe.recv()
            return reply
        except BaseException as error:  # after Ctrl-C too, since half a message may be left in the pipe
            child.end()
            self._child = None
            if not isinstance(error, EOFError | OSError):
                raise
        if child.process.exitcode == NO_MAIN_GUARD:
            raise InputError(_NEEDS_MAIN_GUARD)
        if not self._closed:
            child.detector.log_loss(f"Worker process {child.process.pid}")
        return None

    def close(self) -> None:
        with self._starting:
            self._closed = True
            if child := self._child:
                child.end()


class _Child:
    """A process, and a thread that kills it if it stalls. That also frees whoever waits on its pipe."""

    def __init__(self) -> None:
        self.pipe, far_end = _SPAWN.Pipe()
        self.detector, self._beats = _stalls.StallDetector(), _SPAWN.RawValue("Q")
        self.process = _SPAWN.Process(target=_serve, args=(far_end, self._beats))
        with far_end:
            self.process.start()
        threading.Thread(target=self._watch, args=(self.process.pid,), daemon=True).start()

    def end(self) -> None:
        self.process.kill()  # it holds nothing worth waiting for, and a stopped process heeds no other signal
        self.process.join()

    def _watch(self, pid: int) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            while not wait([self.process.sentinel], _stalls.LOOK_EVERY_S):
                # The beats speak for a task that sleeps or waits, and so uses no processor.
                self.detector.look((self._beats.value, _stalls.cpu_seconds(pid)))
                if self.detector.stalled:
                    self.process.kill()


def _serve(pipe: Any, beats: Any) -> None:
    """A worker's whole life. It ends when its parent does, however that ends."""

    def beat() -> None:
        while (parent := multiprocessing.parent_process()) and parent.is_alive():
            beats.value += 1
            parent.join(_BEAT_EVERY_S)
        os._exit(1)

    leave_ctrl_c_to_parent()
    threadpool_limits(1)  # there is a worker for each core, so more threads would get in each other's way
    threading.Thread(target=beat, daemon=True).start()
    table = ObjectTable()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(table.answer(pipe.recv()))


def leave_ctrl_c_to_parent() -> None:
    """The parent saves first."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
