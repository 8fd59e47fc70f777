"""Counts the pairs of `Code.signals`, and turns their counts into joint rates."""

import numpy as np

from adept_actors._additive import y_from_zeta
from adept_actors.circuits import Instances
from adept_actors.detection._bits import Words, row_counts
from adept_actors.messages import Floats, Ints


def pair_counts(rows: Words, instances: Instances, shots: int) -> tuple[Ints, Ints]:
    """Each detector's events, and the pairs' counts. `rows` has a row for each detector, and a bit for each shot.

    The pairs' counts have shape (4, pairs): the events of the first detector, those of the second, the odd
    parities, and the samples. Each is summed over instances and shots.
    """
    order, first, second, length = instances
    events = row_counts(rows)
    running = np.concatenate([[0], np.cumsum(events[order])])
    # Slices, since a list of instances would be far larger than the events of a long shot.
    words, width = rows[order].ravel(), rows.shape[1]
    runs = (np.array([first, second, length]).T * width).tolist()
    parities = [np.bitwise_count(words[a : a + size] ^ words[b : b + size]) for a, b, size in runs]
    odd, counted = np.zeros_like(length), length > 0
    if counted.any():
        starts = (np.cumsum(length) - length)[counted] * width
        narrow = length.max() * shots < 2**32  # twice as quick to add up
        odd[counted] = np.add.reduceat(np.concatenate(parities), starts, dtype="u4" if narrow else "u8")
    sides = [running[start + length] - running[start] for start in (first, second)]
    return events, np.array([*sides, odd, length * shots])


def joint_rates(pair_counts: Ints) -> Floats:
    """For each pair, the total y of the errors that set off both of its detectors; 0 if it has no samples."""
    y = y_from_zeta(pair_counts[:3] / np.maximum(pair_counts[3], 1))
    return np.asarray((y[0] + y[1] - y[2]) / 2)
