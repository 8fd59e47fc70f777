"""The controller, as scripts and notebooks see it."""

import atexit
import threading
from typing import Any, Self

import stim
from numpy.typing import ArrayLike

from adept_actors.doors._controller import Bits
from adept_actors.doors._desk import Desk, Readings
from adept_actors.doors._handover import Handover
from adept_actors.doors._portal import Portal
from adept_actors.messages import Setting
from adept_actors.topology._model import Topology


class BlockingController(Readings):
    """`Controller` without `await`. Made by `open_blocking_controller`. Any thread may call it."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._asking = threading.Lock()
        self._handover = Handover(desk)
        self._portal = Portal(desk)
        atexit.register(self.close)

    def next_setting(self, *, current: ArrayLike | None = None) -> Setting:
        with self._asking:
            return self._handover.confirm(self._portal.call(self._handover.ask(current)))

    def submit(
        self,
        setting_id: int,
        *,
        counts: ArrayLike | None = None,
        rounds: ArrayLike | None = None,
        events: Bits | None = None,
        measurements: Bits | None = None,
        sweep_bits: Bits | None = None,
        applied: ArrayLike | None = None,
        part: int | None = None,
        parts: int | None = None,
    ) -> None:
        data = (counts, rounds, events, measurements, sweep_bits)
        self._portal.call(self._desk.submit(setting_id, *data, applied, part, parts))

    def pause(self) -> None:
        self._portal.call(self._desk.pause(True))

    def resume(self) -> None:
        self._portal.call(self._desk.pause(False))

    def freeze(self, name: str) -> None:
        self._portal.call(self._desk.freeze(name, True))

    def unfreeze(self, name: str) -> None:
        self._portal.call(self._desk.freeze(name, False))

    def set_value(self, name: str, value: float) -> None:
        self._portal.call(self._desk.set_value(name, value))

    def error_model(self) -> stim.DetectorErrorModel:
        return self._portal.call(self._desk.error_model())

    def close(self) -> None:
        atexit.unregister(self.close)
        self._portal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_blocking_controller(topology: Topology, **options: Any) -> BlockingController:
    """Takes the arguments of `open_controller`. Use it in a `with` block, or call `close()`."""
    return BlockingController(Desk(topology, **options))
