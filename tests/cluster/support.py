import os

import pytest

from adept_actors.cluster._pools import Pool, Worker

# Dask leaves its own sockets and futures to the collector.
QUIET_DASK = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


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
