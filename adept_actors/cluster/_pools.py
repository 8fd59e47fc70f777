"""Where work is done. The base classes do it in this process; `_processes.py` and `_dask.py` do it elsewhere.

A *task* is a pure function of its arguments, so its place cannot change a result, and a lost one is done again.
A *resident* is an object that stays in one worker's `Lodging`, and is called there.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

R = TypeVar("R")

MOST_LOSSES = 3
"""Of workers in a row, with no work done in between."""


class Visit(NamedTuple):
    """Calls of one resident. All are pickled already, so that the sender can keep them, and count their bytes."""

    key: str
    resident: bytes | None
    """If it is to move in first."""
    calls: Sequence[bytes]
    """Each is a function and its arguments. The resident is put before them."""


class Lodging:
    """Lives in a worker."""

    def __init__(self) -> None:
        self._residents: dict[str, object] = {}

    def receive(self, visit: Visit) -> bytes | None:
        """The last call's result and exception, pickled. None if the resident is not here."""
        if visit.resident is not None:
            self._residents[visit.key] = pickle.loads(visit.resident)
        if visit.key not in self._residents:
            return None
        try:
            for function, *arguments in map(pickle.loads, visit.calls):
                result = function(self._residents[visit.key], *arguments)
        except Exception as error:
            return pickle.dumps((None, error))
        return pickle.dumps((result, None), pickle.HIGHEST_PROTOCOL)


class Worker:
    """Takes one visit at a time."""

    def __init__(self) -> None:
        self._lodging, self._visit = Lodging(), Visit("", None, ())

    def start(self, visit: Visit) -> None:
        self._visit = visit

    def finish(self) -> bytes | None:
        """What `Lodging.receive` returned, or None if the worker was lost. The next visit then goes to another."""
        with ThreadPoolExecutor(1) as thread:  # a resident may run an event loop, and this thread has one
            return thread.submit(self._lodging.receive, self._visit).result()


class Pool:
    def workers(self) -> Sequence[Worker]:
        """The same ones every time. With fewer than two, nothing is spread."""
        return ()

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        """In the order of the tasks."""
        return (function(*task) for task in tasks)
