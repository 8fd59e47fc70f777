"""Subscriptions to updates and alarms. The actors only append, so no subscriber can hold them up."""

import asyncio
import contextlib
import functools
import threading
from collections import deque
from collections.abc import Callable
from typing import Self

import sniffio
import trio

from adept_actors.actors import ActorSystem
from adept_actors.control import Window
from adept_actors.messages import Alarm, Update

Notice = Alarm | Update


def event_for_threads() -> tuple[trio.Event | asyncio.Event, Callable[[], object]]:
    """An event of the running library, and a function by which any thread can set it."""
    if sniffio.current_async_library() == "trio":
        event = trio.Event()
        return event, functools.partial(trio.lowlevel.current_trio_token().run_sync_soon, event.set)
    other = asyncio.Event()
    return other, functools.partial(asyncio.get_running_loop().call_soon_threadsafe, other.set)


class Subscription:
    """Iterate with `async for` or `for`, or call `poll()`. It ends when it or its controller closes.

    Alarms come first, and updates never push them out. Past the capacity, the oldest are dropped.
    """

    def __init__(self, capacity: int, updates: bool) -> None:
        self.dropped = 0
        self._wants_updates = updates
        self._alarms: deque[Notice] = deque(maxlen=capacity)
        self._updates: deque[Notice] = deque(maxlen=capacity)
        self._closed = False
        self._lock = threading.RLock()
        self._wakers: list[Callable[[], object]] = []

    def poll(self) -> list[Notice]:
        """Everything that is waiting. Never blocks."""
        return list(iter(self._take, None))

    def close(self) -> None:
        """Ends the subscription. What is already waiting can still be read."""
        with self._lock:
            self._closed = True
            self._wake()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Notice:
        while self._may_yield():
            arrived = threading.Event()
            self._when_ready(arrived.set)
            arrived.wait()
            if notice := self._take():
                return notice
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Notice:
        while self._may_yield():
            await self._ready()
            if notice := self._take():
                return notice
        raise StopAsyncIteration

    async def _ready(self) -> None:
        arrived, waker = event_for_threads()
        self._when_ready(waker)
        try:
            await arrived.wait()
        finally:
            with self._lock, contextlib.suppress(ValueError):
                self._wakers.remove(waker)

    def _may_yield(self) -> bool:
        return not self._closed or bool(self._alarms or self._updates)

    def _when_ready(self, waker: Callable[[], object]) -> None:
        with self._lock:
            self._wakers.append(waker)
            if self._closed or self._alarms or self._updates:
                self._wake()

    def _take(self) -> Notice | None:
        with self._lock:
            queue = self._alarms or self._updates
            return queue.popleft() if queue else None

    def _put(self, notice: Notice) -> None:
        with self._lock:
            queue = self._alarms if isinstance(notice, Alarm) else self._updates
            self.dropped += len(queue) == queue.maxlen
            queue.append(notice)
            self._wake()

    def _wake(self) -> None:
        while self._wakers:
            with contextlib.suppress(RuntimeError):  # the subscriber's event loop has ended
                self._wakers.pop()()


def deliver(subscription: Subscription, notice: Notice) -> None:
    """For a client, whose notices come from a server."""
    subscription._put(notice)


class Publisher:
    def __init__(self, system: ActorSystem) -> None:
        self._system = system
        self.from_opening: list[Alarm] = []
        """Raised before anyone could subscribe."""
        self._subscriptions: list[Subscription] = []
        self._lock = threading.Lock()
        system.listeners.append(self._publish)

    def subscribe(self, capacity: int, updates: bool) -> Subscription:
        subscription = Subscription(capacity, updates)
        with self._lock:
            self._subscriptions = [*(s for s in self._subscriptions if not s._closed), subscription]
        for alarm in self.from_opening if not self._system.results.issued else ():
            subscription._put(alarm)
        if self._system.closed:
            subscription.close()
        return subscription

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()

    def announce(self, alarm: Alarm) -> None:
        """From any thread."""
        self._publish(None, [], [alarm])

    def _publish(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        update = None
        for subscription in self._subscriptions:
            if subscription._closed:
                continue
            for alarm in alarms:
                subscription._put(alarm)
            if changed and subscription._wants_updates:
                update = update or self._update(window, changed)
                subscription._put(update)

    def _update(self, window: Window | None, changed: list[int]) -> Update:
        tuning = self._system.tuning
        names = (tuning.topology.parameters[index].name for index in changed)
        setting_id = window.setting.id if window else tuning.planner.next_id - 1
        return Update(setting_id, dict(zip(names, tuning.planner.shown_estimates[changed].tolist())))
