"""The controller, as scripts and notebooks see it."""

import atexit
import threading
from collections.abc import Callable
from typing import Any, Self

from adept_actors.api._calls import WAITING, Job, LocalCalls, T, hands_out_settings, offer
from adept_actors.api._core import ControllerCore
from adept_actors.api._held_values import HeldValues
from adept_actors.api._threaded import ThreadedRunner
from adept_actors.topology import Topology


class BlockingController(LocalCalls):
    """Has every call of `Controller`, without `await`. Made by `open_blocking_controller`.

    Any thread may call it.
    """

    def __init__(self, core: ControllerCore) -> None:
        super().__init__(core)
        self._runner, self._held, self._asking = ThreadedRunner(core), HeldValues(core), threading.Lock()
        atexit.register(self.close)

    def close(self) -> None:
        """Stops the controller, and saves its run folder. Leaving a `with` block does the same."""
        atexit.unregister(self.close)
        self._runner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _blocking(call: Callable[..., Job[T]]) -> Any:
    def method(self: BlockingController, /, *arguments: Any, **keywords: Any) -> T:
        return self._runner.call(call(self, *arguments, **keywords))

    def handing_out(self: BlockingController, /, *arguments: Any, **keywords: Any) -> T:
        with self._asking:
            return self._held.confirm(self._runner.call(self._held.job(call, self, *arguments, **keywords)))

    return handing_out if hands_out_settings(call) else method


offer(BlockingController, WAITING, _blocking)


def open_blocking_controller(topology: Topology, **options: Any) -> BlockingController:
    """Returns a `BlockingController`, for scripts and notebooks.

    It takes the arguments of `open_controller`. Use it in a `with` block, or call `close()` when you are done.
    """
    return BlockingController(ControllerCore(topology, **options))
