"""`adept run`: a simulated computer under the controller, with its history."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import trio

from adept_actors.doors._open import open_controller
from adept_actors.messages import Setting
from adept_actors.optimizers._sizing import emulated_seconds, experiment_seconds
from adept_actors.simulation._computer import Sample, SimulatedComputer, World
from adept_actors.simulation._producer import produce
from adept_actors.store._history import History
from adept_actors.topology._model import Topology


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    optimizer: str
    window_rounds: int
    seed: int
    world: World
    optimizer_options: dict[str, Any] = field(default_factory=dict)


class Run:
    def __init__(self, topology: Topology, options: RunOptions) -> None:
        self.topology = topology
        self.options = options
        self.computer = SimulatedComputer(topology, options.world, options.seed)
        self.history = History()
        self.estimates = {parameter.name: parameter.initial for parameter in topology.parameters}

    def go(self, windows: int, on_window: Callable[[Sample], None], stop: Callable[[], bool]) -> None:
        trio.run(self._go, windows, on_window, stop)

    def summary(self) -> dict[str, Any]:
        history, computer, cycle = self.history, self.computer, self.topology.cycle_time_ns
        samples = history.total("samples")
        mean, floor, frozen = (
            history.total(s) / samples if samples else None for s in ("counts", "floor", "frozen")
        )
        return {
            "topology": self.topology.name,
            "simulated": True,
            "optimizer": self.options.optimizer,
            "drift": computer.optima.kinds,
            "windows": computer.windows,
            "rounds": computer.rounds,
            "emulated_seconds": emulated_seconds(computer.rounds, cycle),
            "experiment_seconds": experiment_seconds(computer.rounds, cycle, computer.experiments),
            "zeta_mean": mean,
            "zeta_floor": floor,
            "zeta_frozen": frozen,
            "excess": mean / floor - 1 if mean is not None and floor else None,
            "estimates": self.estimates,
        }

    async def _go(self, windows: int, on_window: Callable[[Sample], None], stop: Callable[[], bool]) -> None:
        options = self.options
        async with open_controller(
            self.topology,
            optimizer=options.optimizer,
            window_rounds=options.window_rounds,
            seed=options.seed,
            optimizer_options=options.optimizer_options,
        ) as controller:

            def record(_: Setting, sample: Sample) -> None:
                self.history.add(
                    {
                        "counts": sample.counts,
                        "samples": sample.samples,
                        "rounds": np.array([sample.rounds]),
                        "estimates": np.fromiter(controller.estimates().values(), float),
                        "optimum": sample.optimum,
                        "floor": sample.floor * sample.samples,
                        "frozen": sample.frozen * sample.samples,
                    }
                )
                on_window(sample)

            await produce(controller, self.computer, windows, record, stop)
            self.estimates = controller.estimates()
