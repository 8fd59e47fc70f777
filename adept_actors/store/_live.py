"""Keeps the run folder of a controller whose windows come from outside."""

import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import trio

from adept_actors._state import State, Stateful
from adept_actors.actors import ActorSystem, Scheduler
from adept_actors.control import Window
from adept_actors.errors import ControllerClosedError, InputError, StorageError
from adept_actors.messages import Alarm
from adept_actors.store import _format
from adept_actors.store._reading import Stored, read_run
from adept_actors.store._recorder import Recorder, carry_on, new_about, refuse_existing_run
from adept_actors.store._writing import Changes, Writer, holds_run
from adept_actors.topology import LoadedTopology

_SAVE_EVERY_SETTINGS = 4096
_START_FROM = "\n    To begin a new run with what this one learned, use start_from, or --start-from."


class LiveRecorder:
    """If the disk fails, it raises an alarm and keeps trying, so that tuning goes on."""

    def __init__(
        self, path: Path, system: ActorSystem, scheduler: Scheduler, error_models: Sequence[Stateful]
    ) -> None:
        """`error_models` has an estimator for each circuit, or is empty."""
        self._system, self._scheduler, self._writer = system, scheduler, Writer(path)
        self._error_models = {f"error model {number}": model for number, model in enumerate(error_models)}
        self._saved_at = 0  # settings issued
        self._unsaved = trio.Event()

    async def open(
        self,
        resume: bool,
        topology: LoadedTopology,
        options: Mapping[str, Any],
        disk_mb: float | None,
        start: dict[str, Any] | None,
    ) -> Stored | None:
        """To be run as a request. Returns the run that it carries on, if there is one."""
        path, scheduler = self._writer.path, self._scheduler
        about, earlier = new_about(topology, options, disk_mb, start), None
        if not resume:
            refuse_existing_run(path, "Choose another folder, or ask to resume this one.")
        elif holds_run(path):
            _refuse_other_run(earlier := read_run(path, to_resume=True), topology, options)
            now, then = about["topology"], earlier.about["topology"]
            if now["circuit"] != then["circuit"]:  # the inner state is about the old one's detectors
                earlier.cache = {}
            for name in self._error_models.keys() & earlier.cache.keys():
                self._error_models[name].restore(earlier.cache[name])
            await carry_on(scheduler, earlier)
            if not earlier.snapshots["ending"]["clean"]:
                scheduler.skip_settings(2 * _SAVE_EVERY_SETTINGS)
            disk_mb = earlier.about["disk_mb"] if disk_mb is None else disk_mb
            about = {**earlier.about, "options": dict(options), "disk_mb": disk_mb}
            moved = {**then, "calibration_file": now["calibration_file"]}
            about["topology"] = moved if all(now[key] == then[key] for key in ("tables", "circuit")) else now
        self._recorder = Recorder(self._writer, scheduler, about, earlier)
        await self._recorder.write(await self._capture(whole=True))
        scheduler.listeners.append(self._see)
        scheduler.make_durable, self._system.last_request = self._make_durable, self._save_last
        self._system.start_chore(self._keep_saving)
        return earlier

    def close(self) -> None:
        self._writer.close()

    def _see(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        if window is not None:
            rounds = min(int(window.rounds.max()), self._scheduler.tuning.window_rounds)
            self._recorder.add(window.counts, window.rounds, rounds)
        self._unsaved.set()

    def _cached(self) -> dict[str, State]:
        return {name: model.state() for name, model in self._error_models.items()}

    async def _capture(self, whole: bool) -> Changes:
        changes = await self._recorder.capture({"ending": {"clean": False}}, self._cached(), whole)
        self._saved_at = self._scheduler.results.issued
        self._unsaved = trio.Event() if self._unsaved.is_set() else self._unsaved
        if self._scheduler.groupings.states_are_coming:
            self._unsaved.set()
        return changes

    @trio.lowlevel.enable_ki_protection
    async def _keep_saving(self) -> None:
        with contextlib.suppress(ControllerClosedError):
            while True:
                await self._unsaved.wait()
                await trio.sleep(self._recorder.seconds_until_due)
                with self._reporting_failure():
                    await self._recorder.write(
                        await self._system.request(self._capture, self._scheduler.waits)
                    )

    async def _make_durable(self, is_control: bool) -> None:
        """A control is on the disk when it returns, and no id is handed out that a resumed run could use again."""
        self._unsaved.set()
        if is_control or self._scheduler.results.issued - self._saved_at >= _SAVE_EVERY_SETTINGS:
            with self._reporting_failure():
                await self._recorder.write(await self._capture(self._scheduler.waits))

    async def _save_last(self) -> None:
        await self._recorder.save({"ending": {"clean": True}}, self._cached())

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
            self._scheduler.storage_fails = False
        except StorageError as error:
            self._saved_at = self._scheduler.results.issued
            if not self._scheduler.storage_fails:
                self._scheduler.storage_fails = True
                self._scheduler.announce(Alarm("storage", self._saved_at - 1, str(error)))


def as_it_began(topology: LoadedTopology, stored: Stored) -> LoadedTopology:
    """Other values in its calibration file do not make it another run."""
    if topology.calibration is None or [p.name for p in stored.parameters] != list(topology.index):
        return topology
    first = {p.name: p.initial for p in stored.parameters if p.name in topology.calibration.slots}
    began = topology.starting_at(first, first)
    # The bounds of a periodic parameter may depend on its starting value too, so they are taken as they were.
    if stored.about["topology"]["tables"] == topology.document:
        began = began.changed(
            {n: {"bounds": p.bounds} for n, p in enumerate(stored.parameters) if p.name in first}
        )
    return began


def _refuse_other_run(stored: Stored, topology: LoadedTopology, options: Mapping[str, Any]) -> None:
    if "simulation" in stored.about:
        raise InputError(f"{stored.path}: holds a simulated run. Carry it on with: adept resume")
    chip = stored.about["topology"]
    distance = chip["tables"]["code"].get("crosstalk_distance", 0)
    if (tuple(chip["checks"]), stored.parameters, distance) != (
        topology.checks,
        topology.parameters,
        topology.crosstalk_distance,
    ):
        raise InputError(
            f"{stored.path}: was made with other checks or parameters than {topology.name}.{_START_FROM}"
        )
    for name, span in topology.ranges.items():
        index, record = topology.index[name], stored.record
        if not all(
            span.low <= row[index] <= span.high
            for row in (record.estimates, record.reference, record.centres)
        ):
            raise InputError(
                f'{stored.path}: has left "{name}" outside the bounds that {topology.name} now gives it.'
                + _START_FROM
            )
    before, now = (_format.circuit_texts(each) for each in (chip, _format.topology_record(topology)))
    if max(len(before), len(now)) > 1 and before != now:
        raise InputError(
            f"{stored.path}: was made with other circuits than {topology.name}, or in another order.{_START_FROM}"
        )
    for name, value in json.loads(_format.sealed_json(options)[0]).items():
        if name != "reference_every" and (before := stored.about["options"].get(name, value)) != value:
            raise InputError(f"{stored.path}: was made with {name} = {before!r}, not {value!r}.")
