"""What every way in shares: the actors, the run folder and the subscriptions."""

import contextlib
import dataclasses
import os
from collections.abc import AsyncIterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import trio

from adept_actors._checked import number_within, whole_number
from adept_actors._choices import USUAL_WINDOW_ROUNDS
from adept_actors.actors import ActorSystem, Decoding, Host, Scheduler, Threads
from adept_actors.api._lab_values import LabValues
from adept_actors.api._submitted import MAX_ROUNDS
from adept_actors.api._subscriptions import Publisher
from adept_actors.control import Control, Tuning
from adept_actors.detection import EventCounter, PairEstimator, ShotDecoder, graphlike_model, with_some_noise
from adept_actors.errors import InputError
from adept_actors.messages import Bytes, Ints
from adept_actors.optimizers import DEFAULT_OPTIMIZER, Factory, factory_for, is_shipped, name_of
from adept_actors.store import LiveRecorder, as_it_began, holds_run, learned_in, read_run, started
from adept_actors.topology import LoadedTopology, Topology

_MOST_GROUPINGS_IN_LOOP = 16  # each keeps the event loop for about a millisecond


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControllerOptions:
    """The keywords of `open_controller`, which describes them."""

    optimizer: str | Factory = DEFAULT_OPTIMIZER
    window_rounds: int = USUAL_WINDOW_ROUNDS
    seed: int = 0
    optimizer_options: Mapping[str, Any] | None = None
    discover: bool = False
    folder: str | os.PathLike[str] | None = None
    resume: bool = False
    disk_mb: float | None = None
    error_model_shots: int | None = None
    reference_every: int | None = None
    start_from: str | os.PathLike[str] | None = None
    wait: bool = True
    decoder: str | None = None

    def stored(self) -> dict[str, Any]:
        """Those that a run folder keeps, checked. Not the decoder, since a folder must never cause an import."""
        every = self.reference_every
        return {
            "optimizer": name_of(self.optimizer),
            "optimizer_options": dict(self.optimizer_options or {}),
            "window_rounds": whole_number(self.window_rounds, "window_rounds", 1, MAX_ROUNDS),
            "seed": whole_number(self.seed, "seed", most=2**64 - 1),
            "discover": bool(self.discover),
            "reference_every": None if every is None else whole_number(every, "reference_every", 2),
        }


class ControllerCore:
    def __init__(self, topology: Topology, regions: Host | None = None, /, **keywords: Any) -> None:
        given = ControllerOptions(**keywords)
        if not isinstance(topology, Topology):
            raise InputError(f"topology must come from load_topology(), but is {topology!r:.60}.")
        topology = topology if isinstance(topology, LoadedTopology) else LoadedTopology(**vars(topology))
        self._folder, self._resume = None if given.folder is None else Path(given.folder), given.resume
        self._disk_mb = None if given.disk_mb is None else number_within(given.disk_mb, "disk_mb", 0, 1e9)
        start, self.start = None, None
        """The record of where the run started, if that was not at the topology's values."""
        if given.resume and self._folder is None:
            raise InputError("resume needs a folder.")
        if given.resume and self._folder and holds_run(self._folder):
            stored = read_run(self._folder)
            topology = as_it_began(topology, stored)
            self.start = stored.about["start"] if stored.parameters == topology.parameters else None
        elif given.start_from is not None:
            start = learned_in(Path(given.start_from), topology)
            self.start = start.record
        self.topology = topology
        factory = factory_for(given.optimizer, given.optimizer_options or {})
        self.options = options = given.stored()
        (chip := started(topology, self.start)).refuse_start_outside_bounds()
        self._decoder_is_named = given.decoder is not None
        if self._decoder_is_named and not (isinstance(given.decoder, str) and given.decoder):
            raise InputError(
                f"decoder must be a sinter decoder's name, or MODULE:NAME, not {given.decoder!r:.60}."
            )
        decoders = [ShotDecoder(circuit.code, given.decoder) for circuit in topology.in_circuits]
        tuning = Tuning(
            chip,
            factory,
            options["window_rounds"],
            options["seed"],
            discover=given.discover,
            reference_every=options["reference_every"],
            ahead=not given.wait,
            count_rounds=lambda circuit: decoders[circuit].shot_rounds,
        )
        if start:
            tuning.control(Control("freeze", "", start.frozen, frozen=True))
            tuning.inherit(start.signatures, {}, {})
            # The chip may have drifted since, so these are only shown.
            tuning.planner.uncertainties = start.uncertainties
        decoding = Decoding(decoders, waits=given.wait)
        self.scheduler = Scheduler(
            tuning, _host(tuning, factory, regions, wait=given.wait), factory, decoding
        )
        if start and any(alarm.kind == "not-adopted" for alarm in start.alarms):
            self.scheduler.file_is_refused = tuning.planner.paused = True
        self.lab_values = LabValues(topology, self.scheduler, start)
        self.system = ActorSystem(self.scheduler)
        self.publisher = Publisher(self.scheduler, start.alarms if start else [])
        self.counters = [EventCounter(circuit) for circuit in topology.in_circuits]
        self._reads_pairs = tuning.turns.paired
        self.pairs: list[PairEstimator] = []
        """For each circuit, if an error model is kept."""
        if given.error_model_shots is not None:
            if (codes := topology.codes) is None:
                raise InputError("an error model needs a topology with a circuit.")
            memory = whole_number(given.error_model_shots, "error_model_shots", 1)
            models = (graphlike_model(with_some_noise(code)[0], code.origin) for code in codes.each)
            self.pairs = [PairEstimator(model, memory) for model in models]

    def circuit_of(self, setting_id: int) -> int | None:
        """None if that is no longer known, or never was."""
        return 0 if len(self.counters) == 1 else self.scheduler.results.circuit_of(setting_id)

    def count(self, circuit: int, events: Bytes) -> tuple[Ints, Ints, Ints | None]:
        """The events and samples of each check; and those of the pairs of detectors, if the optimizer reads them."""
        counter, of_chip = self.counters[circuit], partial(self.topology.of_chip, circuit)
        counts, rounds, pairs = (
            counter.count_all(events) if self._reads_pairs else (*counter.count(events), None)
        )
        return of_chip(counts), of_chip(rounds), pairs

    @contextlib.asynccontextmanager
    @trio.lowlevel.enable_ki_protection
    async def running(self) -> AsyncIterator[None]:
        with contextlib.ExitStack() as closing:
            closing.callback(self.publisher.close)
            closing.callback(self.scheduler.decoding.close)
            if self._decoder_is_named:  # so that a wrong one is refused now
                for decoder in self.scheduler.decoding.decoders:
                    await trio.to_thread.run_sync(decoder.build)
            async with self.system.running():
                earlier = None
                if self._folder:
                    recorder = LiveRecorder(self._folder, self.system, self.scheduler, self.pairs)
                    closing.callback(recorder.close)
                    about = self.topology, self.options, self._disk_mb, self.start
                    earlier = await self.system.request(recorder.open, self._resume, *about)
                await self.system.request(self.lab_values.open, self._folder, earlier)
                for alarm in self.publisher.from_opening:
                    self.scheduler.announce(alarm)
                yield


def _host(tuning: Tuning, factory: Factory, regions: Host | None, *, wait: bool) -> Host:
    # A user's optimizer may hang. It may not be importable in a worker, nor repeat itself exactly after a loss.
    if not is_shipped(factory):
        return Threads(name_of(factory), patient=wait)
    few = len(tuning.turns.places) <= _MOST_GROUPINGS_IN_LOOP
    return regions or (Host() if wait and few else Threads(None, patient=wait))
