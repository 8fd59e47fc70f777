"""What the controller knows about a chip."""

import dataclasses
import fnmatch
import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from adept_actors._text import hint
from adept_actors.circuits import Channel, Code, Codes
from adept_actors.errors import InputError
from adept_actors.messages import Flags, Floats, Ints, Written
from adept_actors.topology._calibration import Calibration
from adept_actors.topology._grid import Grid
from adept_actors.topology._limits import Range
from adept_actors.topology._parameter import Parameter, refuse_start_outside_bounds
from adept_actors.topology._patterns import Pattern, plan_patterns
from adept_actors.topology._qubits import QubitNames
from adept_actors.topology._write_back import write_back

Number = TypeVar("Number", bound=np.generic)

_PERIODS_OF_TRAVEL = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Topology:
    """A chip's checks and parameters. Made by `load_topology`."""

    name: str
    """The chip's name, as summaries and pictures show it."""
    cycle_time_ns: float
    """The length of one round, in nanoseconds."""
    checks: tuple[str, ...]
    """The names of the checks, in the order of the `counts` of a result."""
    parameters: tuple[Parameter, ...]
    """A `Parameter` for each control value, in the order of the `values` of a setting."""
    circuits: tuple[str, ...] = ()
    """The names of the `circuits` in its `[code]` table. Empty if that table has no such key."""

    def write_calibration(self, estimates: Mapping[str, float], path: str | os.PathLike[str]) -> Written:
        """Writes estimates into the lab's calibration file, and leaves all else in it as it was.

        A value that someone else has changed, since it was last read or written here, is kept. The result names those.
        While a controller runs, prefer its own `write_calibration`.

        Args:
            estimates: The values by parameter name, as `controller.estimates()` gives them.
            path: The file to update, in one step. If it does not exist, it starts as a copy of the topology's
                calibration file, as that is now.

        Raises:
            InputError: A value is wrong, the file has lost entries or is read-only, a parameter's place in it has
                changed, or the topology has no calibration file. Nothing was written.
            StorageError: Another program is still writing the file, or the disk has failed.
        """
        calibration = calibration_of(self)
        ledger = calibration.ledger
        return write_back(
            calibration, ledger, ledger.parameters or self.parameters, estimates, Path(path)
        ).summary()

    def __repr__(self) -> str:
        return f"<Topology {self.name!r}: {len(self.checks)} checks, {len(self.parameters)} parameters>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LoadedTopology(Topology):
    """A topology with all that loading found out. These members are for the package, not for its users."""

    origin: str = ""
    crosstalk_distance: int = 0
    codes: Codes | None = None
    derived: Sequence[Mapping[str, tuple[str, ...]]] = ()
    """Where there are several circuits: the footprints that were derived from each."""
    channels: Mapping[str, Sequence[Channel]] = field(default_factory=dict)
    """At which of the sites of `codes` each parameter acts."""
    document: Mapping[str, Any] = field(default_factory=dict)
    """The file's tables as read, `[simulation]` included. Not for the controller."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The text of each table, calibration file and drift trace that the tables name."""
    qubit_names: QubitNames = field(default_factory=QubitNames)
    calibration: Calibration | None = None
    ranges: Mapping[str, Range] = field(default_factory=dict)
    """Of the parameters that have a `range`."""
    moved_centres: Mapping[str, float] = field(default_factory=dict)
    """Of the ranges that do not lie about the parameters' starting values."""
    sources: tuple[Path, ...] = ()
    """The files that it was read from."""
    traps: tuple[str, ...] = ()
    """What the file means, and probably should not."""

    def __dir__(self) -> list[str]:
        return [*dir(Topology), *Topology.__dataclass_fields__]  # a notebook offers only what is promised

    @functools.cached_property
    def footprints(self) -> list[tuple[int, ...]]:
        index = {name: number for number, name in enumerate(self.checks)}
        return [tuple(sorted(index[check] for check in p.checks or ())) for p in self.parameters]

    @property
    def code(self) -> Code | None:
        """The circuit, if there is exactly one. Each of `in_circuits` has that."""
        return self.codes.each[0] if self.codes and len(self.codes.each) == 1 else None

    @functools.cached_property
    def in_circuits(self) -> tuple[Self, ...]:
        """The chip as each circuit sees it: with all the parameters, and only that circuit's checks."""
        return tuple(map(self._in_circuit, range(len(self.derived)))) or (self,)

    @functools.cached_property
    def check_places(self) -> list[Ints]:
        """For each circuit, where its checks stand among `checks`."""
        return self.codes.check_places if self.codes else [np.arange(len(self.checks))]

    @functools.cached_property
    def seen(self) -> Flags:
        """Circuits by parameters: whether any check of the circuit sees the parameter."""
        return np.array(
            [[bool(checks) for checks in circuit.footprints] for circuit in self.in_circuits], dtype=bool
        )

    def of_chip(self, circuit: int, of_checks: NDArray[Number]) -> NDArray[Number]:
        """From a number for each check of the circuit, to one for each of `checks`. The others get 0."""
        if not self.derived:
            return of_checks
        spread = np.zeros(len(self.checks), dtype=of_checks.dtype)
        spread[self.check_places[circuit]] = of_checks
        return spread

    def circuit_number(self, name: object) -> int:
        """The first, for None."""
        if name is None:
            return 0
        if not self.circuits:
            raise InputError(f'there is no circuit "{name!s:.60}": {self.name} has no "circuits" in [code].')
        if not isinstance(name, str) or name not in self.circuits:
            raise InputError(f'there is no circuit "{name!s:.60}".{hint(f"{name!s:.60}", self.circuits)}')
        return self.circuits.index(name)

    @functools.cached_property
    def patterns_by_audience(self) -> list[tuple[Pattern, ...]]:
        """An *audience* is the parameters that the same circuits see. No pattern mixes two of them."""
        qubits = [parameter.qubits for parameter in self.parameters]
        audiences = [self.footprints]
        if self.derived:
            audience = np.unique(self.seen, axis=1, return_inverse=True)[1].ravel().tolist()
            audiences = [
                [checks if each == wanted else () for checks, each in zip(self.footprints, audience)]
                for wanted in dict.fromkeys(audience)
            ]
        return [
            plan_patterns(audience, qubits, len(self.checks), self.crosstalk_distance)
            for audience in audiences
        ]

    @functools.cached_property
    def patterns(self) -> tuple[Pattern, ...]:
        return tuple(pattern for each in self.patterns_by_audience for pattern in each)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        return {parameter.name: number for number, parameter in enumerate(self.parameters)}

    @functools.cached_property
    def grid(self) -> Grid:
        return Grid(self.parameters)

    @property
    def centres(self) -> Floats:
        """Of each parameter's range. A periodic one's lies in the period of its starting value."""
        starts = np.array([parameter.initial for parameter in self.parameters], dtype=float)
        moved = [self.moved_centres.get(parameter.name, parameter.initial) for parameter in self.parameters]
        return self.grid.nearest(np.array(moved, dtype=float), starts)

    def starting_at(self, values: Mapping[str, float], centres: Mapping[str, float]) -> Self:
        """The same chip with other starting values. A range stays where it is, unless it is given a centre."""
        moved = dict(zip(self.index, self.centres.tolist())) | dict(centres)
        changes: dict[int, dict[str, Any]] = {self.index[name]: {"initial": x} for name, x in values.items()}
        for name in centres.keys() & self.ranges.keys():
            if not self.parameters[index := self.index[name]].periodic:
                changes.setdefault(index, {})["bounds"] = self.ranges[name].around(centres[name])
        return dataclasses.replace(self.changed(changes), moved_centres=moved)

    def refuse_start_outside_bounds(self) -> None:
        file = self.calibration and self.calibration.first.tree.file
        for parameter in self.parameters:
            refuse_start_outside_bounds(
                parameter, f"{self.origin}, with the values of {file}" if file else self.origin
            )

    def unwrapped(self) -> Self:
        """As the optimizers see it: a periodic parameter just goes on past its bounds, as far as any range."""
        changes = {}
        for index, (parameter, centre) in enumerate(zip(self.parameters, self.centres.tolist())):
            if parameter.periodic:
                (low, high), span = parameter.bounds, self.ranges.get(parameter.name)
                far = _PERIODS_OF_TRAVEL * (high - low)
                changes[index] = {
                    "periodic": False,
                    "bounds": span.around(centre) if span else (low - far, high + far),
                }
        return self.changed(changes) if changes else self

    def select(self, globs: Iterable[str]) -> list[int]:
        return select(self.index, globs, self.origin)

    def changed(self, changes: Mapping[int, Mapping[str, Any]]) -> Self:
        parameters = tuple(
            dataclasses.replace(parameter, **changes[index]) if index in changes else parameter
            for index, parameter in enumerate(self.parameters)
        )
        return dataclasses.replace(self, parameters=parameters)

    def tuning(self, globs: Iterable[str]) -> Self:
        """The same chip, with exactly the matching parameters tuned."""
        chosen = set(self.select(globs))
        return self.changed({index: {"tune": index in chosen} for index in range(len(self.parameters))})

    def _in_circuit(self, circuit: int) -> Self:
        codes = self.codes
        assert codes is not None
        code, derived = codes.each[circuit], self.derived[circuit]
        present = set(code.checks.names)
        footprints = (
            derived.get(parameter.name, tuple(check for check in parameter.checks or () if check in present))
            for parameter in self.parameters
        )
        channels = {
            name: [there for channel in where if (there := codes.own(circuit, channel))]
            for name, where in self.channels.items()
        }
        return dataclasses.replace(
            self,
            checks=code.checks.names,
            parameters=tuple(
                parameter if parameter.checks == checks else dataclasses.replace(parameter, checks=checks)
                for parameter, checks in zip(self.parameters, footprints)
            ),
            circuits=self.circuits[circuit : circuit + 1],
            codes=Codes([code]),
            derived=(),
            channels=channels,
        )


def calibration_of(topology: Topology) -> Calibration:
    if (calibration := getattr(topology, "calibration", None)) is None:
        raise InputError(f"{topology.name}: has no [calibration] file, so its values have no places in one.")
    assert isinstance(calibration, Calibration)
    return calibration


def select(
    index: Mapping[str, int],
    globs: Iterable[str],
    place: str,
    error: type[InputError] = InputError,
    what: str = "parameter",
) -> list[int]:
    """The entries that the names or shell-style patterns match. Each must match something."""
    chosen: set[int] = set()
    for glob in globs:
        if not (names := matching(index, glob)):
            raise error(f'{place}: no {what} matches "{glob}".{hint(glob, index)}')
        chosen.update(index[name] for name in names)
    return sorted(chosen)


def matching(names: Mapping[str, Any], glob: str) -> list[str]:
    """Brackets stand for themselves, as in `q[0].*`. Only if that matches nothing are they a set of characters."""
    if glob in names:
        return [glob]
    for pattern in dict.fromkeys([glob.replace("[", "[[]"), glob]):
        if found := list(filter(re.compile(fnmatch.translate(pattern)).match, names)):
            return found
    return []
