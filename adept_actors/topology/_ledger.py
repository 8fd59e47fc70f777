"""What we last read from each calibration file, or wrote there. A value that is not here is someone else's."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from adept_actors.messages import Floats
from adept_actors.topology._grid import Grid
from adept_actors.topology._parameter import Parameter

LAB_FILE = ""
"""The topology's own calibration file, whatever leads to it. Any other file goes by its real path."""

_MOST_OTHER_FILES = 16
_MOST_EARLIER_VALUES, _LEAST_WRITES, _MOST_WRITES = 2**19, 16, 1000


@dataclass
class Known:
    """What `ledger.sqlite` holds, so these fields are a stored format.

    A parameter's value goes by the parameter's name, and each of its followers' by the name of its `Slot`.
    """

    seen: dict[str, dict[str, float]]
    """By file, what it held when we last read or wrote it."""
    entries: dict[str, int]
    """The `Tree.entries` of the lab's file, when we last read it."""
    earlier: dict[str, Floats] = field(default_factory=dict)
    """What our latest writes held, in any file. A stale copy is known by these."""
    given: dict[str, bool] = field(default_factory=dict)
    """Those whose reference the lab has handed us. True until we next write it: the lab may save it by itself."""
    kept_in: dict[str, str] = field(default_factory=dict)
    """For a value that had gone back, the real path of the file in which the last write left it."""
    revision: int = 0
    """How often it has been changed. Of two processes' copies, the one with the higher number holds."""


class Archive(Protocol):
    """Where a ledger outlasts its process. Other processes may change it there."""

    def load(self) -> Known | None: ...

    def update(self, change: Callable[[Known | None], Known], message: str | None) -> None:
        """Stores what `change` makes of its present contents, in one transaction. The message is for the journal."""


class Ledger:
    def __init__(self, known: Known, archive: Archive | None = None) -> None:
        self.known, self._archive = known, archive
        self.parameters: Sequence[Parameter] = ()
        """With the bounds that the run has now."""
        self.reference: Mapping[str, float] = {}
        """Both are empty where there is no run."""

    def for_new_run(self, first_values: Mapping[str, float]) -> Known:
        """A run that starts at these values knows nothing of what the lab gave this one, and must not undo it."""
        known = copy.deepcopy(self.known)
        for name in known.given.keys() & first_values.keys():
            known.seen[LAB_FILE][name] = first_values[name]
            known.earlier.pop(name, None)
        known.given = {}
        return known

    def refresh(self) -> None:
        self._take_if_newer(self._archive.load() if self._archive else None)

    def edit(self, change: Callable[[Known], None], message: str | None = None) -> None:
        """It holds in this process even if the archive fails."""
        is_done = False

        def changed(stored: Known | None) -> Known:
            nonlocal is_done
            self._take_if_newer(stored)
            change(self.known)
            self.known.revision, is_done = self.known.revision + 1, True
            return self.known

        if self._archive:
            self._archive.update(changed, message)
        if not is_done:
            changed(None)

    def _take_if_newer(self, stored: Known | None) -> None:
        if stored and stored.revision > self.known.revision:
            self.known = stored

    def knows(self, parameter: Parameter, value: float, file: str, slot: str | None = None) -> bool:
        """Whether nobody else has put this value there. A file that is new to us may be a copy of the lab's."""
        name, seen = slot or parameter.name, self.known.seen
        last = seen.get(file, {}).get(name)
        candidates = (
            [seen[LAB_FILE].get(name), None if slot else parameter.initial] if last is None else [last]
        )
        candidates += [self.reference.get(name)] if self.known.given.get(name) else []
        return any(known is not None and is_same(parameter, value, known) for known in candidates)

    def went_back(self, parameter: Parameter, value: float) -> bool:
        """To the reference or to a write of ours, as it does when another tool saves a copy that it loaded earlier."""
        earlier = [self.reference.get(parameter.name, math.nan), *self.known.earlier.get(parameter.name, ())]
        return any(is_same(parameter, value, known) for known in earlier)


def note_seen(known: Known, file: str, values: Mapping[str, float]) -> None:
    known.seen[file] = known.seen.pop(file, {}) | dict(values)
    for oldest in [other for other in known.seen if other != LAB_FILE][:-_MOST_OTHER_FILES]:
        del known.seen[oldest]


def note_earlier(known: Known, values: Mapping[str, float]) -> None:
    most = min(max(_MOST_EARLIER_VALUES // max(len(known.seen[LAB_FILE]), 1), _LEAST_WRITES), _MOST_WRITES)
    for name, value in values.items():
        earlier = known.earlier.get(name, np.zeros(0))
        known.earlier[name] = np.append(earlier[earlier != value], value)[-most:]


def distance(parameter: Parameter, one: float, other: float) -> float:
    """For a periodic parameter, the shorter way round."""
    period = parameter.bounds[1] - parameter.bounds[0]
    return abs(math.remainder(one - other, period) if parameter.periodic else one - other)


def is_same(parameter: Parameter, one: float, other: float) -> bool:
    """Another tool may print a number with fewer digits."""
    return distance(parameter, one, other) <= 1e-6 * parameter.scale


def is_estimate(parameter: Parameter, value: float, estimate: float) -> bool:
    """Whether writing that estimate could have given this value."""
    (on_grid,) = Grid([parameter]).for_hardware(np.array([estimate])).tolist()
    whole = round(on_grid) if parameter.scale >= 1 else on_grid
    return any(is_same(parameter, value, spelled) for spelled in (estimate, on_grid, whole))
