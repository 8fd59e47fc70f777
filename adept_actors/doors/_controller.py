"""The controller, as async callers see it."""

import asyncio

import stim
from numpy.typing import ArrayLike

from adept_actors.doors._desk import Desk, Job, Readings, T
from adept_actors.doors._handover import Handover
from adept_actors.doors._portal import Portal
from adept_actors.messages import Setting

Bits = ArrayLike | bytes


class Controller(Readings):
    """Hands out settings and takes their results. Made by `open_controller`."""

    async def next_setting(self, *, current: ArrayLike | None = None) -> Setting:
        """Reflects every result submitted so far, and never waits for one that is still out.

        `current` is what the hardware holds, if that is not the last setting: `max_step` counts from it.
        """
        return await self._do(self._desk.next_setting(current))

    async def submit(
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
        """Takes the result of a setting. Raises `SubmitError`, and changes nothing, if it is wrong.

        Give `counts` with `rounds`, or `events`, or `measurements` with any `sweep_bits`. Bits have a
        row for each shot: booleans, or uint8 packed as stim packs them.
        """
        data = (counts, rounds, events, measurements, sweep_bits)
        await self._do(self._desk.submit(setting_id, *data, applied, part, parts))

    async def pause(self) -> None:
        """Settings hold no probes until `resume`."""
        await self._do(self._desk.pause(True))

    async def resume(self) -> None:
        await self._do(self._desk.pause(False))

    async def freeze(self, name: str) -> None:
        """Holds the parameters that this name or glob matches at their estimates."""
        await self._do(self._desk.freeze(name, True))

    async def unfreeze(self, name: str) -> None:
        await self._do(self._desk.freeze(name, False))

    async def set_value(self, name: str, value: float) -> None:
        """Sets a parameter's estimate. Tuning goes on from there, unless it is frozen."""
        await self._do(self._desk.set_value(name, value))

    async def error_model(self) -> stim.DetectorErrorModel:
        """A matching graph, estimated from the events of about the last `error_model_shots` shots."""
        return await self._do(self._desk.error_model())

    async def _do(self, job: Job[T]) -> T:
        return await job()


class AsyncioController(Controller):
    def __init__(self, desk: Desk, portal: Portal) -> None:
        super().__init__(desk)
        self._portal = portal
        self._asking = asyncio.Lock()
        self._handover = Handover(desk)

    async def next_setting(self, *, current: ArrayLike | None = None) -> Setting:
        async with self._asking:
            return self._handover.confirm(await self._do(self._handover.ask(current)))

    async def _do(self, job: Job[T]) -> T:
        return await self._portal.call_from_asyncio(job)
