"""The simulated computer: runs a setting, and knows the truth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.cluster import Pool
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import emulated_seconds
from adept_actors.simulation._device import Device
from adept_actors.simulation._disturbances import Disturbances
from adept_actors.simulation._drift import Optima
from adept_actors.simulation._logical import LogicalCounter
from adept_actors.simulation._rates import FLOOR, FROZEN, SHARED, TUNED, Rates
from adept_actors.simulation._samplers import StimSampler
from adept_actors.simulation._statistical import StatisticalSampler
from adept_actors.topology import LoadedTopology, validate

_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, kw_only=True)
class World:
    """Choices about the simulated computer that override the file's `[simulation]`."""

    drift: str | None = None
    detune: float | None = None
    continuous: bool = False
    sampler: str = "stim"
    logical_shots: int = 0
    """Decoded beside each window, for each case."""
    decoder: str = "pymatching"
    steer_decoder: bool = False
    batch: int = 1
    """How many settings are uploaded together."""
    judge_traces: bool = True
    """False for a run of format 1, which took the numbers of any trace as offsets, and goes on as it began."""


class Sample(NamedTuple):
    counts: Ints
    samples: Ints
    """Of each check; the `rounds` of `submit`."""
    rounds: int
    optimum: Floats
    floor: Floats
    frozen: Floats
    """The exact ζ of each check, had the parameters stayed at their initial values."""
    logical: Ints
    """The logical errors of each case, if they are counted."""


class ComputerCore(Stateful):
    _RECORD = Record(
        "computer",
        1,
        windows="windows",
        rounds="rounds",
        experiments="experiments",
        optima="optima",
        disturbances="_disturbances",
        sampler="_sampler",
        logical="logical",
    )

    def __init__(self, topology: LoadedTopology, world: World, seed: int, pool: Pool | None = None) -> None:
        table = validate({**topology.document, "parameter": []}, topology.origin).simulation
        if world.detune is not None:
            table = table.model_copy(update={"detune": world.detune})
        self.device = Device(topology, table, continuous=world.continuous)
        self.optima = Optima(topology, self.device, table, world.drift, seed, not world.judge_traces)
        self._disturbances = Disturbances(table.event, self.device, seed)
        experiment = self.device.experiment
        self._sampler: StimSampler | StatisticalSampler
        if world.sampler == "stim":
            self._sampler, shared = StimSampler(experiment, seed, pool or Pool()), None
        else:
            self._sampler = StatisticalSampler(experiment, seed)
            shared = self._sampler.shared
        self._rates = Rates(self.device, self._disturbances.strengths, shared)
        self.logical = None
        if world.logical_shots:
            self.logical = LogicalCounter(
                self.device, world.logical_shots, world.decoder, world.steer_decoder, seed
            )
        self.batch, self._grid = world.batch, topology.grid
        self._initial = np.array([parameter.initial for parameter in topology.parameters])
        self._cycle_time_ns = topology.cycle_time_ns
        self.windows = self.rounds = self.experiments = 0

    def run(self, values: Floats, rounds: int) -> Sample:
        """Runs whole shots or segments, so perhaps a few more rounds than asked for."""
        experiment = self.device.experiment
        shots = -(-rounds // experiment.rounds)
        rounds = shots * experiment.rounds
        start, seconds = (
            emulated_seconds(self.rounds, self._cycle_time_ns),
            emulated_seconds(rounds, self._cycle_time_ns),
        )
        optimum = self.optima.advance(self.windows, start, seconds)
        levels = self._disturbances.advance(self.windows, start, seconds)
        errors = (
            np.array([self._grid.nearest(self._initial, optimum), self._grid.nearest(values, optimum)])
            - optimum
        )
        if isinstance(self._sampler, StimSampler):
            rates = self._rates.of(errors[:1], levels)
            counts = self._sampler.sample(self._strengths(errors[1], levels), shots, self.windows)
        else:
            rates = self._rates.of(errors, levels)
            counts = self._sampler.sample(rates[TUNED], rates[SHARED], shots, self.windows)
        logical = _NONE
        if self.logical:
            logical = self.logical.count(
                [self._strengths(own, levels) for own in (*errors, 0 * optimum)], self.windows
            )
        self.windows += 1
        self.rounds += rounds
        self.experiments = 1 if experiment.continuous else self.experiments + shots
        return Sample(
            counts, experiment.samples * shots, rounds, optimum, rates[FLOOR], rates[FROZEN], logical
        )

    def _strengths(self, errors: Floats, levels: Floats | None) -> Floats:
        strengths = self.device.strengths(errors)
        return strengths if levels is None else strengths + self._disturbances.strengths @ levels
