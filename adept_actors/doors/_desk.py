"""What every way in shares. It checks a call, in the caller's thread, and makes a job for the actors."""

import contextlib
import math
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import stim

from adept_actors._checked import number_within, whole_number
from adept_actors.actors._events import EventCounter
from adept_actors.actors._pairs import PairEstimator, graphlike_model, with_some_noise
from adept_actors.actors._results import MAX_ROUNDS, checked_counts, checked_part, checked_values
from adept_actors.actors._scheduler import Control
from adept_actors.actors._system import ActorSystem
from adept_actors.doors._notices import Publisher, Subscription
from adept_actors.errors import InputError, SubmitError, UnknownSettingError, _hint
from adept_actors.messages import Floats, Setting, Statistics
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER, factory_for
from adept_actors.store._recorder import DEFAULT_DISK_MB, LiveRecorder
from adept_actors.topology._model import Topology

T = TypeVar("T")
Job = Callable[[], Awaitable[T]]


class Desk:
    def __init__(
        self,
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
    ) -> None:
        if not isinstance(topology, Topology):
            raise InputError(f"topology must come from load_topology(), but is {topology!r:.60}.")
        self.topology = topology
        factory = factory_for(optimizer, optimizer_options or {})
        window_rounds = whole_number(window_rounds, "window_rounds", 1, MAX_ROUNDS)
        seed = whole_number(seed, "seed", most=2**64 - 1)
        self.system = ActorSystem(
            topology, factory, window_rounds, seed, discover=discover, overlap=optimizer == "adaptive"
        )
        self.options = {
            "optimizer": optimizer if isinstance(optimizer, str) else _name_of(optimizer),
            "optimizer_options": dict(optimizer_options or {}),
            "window_rounds": window_rounds,
            "seed": seed,
            "discover": bool(discover),
        }
        self.publisher = Publisher(self.system)
        self._counter = EventCounter(topology)
        self._pairs = None
        if error_model_shots is not None:
            if (code := topology._code) is None:
                raise InputError("an error model needs a topology with a circuit.")
            memory = whole_number(error_model_shots, "error_model_shots", 1)
            self._pairs = PairEstimator(graphlike_model(with_some_noise(code)[0], code.origin), memory)
        self._recorder = None
        if folder is not None:
            disk_mb = number_within(disk_mb, "disk_mb", 0, 1e9)
            self._recorder = LiveRecorder(Path(folder), self.system, topology, self.options, disk_mb, resume)
        elif resume:
            raise InputError("resume needs a folder.")

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with self.system.running():
                yield
        finally:
            self.publisher.close()
            if self._recorder is not None:
                self._recorder.close()

    def next_setting(self, current: object = None) -> Job[Setting]:
        return partial(self.system.next_setting, self._values(current, "current"))

    def submit(
        self,
        setting_id: object,
        counts: object = None,
        rounds: object = None,
        events: object = None,
        measurements: object = None,
        sweep_bits: object = None,
        applied: object = None,
        part: object = None,
        parts: object = None,
    ) -> Job[None]:
        number = whole_number(setting_id, "the setting id", error=UnknownSettingError)
        if (counts is None) + (events is None) + (measurements is None) != 2:
            raise SubmitError("give exactly one of counts, events and measurements.")
        if sweep_bits is not None and measurements is None:
            raise SubmitError("sweep_bits go with measurements.")
        rows = None
        if counts is not None:
            result = checked_counts(counts, rounds, self.topology.checks)
        elif rounds is not None:
            raise SubmitError("rounds go with counts. Events and measurements tell their own number.")
        else:
            counter = self._counter
            rows = (
                counter.converted(measurements, sweep_bits)
                if events is None
                else counter.packed_events(events)
            )
            result = counter.count(rows)
        job = partial(
            self.system.submit, number, *result, self._values(applied, "applied"), checked_part(part, parts)
        )
        return (
            job
            if rows is None or self._pairs is None
            else partial(job, partial(self._pairs.add, rows.copy()))
        )

    def error_model(self) -> Job[stim.DetectorErrorModel]:
        if self._pairs is None:
            raise InputError("no error model is kept: open the controller with error_model_shots.")
        return partial(self.system.while_at_rest, self._pairs.model)

    def pause(self, paused: bool) -> Job[None]:
        return partial(self.system.control, Control([], paused=paused))

    def freeze(self, name: object, frozen: bool) -> Job[None]:
        if not isinstance(name, str):
            raise InputError(f"a parameter is named by a string, not by {name!r:.60}.")
        return partial(self.system.control, Control(self.topology._select([name]), frozen=frozen))

    def set_value(self, name: object, value: object) -> Job[None]:
        topology = self.topology
        if not isinstance(name, str) or name not in topology._index:
            raise InputError(f'there is no parameter "{name}".{_hint(str(name), topology._index)}')
        index = topology._index[name]
        within = number_within(value, f'"{name}"', *topology.parameters[index].bounds)
        return partial(self.system.control, Control([index], value=within))

    def _values(self, given: object, name: str) -> Floats | None:
        return None if given is None else checked_values(given, name, len(self.topology.parameters))


def _name_of(factory: Factory) -> str:
    inner = getattr(factory, "func", factory)
    return str(getattr(inner, "__qualname__", type(inner).__qualname__))


class Readings:
    """The calls that never wait. They work from any thread, and after the controller has closed."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._scheduler = desk.system.scheduler

    def estimates(self) -> dict[str, float]:
        """Each parameter's best value, without probes."""
        return dict(zip(self._desk.topology._index, self._scheduler.schedule.estimates.tolist()))

    def uncertainties(self) -> dict[str, float | None]:
        """The standard deviation of each estimate; None where the optimizer keeps none."""
        widths = self._scheduler.schedule.uncertainties.tolist()
        return {name: None if math.isnan(w) else w for name, w in zip(self._desk.topology._index, widths)}

    def safe_values(self) -> Floats:
        """The estimates as a read-only array, in the order of a setting's values."""
        return np.frombuffer(self._scheduler.schedule.estimates.tobytes())

    def footprints(self) -> dict[str, tuple[str, ...] | None] | None:
        """Each parameter's checks; None while a sweep is still finding them."""
        if self._scheduler.discovery.sweep:
            return None
        return {parameter.name: parameter.checks for parameter in self._scheduler.topology.parameters}

    def statistics(self) -> Statistics:
        system, topology, schedule = self._desk.system, self._desk.topology, self._scheduler.schedule
        return Statistics(
            settings=system.ledger.issued,
            windows=system.ledger.windows,
            in_flight=system.ledger.in_flight,
            lost=system.ledger.lost,
            repeated=system.ledger.repeated,
            paused=schedule.paused,
            frozen=tuple(topology.parameters[index].name for index in np.flatnonzero(schedule.frozen)),
            stuck=tuple(topology.checks[index] for index in np.flatnonzero(system.stream.monitor.stuck)),
            alarms=dict(system.alarm_totals),
        )

    def subscribe(self, *, capacity: int = 256, updates: bool = True) -> Subscription:
        """The `Alarm`s from now on, and with `updates` also the `Update`s."""
        return self._desk.publisher.subscribe(whole_number(capacity, "capacity", 1, 2**24), updates)
