"""Where tasks run: here, in worker processes, or on Dask.

A task is a pure function of its arguments. So the place cannot change a result, and a lost task is done again.
"""

import contextlib
import inspect
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, TypeVar

from adept_actors.errors import AdeptError, InputError

R = TypeVar("R")

_MOST_LOSSES = 3  # in a row, with no task done in between
_CONNECT_SECONDS = 15
_NO_MAIN_GUARD = 78  # an exit status
_NEEDS_MAIN_GUARD = (
    "each worker begins by importing your script, which then starts workers again.\n"
    '    Put its work under a main guard: if __name__ == "__main__":'
)


class Pool:
    """Runs tasks in this process."""

    @property
    def size(self) -> int:
        return 1

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        """In the order of the tasks."""
        return (function(*task) for task in tasks)


class Processes(Pool):
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executor = self._start()

    @property
    def size(self) -> int:
        return self._workers

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        futures: dict[int, Future[R]] = {}
        done = losses = 0
        while done < len(tasks):
            try:
                for number in range(done + len(futures), len(tasks)):
                    futures[number] = self._executor.submit(function, *tasks[number])
                result = futures.pop(done).result()
            except BrokenExecutor:
                if any(worker.exitcode == _NO_MAIN_GUARD for worker in self._stop()):
                    raise InputError(_NEEDS_MAIN_GUARD) from None
                if (losses := losses + 1) > _MOST_LOSSES:
                    raise AdeptError("worker processes keep dying. Is the machine out of memory?") from None
                self._executor, futures = self._start(), {}
                continue
            done, losses = done + 1, 0
            yield result

    def close(self) -> None:
        self._stop()

    def _stop(self) -> list[Any]:
        workers = list((self._executor._processes or {}).values())
        self._executor.shutdown(wait=False, cancel_futures=True)
        for worker in workers:  # they hold nothing worth waiting for
            worker.kill()
        for worker in workers:
            worker.join()
        return workers

    def _start(self) -> ProcessPoolExecutor:
        # Spawned: a fork would copy locks that other threads hold.
        return ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _serve_parent)


def _serve_parent() -> None:
    """Ctrl-C is for the parent, which saves first. A worker ends when its parent does, however that ends."""
    _leave_ctrl_c_to_parent()

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class Dask(Pool):
    def __init__(self, client: Any, stopping: Callable[[], bool] = lambda: False) -> None:
        self.client, self._stopping = client, stopping
        self._size, self._asked = 1, 0

    @property
    def size(self) -> int:
        if (
            self._asked % 50 == 0 and not self._stopping()
        ):  # workers come and go, but asking costs a round trip
            self._size = max(len(self.client.nthreads()), 1)
        self._asked += 1
        return self._size

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        import distributed

        # Not pure: Dask would hash every argument, and merge calls that look alike.
        futures = [self.client.submit(function, *task, pure=False) for task in tasks]
        try:
            for future, task in zip(futures, tasks):
                yield self._result(future, function, task)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise AdeptError(f"the cluster failed: {error!r:.300}") from None

    def _result(self, future: Any, function: Callable[..., R], task: tuple[Any, ...]) -> R:
        """Ctrl-C may have ended the workers too, so what is left of the window is then done here."""
        while not self._stopping():
            with contextlib.suppress(TimeoutError):
                result: R = future.result(timeout=0.25)
                return result
        return function(*task)


@contextlib.contextmanager
def open_pool(
    workers: int | None, cluster: str | None, stopping: Callable[[], bool] = lambda: False
) -> Iterator[Pool]:
    if (cluster == "local" or (workers or 1) > 1) and getattr(
        multiprocessing.current_process(), "_inheriting", False
    ):
        os._exit(_NO_MAIN_GUARD)  # a worker that is still importing the script; its parent explains
    if cluster == "local" and not _has_main_guard():  # Dask would only say that its workers did not start
        with contextlib.closing(Processes(1)) as trial:
            list(trial.map(os.getpid, [()]))
    if cluster is not None:
        with _open_dask(workers, cluster) as client:
            yield Dask(client, stopping)
    elif workers and workers > 1:
        with contextlib.closing(Processes(workers)) as pool:
            yield pool
    else:
        yield Pool()


def _has_main_guard() -> bool:
    try:
        return "__main__" in inspect.getsource(sys.modules["__main__"])
    except (OSError, TypeError):  # no script, so nothing is imported again
        return True


@contextlib.contextmanager
def _open_dask(workers: int | None, address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask: pip install "dask[distributed]"') from None
    dask: Any = distributed
    with contextlib.ExitStack() as stack:
        target = address
        if address == "local":
            # One thread each, since stim holds the GIL. With no host, Dask would look for a public address.
            options = {
                "host": "127.0.0.1",
                "protocol": "tcp://",
                "dashboard_address": None,
                "threads_per_worker": 1,
            }
            quiet = {
                "silence_logs": logging.ERROR,
                "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            }
            target = stack.enter_context(
                dask.LocalCluster(n_workers=workers or os.cpu_count(), **options, **quiet)
            )
        elif workers:
            raise InputError("--workers cannot size a cluster that is already running.")
        try:
            client = dask.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{address}: no Dask scheduler can be reached there: {error}") from None
        stack.enter_context(client)
        if address == "local":
            client.run(_leave_ctrl_c_to_parent)
        yield client


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
