"""A short simulated run, with every window kept in memory."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import trio

from adept_actors._choices import USUAL_WINDOW_ROUNDS
from adept_actors.api import open_controller
from adept_actors.messages import Floats, Setting
from adept_actors.optimizers import Factory
from adept_actors.simulation import ComputerCore, Sample, World, produce
from adept_actors.topology import LoadedTopology, assemble


@dataclass(frozen=True)
class Trace:
    """Arrays of windows by checks, or windows by parameters."""

    zeta: Floats
    samples: Floats
    floor: Floats
    frozen: Floats
    values: Floats
    estimates: Floats
    optimum: Floats

    def mean(self, zeta: Floats, start: int = 0) -> float:
        return float(np.average(zeta[start:], weights=self.samples[start:]))

    def excess(self, start: int = 0) -> float:
        return self.mean(self.zeta, start) / self.mean(self.floor, start) - 1


def trace(
    topology: LoadedTopology,
    optimizer: str | Factory,
    *,
    windows: int,
    window_rounds: int = USUAL_WINDOW_ROUNDS,
    seed: int = 0,
    world: World | None = None,
    options: Mapping[str, Any] | None = None,
    told: LoadedTopology | None = None,
) -> Trace:
    """`told` is the topology as the controller gets it, if that is not the simulated one."""
    computer = ComputerCore(topology, world or World(), seed)
    rows: list[tuple[Any, ...]] = []

    async def run() -> None:
        async with open_controller(
            told or topology,
            optimizer=optimizer,
            window_rounds=window_rounds,
            seed=seed,
            optimizer_options=options,
        ) as controller:

            def keep(setting: Setting, sample: Sample) -> None:
                zeta = sample.counts / np.maximum(sample.samples, 1)
                estimates = np.fromiter(controller.estimates().values(), float)
                rows.append(
                    (
                        zeta,
                        sample.samples,
                        sample.floor,
                        sample.frozen,
                        setting.values,
                        estimates,
                        sample.optimum,
                    )
                )

            await produce(controller, computer, windows, keep)

    trio.run(run)
    return Trace(*(np.array(column, dtype=float) for column in zip(*rows)))


def simulating(topology: LoadedTopology, **simulation: Any) -> LoadedTopology:
    """The same chip, with these keys of `[simulation]` replaced."""
    document = copy.deepcopy(dict(topology.document))
    document["simulation"] = {**document.get("simulation", {}), **simulation}
    return assemble(document, topology.origin, topology.codes, topology.files)
