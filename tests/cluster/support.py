import os

import pytest

from adept_actors.cluster._pools import Pool, Worker

# Dask leaves its own sockets and futures to the collector.
QUIET_DASK = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def process_id(_):
    return os.getpid()


def worker_lines(caplog):
    records = [own for own in caplog.records if own.name == "adept_actors.workers"]
    assert {own.levelname for own in records} <= {"WARNING"}
    return [own.message for own in records]


def worker_ids(pool):
    if hasattr(pool, "client"):
        return list(pool.client.run(os.getpid).values())
    return [worker._child.process.pid for worker in pool.workers() if worker._child]


class InProcess(Pool):
    """Any number of workers, with every message pickled as usual, and no processes to start."""

    def __init__(self, size):
        self._workers = [Worker() for _ in range(size)]

    def workers(self):
        return self._workers
