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
        patterns, self.size, self._topology = list(topology.patterns), len(frozen), topology
        self.alone = not paired or len(patterns) <= _FEW_PATTERNS or bool(topology.crosstalk_distance)
        self._paired = paired
        self.largest = max(
            (np.count_nonzero(~frozen[list(own.parameters)]) for pattern in patterns for own in pattern),
            default=1,
        )
        """The parameters of a grouping, before any were joined."""
        if paired and self.alone:
            patterns = [bundled(own) for own in patterns]
        elif paired:
            patterns = [sum(map(neighbourhoods, topology.patterns_by_audience), ())]
        self.groupings = [grouping for pattern in patterns for grouping in pattern]
        self.free: list[Ints] = [np.zeros(0, dtype=np.int64)] * len(self.groupings)
        """For each grouping, its parameters that are not frozen."""
        self._patterns = [number for number, pattern in enumerate(patterns) for _ in pattern]  # by grouping
        self._ready: dict[int, dict[int, list[int]]] = {}
        self._crowds = [
            np.bincount(
                [check for checks, held in zip(own.footprints, frozen) if not held for check in checks],
                minlength=len(own.checks),
            ).astype(float)
            for own in topology.in_circuits
        ]

    def set_free(self, grouping: int, free: Ints) -> None:
        self.free[grouping], self._ready = free, {}

    def join_patterns(self) -> None:
        self._patterns, self._ready = [0] * len(self.groupings), {}

    def ready(self, circuit: int) -> dict[int, list[int]]:
        """By pattern, the groupings that have something to tune which this circuit sees."""
        if circuit not in self._ready:
            ready = self._ready[circuit] = {}
            for grouping, (pattern, free) in enumerate(zip(self._patterns, self.free)):
                if len(free) and self._topology.seen[circuit, free[0]]:
                    ready.setdefault(pattern, []).append(grouping)
        return self._ready[circuit]

    def after(self, pattern: int, circuit: int) -> int:
        ready = self.ready(circuit)
        return next((later for later in ready if later > pattern), next(iter(ready)))

    def surroundings(self, number: int, shapes: ErrorShapes | None) -> tuple[Places, dict[int, Surroundings]]:
        """An ask/tell optimizer hears all its checks in every circuit, with no samples where one is missing."""
        topology, grouping, free = self._topology, self.groupings[number], self.free[number]
        footprints = {
            circuit: topology.in_circuits[circuit].footprints
            for circuit in np.flatnonzero(topology.seen[:, free[0]]).tolist()
        }
        # As each circuit numbers them.
        checks = {
            circuit: np.array(sorted({check for index in grouping.parameters for check in own[index]}))
            for circuit, own in footprints.items()
        }
        known = shapes.of(free.tolist(), checks) if shapes else {}
        places, surroundings = {}, {}
        for circuit, own in checks.items():
            places[circuit] = Places(free, topology.check_places[circuit][own])
            surroundings[circuit] = Surroundings(self._crowds[circuit][own], self.alone)
            if known:
                pairs, links, candidates = known[circuit]
                places[circuit] = places[circuit]._replace(pairs=pairs)
                surroundings[circuit] = surroundings[circuit]._replace(links=links, shapes=candidates)
        if len(topology.in_circuits) == 1:
            return places[0], surroundings
        for circuit, own in checks.items():
            seen = np.array(
                [np.isin(own, footprints[circuit][index]) for index in free.tolist()], dtype=float
            )
            surroundings[circuit] = surroundings[circuit]._replace(footprints=seen.T)
        return Places(
            free, np.array(grouping.checks), in_circuits=places if self._paired else None
        ), surroundings
