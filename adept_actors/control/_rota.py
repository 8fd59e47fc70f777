"""The groupings of a chip, and the order in which they take turns."""

import numpy as np

from adept_actors.control._error_shapes import ErrorShapes
from adept_actors.control._mail import Places
from adept_actors.messages import Flags, Ints
from adept_actors.optimizers import Surroundings
from adept_actors.topology import LoadedTopology, bundled, neighbourhoods

# So few patterns wait little for their turns, and each jump is then traced to its grouping at once.
_FEW_PATTERNS = 3


class Rota:
    """Patterns follow each other, as in the paper. Groupings are numbered pattern by pattern.

    Optimizers that probe in pairs get larger groupings. Unless there are few patterns, or crosstalk, these overlap
    and form a single pattern.
    """

    def __init__(self, topology: LoadedTopology, frozen: Flags, *, paired: bool) -> None:
        patterns, self.size = list(topology.patterns), len(frozen)
        self.alone = not paired or len(patterns) <= _FEW_PATTERNS or bool(topology.crosstalk_distance)
        self.largest = max(
            (np.count_nonzero(~frozen[list(own.parameters)]) for pattern in patterns for own in pattern),
            default=1,
        )
        """The parameters of a grouping, before any were joined."""
        if paired:
            patterns = [bundled(own) for own in patterns] if self.alone else [neighbourhoods(patterns)]
        self.groupings = [grouping for pattern in patterns for grouping in pattern]
        self.free: list[Ints] = [np.zeros(0, dtype=np.int64)] * len(self.groupings)
        """For each grouping, its parameters that are not frozen."""
        self._patterns = [number for number, pattern in enumerate(patterns) for _ in pattern]  # by grouping
        self._ready: dict[int, list[int]] | None = None
        seen = [check for own, held in zip(topology.footprints, frozen) if not held for check in own]
        self._crowd = np.bincount(seen, minlength=len(topology.checks)).astype(float)

    def set_free(self, grouping: int, free: Ints) -> None:
        self.free[grouping], self._ready = free, None

    def join_patterns(self) -> None:
        self._patterns, self._ready = [0] * len(self.groupings), None

    @property
    def ready(self) -> dict[int, list[int]]:
        """The groupings that have something to tune, by pattern."""
        if self._ready is None:
            self._ready = {}
            for grouping, pattern in enumerate(self._patterns):
                if len(self.free[grouping]):
                    self._ready.setdefault(pattern, []).append(grouping)
        return self._ready

    def after(self, pattern: int) -> int:
        return next((later for later in self.ready if later > pattern), next(iter(self.ready)))

    def surroundings(self, grouping: int, shapes: ErrorShapes | None) -> tuple[Places, Surroundings]:
        free, checks = self.free[grouping], np.array(self.groupings[grouping].checks)
        if shapes is None:
            return Places(free, checks), Surroundings(self._crowd[checks], self.alone)
        pairs, links = shapes.pairs_among(checks)
        known = shapes.of(free.tolist(), checks, pairs)
        return Places(free, checks, pairs), Surroundings(self._crowd[checks], self.alone, links, known)
