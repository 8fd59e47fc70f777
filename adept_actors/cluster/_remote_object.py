"""An object that stays in a worker, and outlives it.

The caller keeps a saved copy, and the calls that have changed the object since. If its worker is lost, the copy is sent
to the next, and those calls are made again. They are deterministic, so the object ends up exactly as it was.
"""

import pickle
import threading
import uuid
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from adept_actors.cluster._pools import R, Request, Worker
from adept_actors.errors import AdeptError

T = TypeVar("T")

_MOST_LOSSES = 3  # of workers, during one call
# A new copy is saved once the calls since the last are so many, or so many times its size.
_MOST_CALLS, _MOST_GROWTH, _LEAST_BYTES = 2000, 4, 2**20


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


class RemoteObject(Generic[T]):
    def __init__(self, worker: Worker, obj: T) -> None:
        self.traffic = 0
        """The bytes of the calls and their replies, among which are the saved copies."""
        self._worker, self._key, self._busy = worker, uuid.uuid4().hex, threading.Lock()
        self._saved, self._in_worker = _pickled(obj), False
        self._changes: list[bytes] = []

    def call(self, function: Callable[..., R], *arguments: Any, changes: bool) -> R:
        """Runs `function(obj, *arguments)` in the worker, and waits. `changes`: the call may alter the object."""
        call = _pickled((function, *arguments))
        result: R
        with self._busy:
            result, error = self._outcome(call)
            if changes:  # also if it raised, which it may have done halfway
                self._changes.append(call)
                self._save_if_due()
        if error is not None:
            raise error
        return result

    def _outcome(self, call: bytes) -> Any:
        for _ in range(1 + _MOST_LOSSES):
            if self._in_worker:
                request = Request(self._key, None, [call])
            else:
                request = Request(self._key, self._saved, [*self._changes, call])
            self._in_worker = False  # if the wait is interrupted, the worker's copy is in doubt
            if (reply := self._worker.ask(request)) is not None:
                self._in_worker = True
                self.traffic += len(call) + len(reply)
                return pickle.loads(reply)
        raise AdeptError("workers keep dying or stalling. Is the machine out of memory?")

    def _save_if_due(self) -> None:
        grown = sum(map(len, self._changes)) > max(_MOST_GROWTH * len(self._saved), _LEAST_BYTES)
        if grown or len(self._changes) > _MOST_CALLS:
            saved, error = self._outcome(_pickled((_pickled,)))
            if error is not None:
                raise error
            self._saved, self._changes = saved, []
