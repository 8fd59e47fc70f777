"""Workers of a Dask cluster. Tasks are Dask's tasks, and each lodging is a Dask actor."""

import contextlib
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from adept_actors.cluster._pools import Lodging, Pool, R, Visit, Worker
from adept_actors.cluster._processes import leave_ctrl_c_to_parent
from adept_actors.errors import AdeptError, InputError

_CONNECT_SECONDS = 15
_REPLACEMENT_SECONDS = 5  # that a new worker is waited for, before a lost one's region shares another's
_LOOK_EVERY_S = 0.25
_LOOKS_WHILE_STOPPING = 12


class Dask(Pool):
    def __init__(self, client: Any, stopping: Callable[[], bool] = lambda: False) -> None:
        self.client, self.stopping = client, stopping
        self._workers: list[_Actor] = []

    def workers(self) -> Sequence[Worker]:
        self._workers = self._workers or [_Actor(self, address) for address in sorted(self.client.nthreads())]
        return self._workers

    def vacant_address(self, lost: str) -> str:
        deadline = time.monotonic() + _REPLACEMENT_SECONDS
        while not self.stopping():
            used = Counter(worker.address for worker in self._workers)
            present = sorted(set(self.client.nthreads()) - {lost}, key=used.__getitem__)
            late = time.monotonic() > deadline
            if present and (late or not used[present[0]]):
                return str(present[0])
            if late and (
                lost in self.client.nthreads() or time.monotonic() > deadline + 4 * _CONNECT_SECONDS
            ):
                break
            time.sleep(_LOOK_EVERY_S)
        return lost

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
        while not self.stopping():
            with contextlib.suppress(TimeoutError):
                result: R = future.result(timeout=_LOOK_EVERY_S)
                return result
        return function(*task)


class _Actor(Worker):
    """Is called directly, not through Dask's scheduler. After Ctrl-C, the work of a lost one is done here."""

    def __init__(self, pool: Dask, address: str) -> None:
        super().__init__()
        self.address, self._pool = address, pool
        self._held: Any = None  # the actor lives for as long as this future
        self._actor: Any = None
        self._reply: Any = None
        self._here = False

    def start(self, visit: Visit) -> None:
        super().start(visit)
        self._reply = None
        if self._here:
            return
        with contextlib.suppress(Exception), self._pool.client.as_current():  # `finish` deals with a loss
            if self._actor is None:
                self._held = self._pool.client.submit(Lodging, actor=True, pure=False, workers=[self.address])
                self._actor = self._awaited(self._held)
            self._reply = self._actor.receive(visit)

    def finish(self) -> bytes | None:
        if self._here:
            return super().finish()
        # A resident's own exceptions come inside its reply, so any other is Dask's way to tell of a loss.
        with contextlib.suppress(Exception):
            if self._reply is not None:
                reply: bytes | None = self._awaited(self._reply)
                return reply
        self._held = self._actor = None
        try:
            self.address = self._pool.vacant_address(self.address)
        except Exception as error:
            if not self._pool.stopping():
                raise AdeptError(f"the cluster failed: {error!r:.300}") from None
        self._here = self._pool.stopping()
        return None

    def _awaited(self, future: Any) -> Any:
        looks = 0
        while looks < _LOOKS_WHILE_STOPPING:
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=_LOOK_EVERY_S)
            looks += self._pool.stopping()
            if not looks and self.address not in self._pool.client.nthreads():
                break
        raise ConnectionError(f"{self.address} does not answer")


@contextlib.contextmanager
def open_dask(workers: int | None, address: str) -> Iterator[Any]:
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
            client.run(leave_ctrl_c_to_parent)
        yield client
