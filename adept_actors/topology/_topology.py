"""What the controller knows about a chip."""

import dataclasses
import fnmatch
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from adept_actors._text import hint
from adept_actors.circuits import Channel, Code
from adept_actors.errors import InputError
from adept_actors.topology._patterns import Pattern, plan_patterns


@dataclass(frozen=True, slots=True, kw_only=True)
class Parameter:
    """One control value."""

    name: str
    unit: str = ""
    initial: float
    bounds: tuple[float, float]
    scale: float
    """A change that raises ζ by about a tenth."""
    checks: tuple[str, ...] | None = None
    """The footprint. Empty if no check can see the parameter; None if it is to be found by sweeping."""
    curvature: float | None = None
    max_step: float | None = None
    qubits: tuple[int, ...] = ()
    tune: bool = True


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Topology:
    """A chip's checks and parameters. Made by `load_topology`."""

    name: str
    cycle_time_ns: float
    checks: tuple[str, ...]
    parameters: tuple[Parameter, ...]

    def __repr__(self) -> str:
        return f"<Topology {self.name!r}: {len(self.checks)} checks, {len(self.parameters)} parameters>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LoadedTopology(Topology):
    """A topology with all that loading found out. These members are for the package, not for its users."""

    origin: str = ""
    crosstalk_distance: int = 0
    code: Code | None = None
    channels: Mapping[str, Sequence[Channel]] = field(default_factory=dict)
    """Where in the circuit each parameter acts."""
    document: Mapping[str, Any] = field(default_factory=dict)
    """The file's tables as read, `[simulation]` included. Not for the controller."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The text of each drift trace that `[simulation]` names."""

    def __dir__(self) -> list[str]:
        return [*dir(Topology), *Topology.__dataclass_fields__]  # a notebook offers only what is promised

    @functools.cached_property
    def footprints(self) -> list[tuple[int, ...]]:
        index = {name: number for number, name in enumerate(self.checks)}
        return [tuple(sorted(index[check] for check in p.checks or ())) for p in self.parameters]

    @functools.cached_property
    def patterns(self) -> tuple[Pattern, ...]:
        qubits = [parameter.qubits for parameter in self.parameters]
        return plan_patterns(self.footprints, qubits, len(self.checks), self.crosstalk_distance)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        return {parameter.name: number for number, parameter in enumerate(self.parameters)}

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
        names = [glob] if glob in index else [name for name in index if fnmatch.fnmatchcase(name, glob)]
        if not names:
            raise error(f'{place}: no {what} matches "{glob}".{hint(glob, index)}')
        chosen.update(index[name] for name in names)
    return sorted(chosen)
