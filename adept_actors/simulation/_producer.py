"""The producer actor: plays the hardware, and tells the controller only what a lab could."""

from collections.abc import Awaitable, Callable

from adept_actors.api import Controller, CountedEvents, trust_zeta
from adept_actors.messages import Setting
from adept_actors.simulation._computer import ComputerCore, Sample


async def produce(
    controller: Controller,
    computer: ComputerCore,
    windows: float,
    on_window: Callable[[Setting, Sample], object],
    stop: Callable[[], bool] = lambda: False,
    on_rest: Callable[[], Awaitable[object]] | None = None,
) -> None:
    """Runs until the computer has done `windows` windows in all, or `stop()` is true at the end of a batch.

    `on_rest` is called whenever no setting is in flight.
    """
    await trust_zeta(controller)
    while computer.windows < windows and not stop():
        size = computer.batch_until(windows)
        for setting in await controller.next_settings(size, circuit=computer.next_circuit):
            sample = computer.run(setting.values, setting.rounds, setting.circuit)
            await controller.submit(
                setting.id, events=CountedEvents(sample.counts, sample.samples, sample.pairs)
            )
            on_window(setting, sample)
        if on_rest:
            await on_rest()
