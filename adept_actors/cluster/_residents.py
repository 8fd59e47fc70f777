"""Objects that stay in workers, and outlive them.

The caller keeps a saved copy of each, and the calls that have changed it since. If its worker is lost, the copy moves
into another, and those calls are made again. They are deterministic, so the object ends up exactly as it was.
"""

import pickle
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from adept_actors.cluster._pools import MOST_LOSSES, R, Visit, Worker
from adept_actors.errors import AdeptError

T = TypeVar("T")

# A new copy is saved once the calls since the last are so many, or so many times its size.
_MOST_CALLS, _MOST_GROWTH, _LEAST_BYTES = 2000, 4, 2**20


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


class _Resident:
    def __init__(self, worker: Worker, resident: object) -> None:
        self.traffic = 0
        self._worker, self._key = worker, uuid.uuid4().hex
        self._saved, self._moved_in = _pickled(resident), False
        self._changes: list[bytes] = []

    @property
    def is_due(self) -> bool:
        grown = sum(map(len, self._changes)) > max(_MOST_GROWTH * len(self._saved), _LEAST_BYTES)
        return grown or len(self._changes) > _MOST_CALLS

    def keep(self, saved: bytes) -> None:
        self._saved, self._changes = saved, []

    def start(self, call: bytes) -> None:
        earlier = [] if self._moved_in else self._changes
        self._worker.start(Visit(self._key, None if self._moved_in else self._saved, [*earlier, call]))

    def finish(self, call: bytes, *, changes: bool) -> tuple[Any, Exception | None]:
        losses = 0
        while (reply := self._worker.finish()) is None:
            if (losses := losses + 1) > MOST_LOSSES:
                raise AdeptError("workers keep dying. Is the machine out of memory?")
            self._moved_in = False
            self.start(call)
        self._moved_in = True
        self.traffic += len(call) + len(reply)
        result, error = pickle.loads(reply)
        if changes and error is None:
            self._changes.append(call)
        return result, error


class Residents(Generic[T]):
    """One in each of the first workers. They are known by their places in that list."""

    def __init__(self, workers: Sequence[Worker], residents: Sequence[T]) -> None:
        self._residents = [_Resident(worker, own) for worker, own in zip(workers, residents)]

    def __len__(self) -> int:
        return len(self._residents)

    @property
    def traffic(self) -> list[int]:
        """The bytes that have gone to and from each, in calls and saved copies."""
        return [own.traffic for own in self._residents]

    def call(
        self, method: Callable[..., R], arguments: Mapping[int, tuple[Any, ...]], *, changes: bool
    ) -> list[R]:
        """Calls those that have arguments, all at the same time, and waits. `changes`: the call alters them."""
        calls = []
        for place, own in arguments.items():
            calls.append((resident := self._residents[place], call := _pickled((method, *own))))
            resident.start(call)
        replies = [resident.finish(call, changes=changes) for resident, call in calls]
        for _, error in replies:
            if error is not None:
                raise error
        if changes and any(resident.is_due for resident in self._residents):
            for resident, saved in zip(self._residents, self.call_all(_pickled, changes=False)):
                resident.keep(saved)
        return [result for result, _ in replies]

    def call_all(self, method: Callable[..., R], *, changes: bool) -> list[R]:
        return self.call(method, dict.fromkeys(range(len(self)), ()), changes=changes)
