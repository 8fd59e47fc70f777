"""What every way in shares: the actors, the run folder and the subscriptions."""

import contextlib
import os
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

import trio

from adept_actors._checked import number_within, whole_number
from adept_actors.actors import ActorSystem
from adept_actors.api._submitted import MAX_ROUNDS
from adept_actors.api._subscriptions import Publisher
from adept_actors.api._watchdog import Watchdog
from adept_actors.control import Housing, LocalSupervisors, Tuning
from adept_actors.detection import EventCounter, PairEstimator, graphlike_model, with_some_noise
from adept_actors.errors import InputError
from adept_actors.optimizers import DEFAULT_OPTIMIZER, Factory, factory_for, name_of
from adept_actors.store import (
    LiveRecorder,
    as_it_began,
    holds_run,
    learned_in,
    read_run,
    started,
)
from adept_actors.topology import LoadedTopology, Topology


class ControllerCore:
    def __init__(
        self,
        topology: Topology,
        housing: Housing = LocalSupervisors,
        /,
        *,
        optimizer: str | Factory = DEFAULT_OPTIMIZER,
        window_rounds: int = 48_000,
        seed: int = 0,
        optimizer_options: Mapping[str, Any] | None = None,
        discover: bool = False,
        folder: str | os.PathLike[str] | None = None,
        resume: bool = False,
        disk_mb: float | None = None,
        error_model_shots: int | None = None,
        reference_every: int | None = None,
        start_from: str | os.PathLike[str] | None = None,
    ) -> None:
        if not isinstance(topology, Topology):
            raise InputError(f"topology must come from load_topology(), but is {topology!r:.60}.")
        topology = topology if isinstance(topology, LoadedTopology) else LoadedTopology(**vars(topology))
        start, self.start = None, None
        """The record of where the run started, if that was not at the topology's values."""
        if resume and folder is not None and holds_run(Path(folder)):
            stored = read_run(Path(folder))
            topology = as_it_began(topology, stored)
            self.start = stored.about.get("start") if stored.parameters == topology.parameters else None
        elif start_from is not None:
            start = learned_in(Path(start_from), topology)
            self.start = start.record
        self.topology = topology
        factory = factory_for(optimizer, optimizer_options or {})
        window_rounds = whole_number(window_rounds, "window_rounds", 1, MAX_ROUNDS)
        seed = whole_number(seed, "seed", most=2**64 - 1)
        every = None if reference_every is None else whole_number(reference_every, "reference_every", 2)
        tuning = Tuning(
            started(topology, self.start),
            factory,
            window_rounds,
            seed,
            discover=discover,
            reference_every=every,
            housing=housing,
        )
        if start:
            tuning.inherit(start.uncertainties, start.curvatures)
        self.system = ActorSystem(tuning)
        self.options = {
            "optimizer": name_of(optimizer),
            "optimizer_options": dict(optimizer_options or {}),
            "window_rounds": window_rounds,
            "seed": seed,
            "discover": bool(discover),
            "reference_every": every,
        }
        self.publisher = Publisher(self.system)
        self.watchdog = Watchdog(tuning, str(self.options["optimizer"]), self.publisher.announce)
        self.counter = EventCounter(topology)
        self.pairs = None
        if error_model_shots is not None:
            if (code := topology.code) is None:
                raise InputError("an error model needs a topology with a circuit.")
            memory = whole_number(error_model_shots, "error_model_shots", 1)
            self.pairs = PairEstimator(graphlike_model(with_some_noise(code)[0], code.origin), memory)
        self._recorder = None
        if folder is not None:
            disk_mb = None if disk_mb is None else number_within(disk_mb, "disk_mb", 0, 1e9)
            self._recorder = LiveRecorder(
                Path(folder), self.system, topology, self.options, disk_mb, resume, self.start
            )
        elif resume:
            raise InputError("resume needs a folder.")
        self.publisher.from_opening = start.alarms if start else []
        for alarm in self.publisher.from_opening:
            self.system.announce(alarm)

    @contextlib.asynccontextmanager
    @trio.lowlevel.enable_ki_protection
    async def running(self) -> AsyncIterator[None]:
        chores = [self._recorder.save_when_idle] if self._recorder else []
        try:
            with self.watchdog.watching() if self.system.tuning.foreign else contextlib.nullcontext():
                async with self.system.running(*chores):
                    yield
        finally:
            self.publisher.close()
            if self._recorder is not None:
                self._recorder.close()
