"""Values that the lab hands to a running controller: by `adopt`, by `set_value`, or in a file that has changed."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path

from adept_actors._checked import number_within
from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import hint, listing, read_exactly
from adept_actors.actors import Scheduler
from adept_actors.control import Control
from adept_actors.errors import InputError
from adept_actors.store import FolderLedger
from adept_actors.topology import FileText, LoadedTopology, Parameter, calibration_of, is_estimate

_LARGEST = 1e15


class LabValues:
    """`checked` and `changed_in` run in the caller's thread, and the rest as requests to the scheduler."""

    def __init__(self, topology: LoadedTopology, scheduler: Scheduler) -> None:
        self._topology, self._scheduler, self._calibration = topology, scheduler, topology.calibration

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """With the bounds that they have now."""
        moved = self._scheduler.tuning.moved_bounds
        return tuple(
            dataclasses.replace(own, bounds=(moved[n][0], moved[n][1])) if n in moved else own
            for n, own in enumerate(self._topology.parameters)
        )

    def checked(self, name: object, value: object, *, recentred: bool) -> float:
        topology = self._topology
        if not isinstance(name, str) or name not in topology.index:
            raise InputError(f'there is no parameter "{name}".{hint(str(name), topology.index)}')
        parameter = topology.parameters[index := topology.index[name]]
        bounds = self._scheduler.tuning.moved_bounds.get(index, parameter.bounds)
        is_free = parameter.periodic or (recentred and name in topology.ranges)
        return number_within(value, f'"{name}"', *((-_LARGEST, _LARGEST) if is_free else bounds))

    def changed_in(self, source: object) -> tuple[dict[str, float], Path | None]:
        """The values that the lab has changed, and the file that they are in."""
        topology = self._topology
        if isinstance(source, Mapping):
            if self._calibration and any(isinstance(own, Mapping | list) for own in source.values()):
                return self._changed_in_file(
                    FileText(Path("the dict"), json.dumps(source, default=float), kind="json")
                ), None
            values = {name: self.checked(name, own, recentred=True) for name, own in source.items()}
            return {name: own for name, own in values.items() if self._is_new(name, own)}, None
        if source is None and (source := calibration_of(topology).source) is None:
            raise InputError("where the calibration file lies is not known. Give its path.")
        if isinstance(source, str | os.PathLike):
            source = FileText(Path(source), read_exactly(Path(source))[0])
        if not isinstance(source, FileText):
            raise InputError(f"adopt takes a path, or a dict of values by name, not {source!r:.60}.")
        return self._changed_in_file(source), source.path

    async def open(self, folder: Path | None, *, resumed: bool) -> None:
        """A resumed run takes what the lab has changed in its file meanwhile."""
        if (calibration := self._calibration) is None:
            return
        planner = self._scheduler.tuning.planner
        calibration.in_force = self.parameters
        archive = FolderLedger(folder, lambda: planner.next_id) if folder else None
        calibration.ledger.begin_run(archive, resumed=resumed)
        if not (resumed and calibration.source):
            return
        try:
            values, path = self.changed_in(None)
        except InputError as error:
            CALIBRATION_LOG.warning("%s\n    The run goes on from its own estimates.", error)
            return
        # An earlier release kept no ledger of its writes.
        parameters, index, estimates = self.parameters, self._topology.index, planner.shown_estimates
        ours = {n: x for n, x in values.items() if is_estimate(parameters[index[n]], x, estimates[index[n]])}
        calibration.ledger.note_read(ours, calibration.source)
        if values := {name: own for name, own in values.items() if name not in ours}:
            await self.adopt(values, path)
            CALIBRATION_LOG.warning("%s has changed, so its new values are taken: %s", path, listing(values))

    async def adopt(self, values: dict[str, float], path: Path | None) -> tuple[str, ...]:
        topology = self._topology
        bounds = {
            topology.index[name]: [value - reach, value + reach]
            for name, value in values.items()
            if (reach := topology.ranges.get(name)) and not topology.parameters[topology.index[name]].periodic
        }
        await self._give("adopt", f"adopted {path or 'values'}", values, bounds, path)
        return tuple(values)

    async def set_value(self, name: str, value: float) -> None:
        await self._give("set", "set by the caller", {name: value}, {}, None)

    async def _give(
        self,
        kind: str,
        what: str,
        values: dict[str, float],
        bounds: dict[int, list[float]],
        path: Path | None,
    ) -> None:
        places = [self._topology.index[name] for name in values]
        control = Control(kind, what, places, values=list(values.values()), are_reference=True, bounds=bounds)
        await self._scheduler.control(control)
        if self._calibration and values:
            self._calibration.in_force = self.parameters if bounds else self._calibration.in_force
            self._calibration.ledger.note_given(values, path)

    def _changed_in_file(self, file: FileText) -> dict[str, float]:
        values = calibration_of(self._topology).changed_in(file, self._topology.parameters)
        try:
            return {name: self.checked(name, own, recentred=True) for name, own in values.items()}
        except InputError as error:
            raise InputError(f"{file.path}: is not adopted, since {error}") from None

    def _is_new(self, name: str, value: float) -> bool:
        """A lab may hand over its whole calibration, with the values that it has not touched."""
        index, calibration = self._topology.index[name], self._calibration
        if calibration and calibration.source and name in calibration.paths:
            return not calibration.ledger.knows(self._topology.parameters[index], value, calibration.source)
        return bool(value != self._scheduler.tuning.reference[index])
