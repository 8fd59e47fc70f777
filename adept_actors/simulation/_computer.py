"""The simulated computer: runs a setting, and knows the truth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import State, Stateful
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers._sizing import emulated_seconds
from adept_actors.simulation._device import Device
from adept_actors.simulation._drift import Optima
from adept_actors.simulation._mishaps import Mishaps
from adept_actors.simulation._samplers import StimSampler
from adept_actors.simulation._statistical import StatisticalSampler
from adept_actors.topology._model import Topology
from adept_actors.topology._schema import validate


@dataclass(frozen=True, kw_only=True)
class World:
    """Choices about the simulated computer that override the file's `[simulation]`."""

    drift: str | None = None
    detune: float | None = None
    continuous: bool = False
    sampler: str = "stim"


class Sample(NamedTuple):
    counts: Ints
    samples: Ints
    """Of each check; the `rounds` of `submit`."""
    rounds: int
    optimum: Floats
    floor: Floats
    frozen: Floats
    """The exact ζ of each check, had the parameters stayed at their initial values."""
    strengths: tuple[Floats, Floats, Floats]
    """Of the error channels: frozen, as run, and perfectly calibrated."""


class SimulatedComputer(Stateful):
    _SAVED = ("windows", "rounds", "experiments")

    def __init__(self, topology: Topology, world: World, seed: int) -> None:
        table = validate(topology._document, topology._origin).simulation
        if world.detune is not None:
            table = table.model_copy(update={"detune": world.detune})
        self.device = Device(topology, table, continuous=world.continuous)
        self.optima = Optima(topology, self.device, table, world.drift, seed)
        self._mishaps = Mishaps(table.event, self.device, seed)
        self._sampler = (StimSampler if world.sampler == "stim" else StatisticalSampler)(
            self.device.experiment, seed
        )
        self._initial = np.array([parameter.initial for parameter in topology.parameters])
        self._cycle_time_ns = topology.cycle_time_ns
        self.windows = self.rounds = self.experiments = 0

    def run(self, values: Floats, rounds: int) -> Sample:
        """Runs whole shots or segments, so perhaps a few more rounds than asked for."""
        device, experiment = self.device, self.device.experiment
        shots = -(-rounds // experiment.rounds)
        rounds = shots * experiment.rounds
        start, seconds = (emulated_seconds(r, self._cycle_time_ns) for r in (self.rounds, rounds))
        optimum = self.optima.advance(self.windows, start, seconds)
        tuned, frozen = device.strengths(values - optimum), device.strengths(self._initial - optimum)
        perfect, floor = device.base, device.floor
        if (added := self._mishaps.advance(self.windows, start, seconds)) is not None:
            tuned, frozen, perfect = tuned + added, frozen + added, perfect + added
            floor = experiment.zeta(perfect)
        counts = self._sampler.sample(tuned, shots, self.windows)
        self.windows += 1
        self.rounds += rounds
        self.experiments = 1 if experiment.continuous else self.experiments + shots
        return Sample(
            counts,
            experiment.samples * shots,
            rounds,
            optimum,
            floor,
            experiment.zeta(frozen),
            (frozen, tuned, perfect),
        )

    def state(self) -> State:
        return {
            **super().state(),
            "optima": self.optima.state(),
            "mishaps": self._mishaps.state(),
            "sampler": self._sampler.state(),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.optima.restore(state["optima"])
        self._mishaps.restore(state["mishaps"])
        self._sampler.restore(state["sampler"])
