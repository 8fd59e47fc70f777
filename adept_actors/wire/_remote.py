"""The client of `adept serve` for trio and asyncio: the blocking one, on a thread of its own."""

import contextlib
import functools
import os
import threading
from collections.abc import AsyncIterator, Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self, TypeVar

from adept_actors._checked import whole_number
from adept_actors.api import (
    READING,
    WAITING,
    Notice,
    Subscription,
    checked_names,
    deliver,
    event_for_threads,
    hands_out_settings,
    offer,
)
from adept_actors.errors import AdeptError, ControllerClosedError
from adept_actors.messages import Floats
from adept_actors.wire._client import BlockingRemoteController, RemoteSubscription, link_to
from adept_actors.wire._link import Link

T = TypeVar("T")


class FedSubscription(Subscription):
    """A thread fills it from the server. It may be awaited, which waits until the server knows of it."""

    def __init__(self, capacity: int, updates: bool) -> None:
        super().__init__(capacity, updates)
        self._started: Future[None]
        self._source: RemoteSubscription | None = None
        self._failure: AdeptError | None = None
        self._ended = False

    def __await__(self) -> Generator[Any, None, Self]:
        yield from _ended(self._started).__await__()
        self._started.result()
        return self

    async def __anext__(self) -> Notice:
        try:
            return await super().__anext__()
        except StopAsyncIteration:
            if self._failure:
                raise self._failure from None
            raise

    def close(self) -> None:
        self._ended = True
        super().close()
        if self._source is not None:
            self._source.close()

    def _start(self, open_source: Callable[[], RemoteSubscription]) -> None:
        try:
            self._source = open_source()
        except AdeptError as error:
            self._failure = error
            self.close()
            raise
        threading.Thread(target=self._feed, args=[self._source], name="adept-notices", daemon=True).start()

    def _feed(self, source: RemoteSubscription) -> None:
        counted = 0
        try:
            for notice in () if self._ended else source:
                with self._lock:
                    self.dropped, counted = self.dropped + source.dropped - counted, source.dropped
                deliver(self, notice)
        except AdeptError as error:
            self._failure = error
        finally:
            self.close()


class RemoteController:
    """The calls of `Controller`, on a server, and each of them awaited. Made by `open_remote_controller`."""

    checks: tuple[str, ...]
    """The names of the checks, in the order of `counts`."""
    parameters: tuple[str, ...]
    """The names of the parameters, in the order of a setting's `values`."""
    circuits: tuple[str, ...]
    """The names of the circuits, if the topology names several."""

    def __init__(self, link: Link) -> None:
        self._link, self._worker = link, ThreadPoolExecutor(1, "adept-client")
        self._client: BlockingRemoteController
        self._subscriptions: list[FedSubscription] = []
        self._held: Floats | None = None  # of the last setting that reached the caller
        self._missed_one = False

    def subscribe(
        self, *, capacity: int = 256, updates: bool = True, checks: Iterable[str] | None = None
    ) -> FedSubscription:
        """As `Controller.subscribe`. Await the `Subscription` itself to be sure that the server knows of it."""
        subscription = FedSubscription(whole_number(capacity, "capacity", 1, 2**24), updates)
        names = None if checks is None else [self.checks[n] for n in checked_names(checks, self.checks)]
        open_source = functools.partial(
            self._client.subscribe, capacity=capacity, updates=updates, checks=names
        )
        subscription._started = self._submit(lambda: subscription._start(open_source))
        self._subscriptions = [
            *(subscription for subscription in self._subscriptions if not subscription._ended),
            subscription,
        ]
        return subscription

    if TYPE_CHECKING:

        def __getattr__(self, call: str) -> Callable[..., Any]: ...

    def _submit(self, job: Callable[[], T]) -> Future[T]:
        if self._link.closed:
            raise ControllerClosedError("the connection is closed.")
        return self._worker.submit(job)

    async def _call(self, job: Callable[[], T]) -> T:
        """A cancelled call takes effect whole or not at all."""
        cancelled = threading.Event()

        def carry_out() -> T:
            self._link.given_up = cancelled.is_set
            return job()

        future = self._submit(carry_out)
        try:
            await _ended(future)
        except BaseException:
            cancelled.set()
            future.cancel()
            raise
        return future.result()

    def _close(self) -> None:
        self._link.close()
        for subscription in self._subscriptions:
            subscription.close()
        self._worker.shutdown(wait=False)


async def _ended(future: Future[Any]) -> None:
    event, wake = event_for_threads()

    def done(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the event loop has ended
            wake()

    future.add_done_callback(done)
    await event.wait()


def _awaited(call: Callable[..., Any]) -> Any:
    blocking = getattr(BlockingRemoteController, call.__name__)

    async def method(self: RemoteController, /, *arguments: Any, **keywords: Any) -> Any:
        return await self._call(lambda: blocking(self._client, *arguments, **keywords))

    async def handing_out(self: RemoteController, /, *arguments: Any, **keywords: Any) -> Any:
        def job(missed_one: bool = self._missed_one, held: Floats | None = self._held) -> Any:
            if missed_one:
                self._client._take_back(held)
            return blocking(self._client, *arguments, **keywords)

        try:
            handed_out = await self._call(job)
        except BaseException:
            self._missed_one = True
            raise
        last = handed_out[-1] if isinstance(handed_out, list) else handed_out
        self._held, self._missed_one = last.values, False
        return handed_out

    return handing_out if hands_out_settings(call) else method


offer(RemoteController, WAITING | READING, _awaited)


@contextlib.asynccontextmanager
async def open_remote_controller(
    address: str,
    *,
    token: str | None = None,
    tls_ca: str | os.PathLike[str] | None = None,
    timeout_s: float = 30,
) -> AsyncIterator[RemoteController]:
    """Connects to `adept serve` for the length of an `async with` block, under trio or asyncio.

    It gives the calls of `Controller`, and the names of the chip's `checks`, `parameters` and `circuits`. Await
    every call but `subscribe`, even those that only read, since each goes to the server.

    Args:
        address: "HOST:PORT" or "unix:PATH".
        token: The server's token, if it has one.
        tls_ca: The file of a certificate to trust. TLS is used if this is given, and always beyond loopback.
        timeout_s: How long to keep reconnecting after a break, before `WireError` is raised.
    """
    controller = RemoteController(link := link_to(address, token, tls_ca, timeout_s))
    try:
        client = controller._client = await controller._call(lambda: BlockingRemoteController(link))
        controller.checks, controller.parameters = client.checks, client.parameters
        controller.circuits = client.circuits
        yield controller
    finally:
        controller._close()
