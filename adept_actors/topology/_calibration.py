"""Reads starting values from the lab's calibration file, and writes estimates back into it."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from adept_actors._files import replace_atomically
from adept_actors._text import hint, read_exactly
from adept_actors.errors import InputError, TopologyError
from adept_actors.topology._documents import Document, NotThere, Number, Steps
from adept_actors.topology._grid import Grid
from adept_actors.topology._parameter import Parameter

_ROUNDING_IS_FREE_FROM = 50  # a scale; rounding to a whole number then moves a value by a hundredth of it


class Calibration:
    def __init__(self, text: str, origin: str) -> None:
        self.source: Path | None = None
        """Where the file was read. A run folder keeps only its text."""
        self.paths: dict[str, Steps] = {}
        """By parameter."""
        self._document = Document(text, origin)
        self._owners: dict[int, str] = {}

    def read(self, name: str, choices: Sequence[Steps], place: str) -> float:
        """The parameter's value, at the first of these paths that exists."""
        failures = []
        for steps in choices:
            try:
                number = self._document.number_at(steps)
            except NotThere as error:
                failures.append(error)
                continue
            if (other := self._owners.setdefault(number.start, name)) != name:
                raise TopologyError(
                    f'{place}: its path leads to the same value in {self._document.origin} as that of "{other}".\n'
                    "    One value can have only one parameter."
                )
            self.paths[name] = steps
            return number.value
        raise TopologyError(f"{place}: {max(failures, key=lambda error: error.depth)}")

    def write(self, parameters: Sequence[Parameter], estimates: Mapping[str, float], path: Path) -> None:
        _refuse_wrong(estimates, {parameter.name: parameter for parameter in parameters}, path)
        document, encoding = self._base(path)
        own = [
            p
            for p in parameters
            if p.name in self.paths and p.name in estimates and (p.tune or estimates[p.name] != p.initial)
        ]
        try:
            found = [document.number_at(self.paths[p.name]) for p in own]
        except NotThere as error:
            raise InputError(
                f"{path}: is left as it is, since it lacks a parameter's place: {error}"
            ) from None
        grid = Grid(own)
        wanted = np.array([estimates[p.name] for p in own], dtype=float)
        new, old = (grid.for_hardware(v).tolist() for v in (wanted, np.array([n.value for n in found])))
        changes = [
            (number, _spelled(p.initial if asked == p.initial else value, p, number))
            for p, number, asked, value, before in zip(own, found, wanted, new, old)
            if value != before or (not p.periodic and not p.bounds[0] <= number.value <= p.bounds[1])
        ]
        replace_atomically(path, document.with_numbers(changes).encode(encoding))

    def _base(self, path: Path) -> tuple[Document, str]:
        """The file as it is now, since the lab's other tools may have changed it during the run."""
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder, or its folder does not exist.")
        for present in (path, self.source):
            if present and os.path.isfile(present) and os.path.getsize(present):
                text, encoding = read_exactly(present)
                return Document(text, str(present)), encoding
        return self._document, "utf-8"


def _refuse_wrong(estimates: Mapping[str, float], parameters: Mapping[str, Parameter], path: Path) -> None:
    if not hasattr(estimates, "items"):
        raise InputError(f"{path}: is not written: give the estimates by name, as estimates() does.")
    for name, value in estimates.items():
        if name not in parameters:
            raise InputError(
                f'{path}: is not written: there is no parameter "{name}".{hint(str(name), parameters)}'
            )
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f'{path}: is not written: "{name}" is {value!r:.60}, not a finite number.')
        low, high = parameters[name].bounds
        if not (parameters[name].periodic or low <= float(value) <= high):
            raise InputError(
                f'{path}: is not written: "{name}" is {value}, outside its bounds [{low}, {high}].'
            )


def _spelled(value: float, parameter: Parameter, old: Number) -> str:
    """A whole number stays one, unless that would lose what was tuned."""
    free = (
        parameter.scale >= _ROUNDING_IS_FREE_FROM
        and parameter.bounds[0] <= round(value) <= parameter.bounds[1]
    )
    return str(round(value)) if old.whole and (free or value == round(value)) else repr(value)
