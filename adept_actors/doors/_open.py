"""`open_controller`."""

import contextlib
from collections.abc import AsyncIterator, Mapping
from typing import Any

from adept_actors._checked import whole_number
from adept_actors.actors._results import MAX_ROUNDS
from adept_actors.actors._system import ActorSystem
from adept_actors.doors._controller import Controller
from adept_actors.errors import InputError
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER, factory_for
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
) -> AsyncIterator[Controller]:
    """Runs the actors that tune `topology`, for the length of an `async with` block."""
    if not isinstance(topology, Topology):
        raise InputError(f"topology must come from load_topology(), but is {topology!r:.60}.")
    system = ActorSystem(
        topology,
        factory_for(optimizer, optimizer_options or {}),
        whole_number(window_rounds, "window_rounds", 1, MAX_ROUNDS),
        whole_number(seed, "seed", most=2**64 - 1),
        discover,
    )
    async with system.running():
        yield Controller(system)
