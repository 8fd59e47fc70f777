"""Keeps the run folder of a controller whose windows come from outside."""

import contextlib
import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import trio

from adept_actors.actors import ActorSystem
from adept_actors.control import Window
from adept_actors.errors import ControllerClosedError, InputError, StorageError
from adept_actors.messages import Alarm
from adept_actors.store import _format
from adept_actors.store._history import History
from adept_actors.store._reading import Stored, read_run
from adept_actors.store._recorder import Recorder, closing_on_error, new_about, refuse_existing_run
from adept_actors.store._writing import Writer, holds_run
from adept_actors.topology import LoadedTopology

_IDLE_AFTER_S = 0.2
_SAVE_EVERY_SETTINGS = 4096


class LiveRecorder:
    """A failing disk never stops its loop."""

    def __init__(
        self,
        path: Path,
        system: ActorSystem,
        topology: LoadedTopology,
        options: Mapping[str, Any],
        disk_mb: float | None,
        resume: bool,
        start: dict[str, Any] | None,
    ) -> None:
        self._system = system
        self._failing = False
        with closing_on_error(Writer(path)) as self._writer:
            about, history = new_about(topology, options, disk_mb, start), History()
            if not resume:
                refuse_existing_run(path, "Choose another folder, or ask to resume this one.")
            elif holds_run(path):
                stored = read_run(path)
                _refuse_other_run(stored, topology, options)
                system.restore(stored.snapshots["controller"])
                if not stored.snapshots["ending"]["clean"]:
                    system.skip_settings(2 * _SAVE_EVERY_SETTINGS)
                about, history = (
                    {
                        **stored.about,
                        "options": dict(options),
                        "disk_mb": stored.about["disk_mb"] if disk_mb is None else disk_mb,
                    },
                    stored.history,
                )
            self._recorder = Recorder(self._writer, system, about, history)
            self._save()
        self._unsaved = trio.Event()
        system.listeners.append(self._see)
        system.after_control = self._try_to_save

    @trio.lowlevel.enable_ki_protection
    async def save_when_idle(self) -> None:
        """What the last requests changed is stored even if no other follows."""
        with contextlib.suppress(ControllerClosedError):
            while True:
                await self._unsaved.wait()
                await trio.sleep(self._recorder.seconds_until_due + _IDLE_AFTER_S)
                self._unsaved = trio.Event()
                await self._system.while_at_rest(self._save_if_behind)

    def close(self) -> None:
        with contextlib.closing(self._writer):
            if self._system.at_rest:
                self._save(clean=True)

    def _save(self, clean: bool = False) -> None:
        self._saved_at, self._behind = self._system.results.issued, False
        self._recorder.save(ending={"clean": clean})

    def _save_if_behind(self) -> None:
        if self._behind:
            self._try_to_save()

    def _see(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        if window is not None:
            rounds = min(int(window.rounds.max()), self._system.tuning.window_rounds)
            self._recorder.add(window.counts, window.rounds, rounds)
        self._behind = True
        self._unsaved.set()
        if self._recorder.is_due or self._system.results.issued - self._saved_at >= _SAVE_EVERY_SETTINGS:
            self._try_to_save()

    def _try_to_save(self) -> None:
        try:
            self._save()
            self._failing = False
        except StorageError as error:
            if not self._failing:
                self._failing = True
                self._system.announce(Alarm("storage", self._saved_at - 1, str(error)))


def as_it_began(topology: LoadedTopology, stored: Stored) -> LoadedTopology:
    """A run's estimates may have been written into its calibration file, and that does not make it another run."""
    if topology.calibration is None or stored.about["topology"]["tables"] != topology.document:
        return topology
    same = len(stored.parameters) == len(topology.parameters) and all(
        old == new
        or (
            new.tune
            and new.name in topology.calibration.paths
            and old.bounds[0] <= new.initial <= old.bounds[1]
            and old == dataclasses.replace(new, initial=old.initial, bounds=old.bounds)
        )
        for old, new in zip(stored.parameters, topology.parameters)
    )
    return dataclasses.replace(topology, parameters=stored.parameters) if same else topology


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
            f"{stored.path}: was made with other checks or parameters than {topology.name}.\n"
            "    To begin a new run with what this one learned, use start_from, or --start-from."
        )
    for name, value in json.loads(_format.sealed_json(options)[0]).items():
        if name != "reference_every" and (before := stored.about["options"].get(name, value)) != value:
            raise InputError(f"{stored.path}: was made with {name} = {before!r}, not {value!r}.")
