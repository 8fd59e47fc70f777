"""Workers of a Dask cluster. Tasks are Dask's tasks, and each worker's `ObjectTable` is a Dask actor."""

import contextlib
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import psutil

from adept_actors._log import WORKER_LOG
from adept_actors.cluster import _stalls
from adept_actors.cluster._pools import ObjectTable, Pool, R, Request, Worker
from adept_actors.cluster._processes import leave_ctrl_c_to_parent
from adept_actors.errors import AdeptError, InputError

_CONNECT_SECONDS = 15
_ARRIVAL_SECONDS = 5  # that more workers are waited for, before making do with those that are there
_NANNY_SECONDS = 2  # that a nanny has to answer
_POLL_EVERY_S = 0.25
_POLLS_WHILE_STOPPING = 12


class Dask(Pool):
    def __init__(self, client: Any, stopping: Callable[[], bool]) -> None:
        self.client, self._asked_to_stop, self._closed = client, stopping, threading.Event()
        self._detectors: dict[str, _stalls.StallDetector] = {}  # by address
        self._listing, self._placing = threading.Lock(), threading.Lock()
        if not self.addresses():
            self._wait_for_a_worker()
            # Workers that are started together come one by one.
            self._wait_until(lambda: False, _ARRIVAL_SECONDS)
        self._workers = [_DaskWorker(self, address) for address in self.addresses()]
        threading.Thread(target=self._watch, daemon=True).start()

    def workers(self) -> Sequence[Worker]:
        return self._workers

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        import distributed

        # Not pure: Dask would hash every argument, and merge calls that look alike.
        futures = [self.client.submit(function, *task, pure=False) for task in tasks]
        try:
            for future in futures:
                result = self._unless_stopped(future)
                self.addresses()  # Dask does a lost task again by itself, and says nothing of it
                yield result
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise AdeptError(f"the cluster failed: {error!r:.300}") from None

    def close(self) -> None:
        self._closed.set()

    def stopping(self) -> bool:
        return self._asked_to_stop() or self._closed.is_set()

    def addresses(self) -> list[str]:
        """Of the workers that the cluster has now. Each that has gone since the last call is logged."""
        with self._listing:
            present, known = sorted(self.client.nthreads()), self._detectors
            self._detectors = {each: known.pop(each, _stalls.StallDetector()) for each in present}
            for address, detector in known.items():
                if not self.stopping():  # Ctrl-C may end workers too
                    detector.log_loss(f"Dask worker {address}")
            return present

    def move(self, worker: "_DaskWorker") -> None:
        """Gives a lost worker a new address: a vacant one if it comes soon, or else the least used."""
        with self._placing:
            used = Counter(worker.address for worker in self._workers)
            self._wait_until(lambda: bool(set(self.addresses()) - set(used)), _ARRIVAL_SECONDS)
            self._wait_for_a_worker()
            used[worker.address] = len(self._workers)  # the scheduler may not have seen it go yet
            worker.address = min(self.addresses(), key=used.__getitem__, default=worker.address)

    def _unless_stopped(self, future: Any) -> Any:
        """Ctrl-C takes effect here, between two of Dask's calls."""
        while not self.stopping():
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=_POLL_EVERY_S)
        raise KeyboardInterrupt

    def _wait_for_a_worker(self) -> None:
        if not self.stopping() and not self.addresses():
            WORKER_LOG.warning(
                "The Dask cluster at %s has no workers. Waiting for one. Ctrl-C stops.",
                self.client.scheduler.address,
            )
            self._wait_until(lambda: bool(self.addresses()), float("inf"))

    def _wait_until(self, condition: Callable[[], bool], most_seconds: float) -> None:
        deadline = time.monotonic() + most_seconds
        while not self.stopping() and not condition() and time.monotonic() < deadline:
            time.sleep(_POLL_EVERY_S)

    def _watch(self) -> None:
        earlier: dict[str, float] = {}
        while not self._closed.wait(_stalls.LOOK_EVERY_S):
            with contextlib.suppress(Exception):  # a lost scheduler is reported by the call that needs it
                known = self.client.scheduler_info(n_workers=-1)["workers"]
                heartbeats = {address: value["last_seen"] for address, value in known.items()}
                for address in self.addresses():
                    # It may have gone meanwhile. Or it has no nanny, and Dask's own time limit applies.
                    with contextlib.suppress(Exception):
                        if heartbeats.get(address) != earlier.get(address):
                            self._detectors[address].look(heartbeats.get(address))
                        else:
                            self._ask_nanny(address)
                earlier = heartbeats

    def _ask_nanny(self, address: str) -> None:
        """The nanny is the process that restarts a worker. It sees whether a silent one uses the processor."""
        detector = self._detectors[address]
        at_nanny = {"workers": [address], "nanny": True, "callback_timeout": _NANNY_SECONDS}
        try:
            detector.look(self.client.run(_cpu_seconds_of_worker, **at_nanny)[address])
            if detector.stalled:
                self.client.run(_kill_worker, **at_nanny)
        except TimeoutError:  # the whole machine is silent
            detector.look(None)
            if detector.stalled:
                self.client.sync(self.client.scheduler.unregister, address=address, stimulus_id="stalled")


# Dask passes the nanny by the name `dask_worker`. Between two workers, its `pid` is None, which psutil reads as "me".
def _cpu_seconds_of_worker(dask_worker: Any) -> float | None:
    return _stalls.cpu_seconds(pid) if (pid := dask_worker.pid) else None


def _kill_worker(dask_worker: Any) -> None:
    if pid := dask_worker.pid:
        psutil.Process(pid).kill()


class _DaskWorker(Worker):
    """Its actor is called with no task in between. After Ctrl-C, the work of a lost one is done here."""

    def __init__(self, pool: Dask, address: str) -> None:
        super().__init__()
        self.address, self._pool = address, pool
        self._held: Any = None  # the actor lives for as long as this future
        self._actor: Any = None
        self._here = False

    def _ask(self, request: Request) -> bytes | None:
        if self._here:
            return super()._ask(request)
        client = self._pool.client
        # The object's own exceptions come inside the reply, so any other is Dask's way to tell of a loss.
        with contextlib.suppress(Exception), client.as_current():
            if self._actor is None:
                self._held = client.submit(ObjectTable, actor=True, pure=False, workers=[self.address])
                self._actor = self._awaited(self._held)
            reply: bytes | None = self._awaited(self._actor.answer(request))
            return reply
        self._held = self._actor = None
        try:
            self._pool.move(self)
        except Exception as error:
            if not self._pool.stopping():
                raise AdeptError(f"the cluster failed: {error!r:.300}") from None
        self._here = self._pool.stopping()
        return None

    def _awaited(self, future: Any) -> Any:
        polls = 0
        while polls < _POLLS_WHILE_STOPPING:
            with contextlib.suppress(TimeoutError):
                return future.result(timeout=_POLL_EVERY_S)
            polls += self._pool.stopping()
            if not polls and self.address not in self._pool.addresses():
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
