"""Workers that are processes on this machine."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from adept_actors.cluster._pools import MOST_LOSSES, Lodging, Pool, R, Visit, Worker
from adept_actors.errors import AdeptError, InputError

NO_MAIN_GUARD = 78
"""An exit status."""
_NEEDS_MAIN_GUARD = (
    "each worker begins by importing your script, which then starts workers again.\n"
    '    Put its work under a main guard: if __name__ == "__main__":'
)


_LODGING = Lodging()  # of a worker process


class _Executor:
    """Its processes start with the first task, and again after a loss."""

    def __init__(self, size: int) -> None:
        self._size, self._running = size, self._started(size)

    def submit(self, function: Callable[..., R], *arguments: Any) -> Future[R]:
        try:
            return self._running.submit(function, *arguments)
        except BrokenExecutor as error:
            failed: Future[R] = Future()
            failed.set_exception(error)
            return failed

    def restart(self) -> None:
        if any(process.exitcode == NO_MAIN_GUARD for process in self.stop()):
            raise InputError(_NEEDS_MAIN_GUARD) from None
        self._running = self._started(self._size)

    def stop(self) -> list[Any]:
        processes = list((self._running._processes or {}).values())
        self._running.shutdown(wait=False, cancel_futures=True)
        for process in processes:  # they hold nothing worth waiting for
            process.kill()
        for process in processes:
            process.join()
        return processes

    @staticmethod
    def _started(size: int) -> ProcessPoolExecutor:
        # Spawned: a fork would copy locks that other threads hold.
        return ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _serve_parent)


class _Process(Worker):
    def __init__(self, executor: _Executor) -> None:
        self._executor = executor

    def start(self, visit: Visit) -> None:
        self._reply = self._executor.submit(_receive, visit)

    def finish(self) -> bytes | None:
        try:
            return self._reply.result()
        except BrokenExecutor:
            self._executor.restart()
            return None


def _receive(visit: Visit) -> bytes | None:
    return _LODGING.receive(visit)


class Processes(Pool):
    def __init__(self, size: int) -> None:
        self._size, self._closing = size, contextlib.ExitStack()
        self._shared = self._executor(size)
        self._workers: list[Worker] = []

    def workers(self) -> Sequence[Worker]:
        # An executor hands a task to any of its processes, so each of these has its own.
        self._workers = self._workers or [_Process(self._executor(1)) for _ in range(self._size)]
        return self._workers

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        futures: dict[int, Future[R]] = {}
        done = losses = 0
        while done < len(tasks):
            for number in range(done + len(futures), len(tasks)):
                futures[number] = self._shared.submit(function, *tasks[number])
            try:
                result = futures.pop(done).result()
            except BrokenExecutor:
                self._shared.restart()
                if (losses := losses + 1) > MOST_LOSSES:
                    raise AdeptError("worker processes keep dying. Is the machine out of memory?") from None
                futures = {}
                continue
            done, losses = done + 1, 0
            yield result

    def close(self) -> None:
        self._closing.close()

    def _executor(self, size: int) -> _Executor:
        self._closing.callback((executor := _Executor(size)).stop)
        return executor


def _serve_parent() -> None:
    """Ctrl-C is for the parent, which saves first. A worker ends when its parent does, however that ends."""
    leave_ctrl_c_to_parent()
    use_one_thread()

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def use_one_thread() -> None:
    """There is a worker for each core, so threads in the linear algebra would only get in each other's way."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
