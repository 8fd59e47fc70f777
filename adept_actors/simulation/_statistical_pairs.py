"""Draws a window's pair counts, given its checks' counts, without running the circuit.

What is drawn is each pair's *coincidence* X = P(both) - ζ_first ζ_second, from a normal distribution. It is a function
of three parities: the two detectors, and their sum. Any two parities that share errors of total y_s have the covariance
(1 - 2ζ)(1 - 2ζ')(exp(4 y_s) - 1)/4 in one shot, and that gives the covariance of all checks and coincidences.

Means and variances follow every window. The correlations cost a hundred times more, and are refreshed only when
the rates have moved.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from adept_actors._additive import zeta_from_y
from adept_actors._state import State
from adept_actors.circuits import Instances, Sparse, means
from adept_actors.messages import Floats, Ints
from adept_actors.simulation._experiment import Experiment
from adept_actors.simulation._statistical import StatisticalSampler, scatter

_REVIEW_EVERY = 64  # windows; probes move the rates to and fro, and would cause a refresh in each
_APPRECIABLE = 0.2  # the rms change of the logarithms of the pairs' variances
_NEGLIGIBLE = 1e-3  # of a standard deviation; without such weights, a draw is linear in the chip
_BLOCK = 2000  # parities whose covariances are held at a time
_TINY = 1e-30


class _Moments(NamedTuple):
    """Of one instance of each pair."""

    first: Floats
    second: Floats
    """The ζ of its two detectors."""
    coincidence: Floats
    variance: Floats
    """Of the coincidence."""
    of_checks: Floats
    """The ζ of each check."""


class _Noise(NamedTuple):
    variance: Floats
    """That of the `_Moments` for which this was worked out."""
    weights: Sparse
    """Pairs by signals: from standard normal numbers, the checks' first, to the coincidences' noise in one shot."""


@dataclass(init=False, eq=False)
class PairSampler(StatisticalSampler):
    _reference: Floats | None = None
    """The errors' y when the correlations were last refreshed."""

    def __init__(self, experiment: Experiment, instances: Instances) -> None:
        super().__init__(experiment)
        self._lengths, self._samples = instances.length, experiment.samples
        self._checks = experiment.code.signals.pairs.T
        self._own_y, self._gains, flips = experiment.errors()
        pair, first, second = instances.listed()
        detectors = Sparse(flips.T)
        self._parities = scipy.sparse.vstack([detectors, abs(detectors[first] - detectors[second])], "csr")
        """By errors: each detector, and then each instance of a pair."""
        each = scipy.sparse.eye_array(self._parities.shape[0], format="csr")
        check, count = experiment.check_of_detector, len(experiment.check_of_detector)
        self._of_checks = means(check, np.ones(count), len(self._samples)) @ each[:count]
        of_pairs = means(pair, np.ones(len(pair)), len(self._lengths))
        self._of_pairs = [of_pairs @ each[first], of_pairs @ each[second], of_pairs @ each[count:]]
        self._averages = scipy.sparse.vstack([*self._of_pairs, self._of_checks], "csr")
        self._noise: _Noise | None = None

    def sample_pairs(
        self,
        strengths: Floats,
        counts: Ints,
        shared: Floats,
        shots: int,
        window: int,
        rng: np.random.Generator,
    ) -> Ints:
        """`counts` is what `sample` drew with this `shared` y."""
        y = self._own_y + self._gains @ strengths
        now = self._moments(zeta_from_y(self._parities @ y))
        if self._noise is None or (
            window % _REVIEW_EVERY == 0 and _moved(now.variance, self._noise.variance)
        ):
            self._reference, self._noise = y, self._noise_at(y)
        of_checks = now.of_checks + _TINY
        expected = np.maximum(shots * self._samples, 1) * of_checks
        surprises = (counts - expected) / np.sqrt(expected * (1 - of_checks) * scatter(of_checks, shared))
        fresh = rng.standard_normal(len(self._lengths))
        noise = self._noise.weights @ np.concatenate([surprises, fresh])
        coincidence = now.coincidence + noise * np.sqrt(now.variance / self._noise.variance / shots)

        # Each side of a pair is all or most of a check's detectors, and gets its share of that check's events.
        samples = self._lengths * shots
        first, second = np.minimum(np.rint((counts / expected)[self._checks] * samples * now[:2]), samples)
        both = np.rint(samples * coincidence + first * second / np.maximum(samples, 1))
        both = np.minimum(
            np.maximum(both, np.maximum(first + second - samples, 0)), np.minimum(first, second)
        )
        return np.array([first, second, first + second - 2 * both, samples], dtype=np.int64)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._noise = None if self._reference is None else self._noise_at(self._reference)

    def _moments(self, zeta: Floats) -> _Moments:
        averages, pairs = self._averages @ zeta, len(self._lengths)
        (first, second, odd), of_checks = averages[: 3 * pairs].reshape(3, pairs), averages[3 * pairs :]
        coincidence = (first + second - odd) / 2 - first * second
        by_chance = first * (1 - first) * second * (1 - second)
        variance = by_chance + coincidence * ((1 - 2 * first) * (1 - 2 * second) - coincidence)
        return _Moments(first, second, coincidence, np.maximum(variance, _TINY), of_checks)

    def _noise_at(self, y: Floats) -> _Noise:
        parity_y = self._parities @ y
        moments, (first, second, odd) = self._moments(zeta_from_y(parity_y)), self._of_pairs
        slopes = first * (0.5 - moments.second[:, None]) + second * (0.5 - moments.first[:, None]) - odd / 2
        signals = scipy.sparse.vstack([self._of_checks, slopes], "csc")
        weighted, covariance = Sparse((self._parities * y).T), np.zeros((signals.shape[0],) * 2)
        for start in range(0, len(parity_y), _BLOCK):
            block = slice(start, start + _BLOCK)
            shared = self._parities[block] @ weighted
            unshared = (
                np.repeat(parity_y[block], np.diff(shared.indptr))
                + parity_y[shared.indices]
                - 2 * shared.data
            )
            shared.data = np.exp(-2 * unshared) * -np.expm1(-4 * shared.data) / 4  # finite for any y
            part = (signals[:, block].tocsr() @ shared @ signals.T).tocoo()
            covariance[part.row, part.col] += part.data

        deviations, checks = np.sqrt(np.maximum(covariance.diagonal(), _TINY)), len(self._samples)
        covariance /= np.outer(deviations, deviations)
        np.fill_diagonal(covariance, 1 + 1e-6)  # two signals may be one and the same
        # With the checks first, the factor's lower rows are the pairs' distribution given the checks.
        factor = scipy.linalg.cholesky(covariance, lower=True, overwrite_a=True)
        weights = factor[checks:]
        weights[:, :checks] = np.linalg.solve(factor[:checks, :checks].T, weights[:, :checks].T).T
        weights[abs(weights) < _NEGLIGIBLE] = 0
        return _Noise(moments.variance, Sparse(Sparse(weights) * deviations[checks:, None]))


def _moved(now: Floats, then: Floats) -> bool:
    return bool(np.mean(np.log(now / then) ** 2) > _APPRECIABLE**2)
