"""The simulated computer: runs a setting, and knows the truth."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray

from adept_actors._state import ByCircuit, State, Stateful
from adept_actors.circuits import in_full
from adept_actors.cluster import Pool
from adept_actors.errors import InputError
from adept_actors.messages import Bytes, Floats, Ints
from adept_actors.optimizers import EXPERIMENT_OVERHEAD_SECONDS, emulated_seconds
from adept_actors.simulation._device import Circuit, Device
from adept_actors.simulation._disturbances import Disturbances
from adept_actors.simulation._drift import Optima
from adept_actors.simulation._experiment import Template
from adept_actors.simulation._logical import LogicalCounter
from adept_actors.simulation._random import derived_seed, stream
from adept_actors.simulation._rates import FLOOR, FROZEN, SHARED, TUNED, Rates
from adept_actors.simulation._recalibration import Recalibrations
from adept_actors.simulation._samplers import StimSampler, probabilities
from adept_actors.simulation._span import Span
from adept_actors.simulation._statistical import StatisticalSampler
from adept_actors.simulation._statistical_pairs import PairSampler
from adept_actors.topology import LoadedTopology, validate

_NONE = np.zeros(0, dtype=np.int64)
_COUNTERS = ("windows", "rounds", "experiments", "wall_s")
_MOST_EVENT_BITS = 2**33  # a gigabyte
_LEAST_SHOTS = 256  # stim simulates about so many, however few are asked for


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
    upload_s: float = 0.0
    """The pause before each batch."""
    reset_s: float = EXPERIMENT_OVERHEAD_SECONDS
    """What each shot takes besides its rounds."""
    recalibrate_s: Sequence[float] = ()
    """The intervals of the rivals that are recalibrated, by the wall clock."""
    wall_clock: bool = True
    """False in a run that began before format 4. Its traces play in device time."""
    circuits: Sequence[str] = ()
    """The names of those that take turns, batch by batch. By default all."""
    pairs: bool = True
    """Whether the pairs of `Code.signals` are counted too."""


class Sample(NamedTuple):
    counts: Ints
    samples: Ints
    """Of each check; the `rounds` of `submit`."""
    rounds: int
    optimum: Floats
    floor: Floats
    frozen: Floats
    """The exact ζ of each check, had the parameters stayed at their initial values."""
    recalibrated: Floats
    """The events that each recalibrated rival would have had, in all checks together."""
    wall_s: float
    """Since the window before ended."""
    logical: Ints
    """The logical errors of each case, if they are counted."""
    pairs: Ints | None
    """As `pair_counts` gives them. None if they are not asked for, or the circuit has none or too many."""
    exact: Floats | None = None
    """The ζ that the statistical sampler drew the counts from."""

    def totals(self) -> Floats:
        """Over all checks: the samples, the events, and the events expected at the floor and when frozen."""
        samples = self.samples
        return np.array([samples.sum(), self.counts.sum(), self.floor @ samples, self.frozen @ samples])


class _Player(Stateful):
    """Plays one circuit."""

    def __init__(
        self, device: Device, circuit: Circuit, events: Floats, world: World, seed: int, pool: Pool
    ) -> None:
        experiment = self.experiment = circuit.experiment
        self.picking = circuit.picking
        self.sampler: StimSampler | StatisticalSampler
        pairs = experiment.pairs() if world.pairs else None
        if world.sampler == "stim":
            self.sampler, shared = StimSampler(experiment, pairs, seed, pool), None
        else:
            self.sampler = PairSampler(experiment, pairs) if pairs else StatisticalSampler(experiment)
            shared = self.sampler.shared
        self.rates = Rates(device, circuit, events, shared)

    def state(self) -> State:
        return self.sampler.state()

    def restore(self, state: State) -> None:
        self.sampler.restore(state)

    @functools.cached_property
    def template_in_full(self) -> Template:
        return self.experiment.template(observables=True, repeats=in_full)

    @functools.cached_property
    def rounds_in_full(self) -> int:
        left_out = np.bincount(self.experiment.code.check_of_detector) - self.experiment.samples
        return self.experiment.rounds + int(left_out.max())


@dataclass(init=False, eq=False)
class ComputerCore(Stateful):
    optima: Optima
    _disturbances: Disturbances
    _recalibrations: Recalibrations
    _players: ByCircuit[_Player]
    wall_s: float = 0.0
    windows: int = 0
    rounds: int = 0
    experiments: int = 0
    logical: LogicalCounter | None = None

    def __init__(self, topology: LoadedTopology, world: World, seed: int, pool: Pool | None = None) -> None:
        table = validate({**topology.document, "parameter": []}, topology.origin).simulation
        if world.detune is not None:
            table = table.model_copy(update={"detune": world.detune, "start_excess": 0})
        self.device = Device(topology, table, continuous=world.continuous)
        self.optima = Optima(topology, self.device, table, world.drift, seed)
        self._disturbances = Disturbances(table.event, self.device, seed)
        self._recalibrations = Recalibrations(world.recalibrate_s)
        self._states_wall_time = table.clock == "wall"
        self.drifts_by_wall_clock = self._states_wall_time or bool(world.wall_clock and self.optima.trace_s)
        self._world = world = dataclasses.replace(world, pairs=world.pairs and topology.codes is not None)
        self._players = ByCircuit(
            lambda n: _Player(
                self.device,
                self.device.circuits[n],
                self._disturbances.strengths,
                world,
                seed,
                pool or Pool(),
            )
        )
        self._topology, self._names = topology, world.circuits or topology.circuits
        for name in self._names:
            topology.circuit_number(name)
        if world.logical_shots:
            self.logical = LogicalCounter(
                self.device,
                world.logical_shots,
                world.decoder,
                world.steer_decoder,
                world.recalibrate_s,
                seed,
            )
        self.batch, self._grid = world.batch, topology.grid
        self._initial = np.array([parameter.initial for parameter in topology.parameters])
        self._cycle_time_ns = topology.cycle_time_ns
        self._has_circuit, self._seed = topology.codes is not None, seed

    def record(self) -> State:
        """What any release needs to play the same chip on: the time, and where its drifts and events stand."""
        parts = {
            "optima": self.optima,
            "disturbances": self._disturbances,
            "recalibrations": self._recalibrations,
        }
        counters = {name: getattr(self, name) for name in (*_COUNTERS, "seconds")}
        return counters | {name: part.state() for name, part in parts.items()}

    def rebuild(self, record: State) -> None:
        self.windows, self.rounds, self.experiments, self.wall_s = (record[name] for name in _COUNTERS)
        self.optima.restore(record["optima"])
        self._disturbances.restore(record["disturbances"])
        self._recalibrations.restore(record["recalibrations"])

    @property
    def seconds(self) -> float:
        """On the clock in which the topology states its times."""
        return self.wall_s if self._states_wall_time else emulated_seconds(self.rounds, self._cycle_time_ns)

    def window_s(self, rounds: int, *, by_wall_clock: bool = False) -> float:
        """The mean time of a window of the first circuit, on the clock of `seconds` unless `by_wall_clock`."""
        if not (by_wall_clock or self._states_wall_time):
            return emulated_seconds(rounds, self._cycle_time_ns)
        shots = -(-rounds // self.device.experiment.rounds)
        return (
            self._running_s(shots, shots * self.device.experiment.rounds) + self._world.upload_s / self.batch
        )

    def batch_until(self, windows: float) -> int:
        """The size of the next batch, in a run of so many windows. One that was cut short is finished first."""
        return int(min(self.batch - self.windows % self.batch, windows - self.windows))

    def freeze_at(self, values: Sequence[float]) -> None:
        """For a run that starts from other values than the topology's: these are what "frozen" keeps."""
        self._initial = np.array(values)

    @property
    def next_circuit(self) -> str | None:
        """For the batch that the next window belongs to."""
        return self._names[self.windows // self.batch % len(self._names)] if self._names else None

    def run(self, values: Floats, rounds: int, circuit: str | None = None) -> Sample:
        """Runs whole shots or segments, so perhaps a few more rounds than asked for."""
        player = self._players[number := self._topology.circuit_number(circuit)]
        experiment, sampler = player.experiment, player.sampler
        shots = -(-rounds // experiment.rounds)
        rounds = shots * experiment.rounds
        began = self.wall_s
        optimum, squares, levels = self._drift(values, shots, rounds)
        frozen, tuned, *recalibrated = squares
        rates = player.rates.of(frozen, tuned, levels)
        strengths = player.picking @ self._strengths(tuned, levels)
        if isinstance(sampler, StimSampler):
            counts, pairs = sampler.sample(strengths, shots, self.windows)
        else:
            rng = stream(self._seed, "statistical", self.windows)
            counts, pairs = sampler.sample(rates[TUNED], rates[SHARED], shots, rng), None
            if isinstance(sampler, PairSampler):
                pairs = sampler.sample_pairs(strengths, counts, rates[SHARED], shots, self.windows, rng)
        logical = _NONE
        if self.logical:
            logical = self.logical.count(
                [self._strengths(each, levels) for each in (*squares, 0 * tuned)], self.windows
            )
        rivals = [player.rates.zeta(each, levels) @ experiment.samples * shots for each in recalibrated]
        self._count_window(shots, rounds)
        of_chip = functools.partial(self._topology.of_chip, number)
        exact = of_chip(rates[TUNED]) if len(rates) > TUNED else None
        counts, samples = of_chip(counts), of_chip(experiment.samples * shots)
        return Sample(
            counts,
            samples,
            rounds,
            optimum,
            of_chip(rates[FLOOR]),
            of_chip(rates[FROZEN]),
            np.array(rivals),
            self.wall_s - began,
            logical,
            pairs,
            exact,
        )

    def zeta_at(self, values: Floats, optimum: Floats, circuit: str | None) -> Floats:
        """Of each check, exactly, with no disturbance."""
        number = self._topology.circuit_number(circuit)
        squares = self._squares(values, optimum)
        return self._topology.of_chip(number, self._players[number].rates.zeta(squares, None))

    def events(
        self, values: Floats, shots: int, circuit: str | None = None
    ) -> tuple[Bytes, NDArray[np.bool_]]:
        """Runs one window with stim, and returns each shot's packed detection events and observables' flips.

        Loops run in full. With no circuit, a shot is one round.
        """
        player = self._players[self._topology.circuit_number(circuit)]
        experiment, code = player.experiment, player.experiment.code
        if experiment.continuous:
            raise InputError("a continuous run has no shots to sample. Use run(), or continuous=False.")
        if max(shots, _LEAST_SHOTS) * (bits := code.circuit.num_detectors) > _MOST_EVENT_BITS:
            advice = (
                "fewer shots at a time" if bits * _LEAST_SHOTS <= _MOST_EVENT_BITS else "a shorter circuit"
            )
            raise InputError(
                f"sampling {shots:,} shots of {bits:,} detectors would take over 1 GB. Take {advice}."
            )
        rounds = shots * player.rounds_in_full if self._has_circuit else shots
        _, squares, levels = self._drift(
            values, shots if self._has_circuit else -(-shots // experiment.rounds), rounds
        )
        chances = probabilities(experiment, player.picking @ self._strengths(squares[1], levels))
        sampler = stim.Circuit(player.template_in_full.fill(chances)).compile_detector_sampler(
            seed=derived_seed(self._seed, "events", self.windows)
        )
        self._count_window(shots, rounds)
        if not self._has_circuit:
            by_round = sampler.sample(-(-shots // experiment.rounds)).reshape(-1, len(experiment.samples))
            return np.packbits(by_round[:shots], axis=1, bitorder="little"), np.zeros((shots, 0), dtype=bool)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        return events, np.unpackbits(flips, axis=1, count=code.circuit.num_observables, bitorder="little") > 0

    def _drift(self, values: Floats, shots: int, rounds: int) -> tuple[Floats, list[Floats], Floats | None]:
        """Moves on by a window. Returns its optimum, the squared angles of the terms, and the events' levels.

        The angles are those of the frozen values, of these, and of each recalibrated rival.
        """
        device = Span(*(emulated_seconds(count, self._cycle_time_ns) for count in (self.rounds, rounds)))
        upload_s = 0.0 if self.windows % self.batch else self._world.upload_s
        wall = Span(self.wall_s + upload_s, self._running_s(shots, rounds), upload_s)
        self.wall_s, stated = wall.start + wall.length, wall if self._states_wall_time else device
        optimum = self.optima.advance(self.windows, stated, wall if self._world.wall_clock else device)
        rivals = self._recalibrations.values(wall.start, self._initial, optimum)
        squares = [self._squares(played, optimum) for played in (self._initial, values, *rivals)]
        return optimum, squares, self._disturbances.advance(self.windows, stated)

    def _squares(self, values: Floats, optimum: Floats) -> Floats:
        return self.device.angles.squared(self._grid.nearest(values, optimum) - optimum)

    def _running_s(self, shots: int, rounds: int) -> float:
        resets = 0 if self.device.experiment.continuous else shots
        return emulated_seconds(rounds, self._cycle_time_ns) + resets * self._world.reset_s

    def _count_window(self, shots: int, rounds: int) -> None:
        self.windows += 1
        self.rounds += rounds
        self.experiments = 1 if self.device.experiment.continuous else self.experiments + shots

    def _strengths(self, squares: Floats, levels: Floats | None) -> Floats:
        strengths = self.device.strengths_of(squares)
        return strengths if levels is None else strengths + self._disturbances.strengths @ levels
