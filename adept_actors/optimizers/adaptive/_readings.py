"""From the counts of mirrored pairs to y = -ln(1 - 2ζ)/2, which adds up over errors where ζ saturates."""

from typing import NamedTuple

import numpy as np

from adept_actors._additive import contrast, y_from_zeta
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers._protocol import Results

UNSEEN = 1e6
"""The variance of a check that was left out."""


class Readings(NamedTuple):
    """Arrays are pairs by checks."""

    difference: Floats
    """Half of y on the first side minus y on the second. It shows slopes."""
    mean: Floats
    """It shows curvatures, and the level."""
    variance: Floats
    """Of either, if the counts were binomial."""


def additive(counts: Floats, rounds: Floats) -> Floats:
    samples = np.maximum(rounds, 1)
    # Nearer to one half than the noise, y would be nonsense.
    margin = np.minimum(0.75 / np.sqrt(samples), 0.1)
    return y_from_zeta(np.minimum(counts / samples, 0.5 - margin))


def read(pairs: Results) -> Readings:
    first, second = additive(pairs.counts, pairs.rounds)
    zeta = np.minimum((pairs.counts.sum(axis=0) + 1) / (pairs.rounds.sum(axis=0) + 2), 0.499)
    # A silent check may be cut off, and would then seem to show, very precisely, that nothing has an effect.
    fewest = pairs.rounds.min(axis=0) * pairs.counts.any(axis=(0, 1))
    variance = np.where(
        fewest > 0, zeta * (1 - zeta) / (2 * np.maximum(fewest, 1) * contrast(zeta) ** 2), UNSEEN
    )
    return Readings((first - second) / 2, (first + second) / 2, variance)


def saturated(pairs: Results) -> Flags:
    """Sides by pairs by checks: ζ cannot be told from one half."""
    least = np.maximum(pairs.rounds - 4 * np.sqrt(pairs.rounds), 0.8 * pairs.rounds)
    return np.asarray(2 * pairs.counts >= least)
