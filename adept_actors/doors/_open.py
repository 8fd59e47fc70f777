"""`open_controller`."""

import contextlib
import os
from collections.abc import AsyncIterator, Mapping
from typing import Any

import sniffio

from adept_actors.doors._controller import AsyncioController, Controller
from adept_actors.doors._desk import Desk
from adept_actors.doors._portal import Portal
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER
from adept_actors.store._recorder import DEFAULT_DISK_MB
from adept_actors.topology._model import Topology


@contextlib.asynccontextmanager
async def open_controller(
    topology: Topology,
    *,
    optimizer: str | Factory = DEFAULT_OPTIMIZER,
    window_rounds: int = 48_000,
    seed: int = 0,
    optimizer_options: Mapping[str, Any] | None = None,
    discover: bool = False,
    folder: str | os.PathLike[str] | None = None,
    resume: bool = False,
    disk_mb: float = DEFAULT_DISK_MB,
    error_model_shots: int | None = None,
) -> AsyncIterator[Controller]:
    """Runs the actors that tune `topology` for the length of an `async with` block, in trio or asyncio."""
    desk = Desk(
        topology,
        optimizer=optimizer,
        window_rounds=window_rounds,
        seed=seed,
        optimizer_options=optimizer_options,
        discover=discover,
        folder=folder,
        resume=resume,
        disk_mb=disk_mb,
        error_model_shots=error_model_shots,
    )
    if sniffio.current_async_library() == "trio":
        async with desk.running():
            yield Controller(desk)
    else:
        portal = Portal(desk)
        try:
            yield AsyncioController(desk, portal)
        finally:
            # Blocks the loop for a moment. An await here could be cancelled, and leave the thread behind.
            portal.close()
