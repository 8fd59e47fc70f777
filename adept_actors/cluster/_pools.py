"""Where work is done. The base classes do it in this process; `_processes.py` and `_dask.py` do it elsewhere."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

R = TypeVar("R")


class Request(NamedTuple):
    """Calls of one object. All are pickled already, so that the sender can keep them, and count their bytes."""

    key: str
    saved: bytes | None
    """The object, unless the worker has it already."""
    calls: Sequence[bytes]
    """Each is a function and its arguments. The object is put before them."""


class ObjectTable:
    """The objects that one worker holds."""

    def __init__(self) -> None:
        self._objects: dict[str, object] = {}

    def answer(self, request: Request) -> bytes | None:
        """The last call's result and exception, pickled. None if the object is not here."""
        if request.saved is not None:
            self._objects[request.key] = pickle.loads(request.saved)
        if request.key not in self._objects:
            return None
        outcome: tuple[object, Exception | None]
        for call in request.calls:
            try:
                function, *arguments = pickle.loads(call)
                outcome = function(self._objects[request.key], *arguments), None
            except Exception as error:
                outcome = None, error
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)


class Worker:
    """Any thread may ask it. It answers one request at a time."""

    def __init__(self) -> None:
        self._table, self._busy = ObjectTable(), threading.Lock()

    def ask(self, request: Request) -> bytes | None:
        """What `ObjectTable.answer` returned, or None if the worker was lost. An empty one then takes its place."""
        with self._busy:
            return self._ask(request)

    def _ask(self, request: Request) -> bytes | None:
        return self._table.answer(request)


class Pool:
    def workers(self) -> Sequence[Worker]:
        """The same ones every time. With fewer than two, nothing is spread."""
        return ()

    def map(self, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> Iterator[R]:
        """In the order of the tasks. The function must be pure, since a task whose worker is lost is done again."""
        return (function(*task) for task in tasks)
