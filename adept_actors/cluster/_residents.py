"""Several remote objects, called at the same time."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from adept_actors.cluster._pools import R, Worker
from adept_actors.cluster._remote_object import RemoteObject

T = TypeVar("T")


class Residents(Generic[T]):
    def __init__(self, workers: Sequence[Worker], objects: Sequence[T]) -> None:
        self._objects = [RemoteObject(worker, own) for worker, own in zip(workers, objects)]

    def __len__(self) -> int:
        return len(self._objects)

    @property
    def traffic(self) -> list[int]:
        return [own.traffic for own in self._objects]

    def call(
        self, method: Callable[..., R], arguments: Mapping[int, tuple[Any, ...]], *, changes: bool
    ) -> list[R]:
        def call_one(place: int) -> R:
            return self._objects[place].call(method, *arguments[place], changes=changes)

        with ThreadPoolExecutor(len(self)) as threads:
            return list(threads.map(call_one, arguments))

    def call_all(self, method: Callable[..., R], *, changes: bool) -> list[R]:
        return self.call(method, dict.fromkeys(range(len(self)), ()), changes=changes)
