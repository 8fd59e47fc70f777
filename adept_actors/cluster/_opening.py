"""Opens the pool that `--workers` and `--cluster` ask for."""

import contextlib
import inspect
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator

from adept_actors.cluster._dask import Dask, open_dask
from adept_actors.cluster._pools import Pool
from adept_actors.cluster._processes import NO_MAIN_GUARD, Processes


@contextlib.contextmanager
def open_pool(
    workers: int | None, cluster: str | None, stopping: Callable[[], bool] = lambda: False
) -> Iterator[Pool]:
    if (cluster == "local" or (workers or 1) > 1) and getattr(
        multiprocessing.current_process(), "_inheriting", False
    ):
        os._exit(NO_MAIN_GUARD)  # a worker that is still importing the script; its parent explains
    if cluster == "local" and not _has_main_guard():  # Dask would only say that its workers did not start
        with contextlib.closing(Processes(1)) as trial:
            list(trial.map(os.getpid, [()]))
    if cluster is not None:
        with open_dask(workers, cluster) as client, contextlib.closing(Dask(client, stopping)) as dask:
            yield dask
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
