"""Cuts a chip into regions of equal size, each of checks that lie close together."""

import numpy as np

from adept_actors.circuits import Sparse
from adept_actors.messages import Ints
from adept_actors.topology._topology import LoadedTopology

_LEAST_PARAMETERS = 128  # of a region; a smaller one would spend its time on messages


def cut_into_regions(topology: LoadedTopology, most: int) -> list[Ints]:
    """The checks of each region, in order. It needs no coordinates: checks are close if they share a footprint."""
    everything = np.arange(len(topology.checks))
    count = min(most, len(topology.parameters) // _LEAST_PARAMETERS, len(everything))
    if count < 2:
        return [everything]
    footprints = list(dict.fromkeys(topology.footprints))
    rows = np.repeat(np.arange(len(footprints)), [len(footprint) for footprint in footprints])
    columns = np.array([check for footprint in footprints for check in footprint], dtype=int)
    seen = Sparse((np.ones(len(rows)), (rows, columns)), shape=(len(footprints), len(everything)))
    return _cut(Sparse(seen.T @ seen), everything, count)


def _cut(neighbours: Sparse, checks: Ints, count: int) -> list[Ints]:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if count == 1:
        return [checks]
    # This order sweeps from one end of the piece to the other, so its middle is a short cut across.
    order = checks[reverse_cuthill_mckee(Sparse(neighbours[checks][:, checks]), symmetric_mode=True)]
    first = count // 2
    middle = len(checks) * first // count
    return _cut(neighbours, np.sort(order[:middle]), first) + _cut(
        neighbours, np.sort(order[middle:]), count - first
    )
