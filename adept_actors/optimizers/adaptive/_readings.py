"""From the counts of mirrored pairs to signals that add up over errors.

A check's signal is y = -ln(1 - 2ζ)/2. That of two detectors is the part of y that they have in common.
"""

from typing import NamedTuple

import numpy as np

from adept_actors._additive import contrast, y_from_zeta
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._protocol import Results

UNSEEN = 1e6
"""The variance of a signal that was left out."""
_MOST_EXPLAINED = 0.8  # of a signal's variance by the others, since the model of their correlation is rough


class Readings(NamedTuple):
    """Matrices are pairs by signals, and the checks come first."""

    difference: Floats
    """Half of the first side minus the second. It shows slopes."""
    mean: Floats
    """It shows signatures, and the level."""
    variance: Floats
    """Of either, for each signal, from counting alone, in the longest pair."""
    lengths: Floats
    """Of each pair, over that of the longest."""
    correlation: Floats
    """Signals by signals, from counting alone."""


def additive(counts: Floats, rounds: Floats) -> Floats:
    samples = np.maximum(rounds, 1.0)
    # Nearer to one half than the noise, y would be nonsense.
    margin = np.minimum(0.75 / np.sqrt(samples), 0.1)
    return y_from_zeta(np.minimum(counts / samples, 0.5 - margin))


def read(results: Results, links: Ints) -> Readings:
    """`links` holds the two checks of each signal that follows the checks' own."""
    y, fewest = additive(results.counts, results.rounds), results.rounds.min(axis=0)
    lengths = fewest.sum(axis=1)
    lengths = np.maximum(lengths, 1.0) / max(lengths.max(), 1.0)
    events = results.counts.sum(axis=(0, 1))
    zeta = np.minimum((events + 1) / (results.rounds.sum(axis=(0, 1)) + 2), 0.499)
    per_sample = zeta * (1 - zeta) / contrast(zeta) ** 2
    # A silent check may be cut off, and would then seem to show, very precisely, that nothing has an effect.
    samples = fewest.max(axis=0) * (fewest.all(axis=0) & (events > 0))
    correlation = np.eye(len(zeta) + len(links))
    if len(links):
        joint, joint_samples = results.joint or np.zeros((2, *y.shape[:2], len(links)))
        joint = joint / np.maximum(joint_samples, 1.0)
        seen = joint_samples.all(axis=(0, 1)) & samples[links].all(axis=1)
        shared = seen * (np.maximum(joint.mean(axis=(0, 1)), 0) + 1 / (joint_samples.sum(axis=(0, 1)) + 1))
        levels = y_from_zeta(zeta)[links]
        shared *= 1 + levels.sum(axis=1)
        # Two detectors also fire together by chance.
        per_sample = np.concatenate([per_sample, shared + per_sample[links].prod(axis=1) + 1e-30])
        samples = np.concatenate([samples, seen * joint_samples.min(axis=0).max(axis=0)])
        y, correlation = np.concatenate([y, joint], axis=2), _correlation(links, shared, per_sample)
    variance = np.where(samples > 0, per_sample / (2 * np.maximum(samples, 1.0)), UNSEEN)
    return Readings((y[0] - y[1]) / 2, (y[0] + y[1]) / 2, variance, lengths, correlation)


def _correlation(links: Ints, shared: Floats, variance: Floats) -> Floats:
    """The errors that two detectors share are counted three times: in their own signal, and in each check's."""
    count, own = len(links), np.arange(len(links))
    loadings = np.zeros((len(variance), count))
    for rows in (links[:, 0], links[:, 1], len(variance) - count + own):
        loadings[rows, own] += np.sqrt(shared / variance[rows])
    loadings /= np.sqrt(np.maximum((loadings**2).sum(axis=1, keepdims=True) / _MOST_EXPLAINED, 1))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return correlation


def saturated(results: Results) -> Flags:
    """Sides by pairs by checks: ζ cannot be told from one half."""
    least = np.maximum(results.rounds - 4 * np.sqrt(results.rounds), 0.8 * results.rounds)
    return np.asarray(2 * results.counts >= least)
