"""What was last read from each calibration file, or written to it. A value that is not here is someone else's."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np

from adept_actors.topology._grid import Grid
from adept_actors.topology._parameter import Parameter

Values = dict[str, dict[str, float]]
"""By file, and then by parameter name."""

GIVEN = ""
"""In place of a file: the values that the lab has handed to the controller, and that were not overwritten since."""


class Archive(Protocol):
    """Where a ledger outlasts its process. Other processes may add to it."""

    def load(self) -> Values: ...

    def add(self, values: Values, message: str | None) -> None:
        """NaN removes a value. The message is for the journal."""


class Ledger:
    def __init__(self, source: Path | None) -> None:
        self.values: Values = {}
        self._source = source
        self._archive: Archive | None = None
        self._ever_given: set[str] = set()

    def begin_run(self, archive: Archive | None, *, resumed: bool) -> None:
        """A new run knows nothing of what the lab gave an earlier one, and so must not overwrite it."""
        kept = {
            file: {name: value for name, value in own.items() if name not in self._ever_given}
            for file, own in self.values.items()
        }
        self.values, self._archive, self._ever_given = {}, archive, set()
        if resumed:
            self.refresh()
        elif any(kept.values()):
            self._add(kept, None)

    def refresh(self) -> None:
        for file, own in (self._archive.load() if self._archive else {}).items():
            self.values[file] = own

    def knows(self, parameter: Parameter, value: float, path: Path) -> bool:
        """Whether no one else has put this value into that file. One that is new to us may be a copy of the source."""
        name = parameter.name
        known = [self._of(path).get(name)]
        if known[0] is None:
            known = [parameter.initial, self._of(self._source).get(name)]
        known.append(self.values.get(GIVEN, {}).get(name))
        return any(own is not None and is_same(parameter, value, own) for own in known)

    def note_read(self, values: Mapping[str, float], path: Path) -> None:
        if values:
            self._add({_key(path): dict(values)}, None)

    def note_given(self, values: Mapping[str, float], read_from: Path | None) -> None:
        self._ever_given.update(values)
        self._add({GIVEN: dict(values)} | ({_key(read_from): dict(values)} if read_from else {}), None)

    def note_written(self, values: Mapping[str, float], path: Path, message: str) -> None:
        overwritten = dict.fromkeys(values.keys() & self.values.get(GIVEN, {}).keys(), math.nan)
        is_source = self._source is not None and _key(path) == _key(self._source)
        self._add({_key(path): dict(values), GIVEN: overwritten if is_source else {}}, message)

    def _add(self, values: Values, message: str | None) -> None:
        for file, own in values.items():
            merged = self.values.get(file, {}) | own
            self.values[file] = {name: value for name, value in merged.items() if not math.isnan(value)}
        if self._archive:
            self._archive.add(values, message)

    def _of(self, path: Path | None) -> dict[str, float]:
        return self.values.get(_key(path), {}) if path else {}


def is_same(parameter: Parameter, one: float, other: float) -> bool:
    """Another tool may print a number with fewer digits, and a periodic one in another period."""
    difference = one - other
    if parameter.periodic:
        difference = math.remainder(difference, parameter.bounds[1] - parameter.bounds[0])
    return abs(difference) <= 1e-6 * parameter.scale


def is_estimate(parameter: Parameter, value: float, estimate: float) -> bool:
    """Whether writing that estimate could have given this value."""
    (on_grid,) = Grid([parameter]).for_hardware(np.array([estimate])).tolist()
    whole = round(on_grid) if parameter.scale >= 1 else on_grid
    return any(is_same(parameter, value, own) for own in (estimate, on_grid, whole))


def _key(path: Path) -> str:
    return os.path.realpath(path)
