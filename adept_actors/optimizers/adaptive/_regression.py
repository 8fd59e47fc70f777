"""Shares out what the checks showed among the axes that were probed together, and learns the noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats

USUAL_SCATTER = 1.4
_FIRST_WORTH = 4.0  # the pairs that this guess counts for
_MEMORY = 80.0  # pairs
_OUTLIER = 10.0  # a squared residual, over its expected size
_LEAST_SCATTER = 0.9


class Fit(NamedTuple):
    """For each axis, a measurement that leaves out its own prior, and allows for the doubt about the others."""

    value: Floats
    precision: Floats


class Regression(Stateful):
    """Fits data[pair, check] = Σ over axes of levers[pair, axis] × gains[check, axis] × unknown[axis] + noise.

    Real counts scatter more than binomial ones, neighbours' probes add to that, and one error sets off several
    checks. So the covariance of the noise between the checks is learned, from what the fit leaves over.
    """

    _RECORD = Record("regression", 1, covariance="_covariance", pairs="_pairs")

    def __init__(self, checks: int) -> None:
        self._covariance = USUAL_SCATTER * np.eye(checks)  # in units of the binomial variance
        self._pairs = _FIRST_WORTH
        self.least = np.zeros(checks)
        """The scatter that is foreseen for this turn, before any residual has shown it. Set before each fit."""

    @property
    def scatter(self) -> Floats:
        """For each check, the variance of the noise over the binomial one."""
        return np.maximum(self._covariance.diagonal(), np.maximum(self.least, _LEAST_SCATTER))

    def fit(self, data: Floats, variance: Floats, levers: Floats, gains: Floats, prior: Floats) -> Fit:
        """`variance` is the binomial one of the data, and `prior` the variance of each unknown."""
        sigma, width = np.sqrt(variance), np.sqrt(prior)
        levers, weights = levers * width, 1 / sigma
        design = levers[:, None, :] * gains
        design *= weights[:, :, None]
        data = data * weights
        precision = self._precision()
        weighted = (precision @ design).reshape(data.size, -1)
        information, pull = design.reshape(data.size, -1).T @ weighted, data.ravel() @ weighted
        excess = 1.0
        for _ in range(2):
            system = information / excess
            system.flat[:: len(prior) + 1] += 1
            left = _inverse(system)  # shares of the prior variances
            solution = left @ pull / excess
            residual = data - (levers * solution) @ gains.T * weights
            freedom = max(data.size - len(prior) + float(left.trace()), 1e-3 * data.size)
            squares = np.vecdot(residual @ precision, residual) * (len(data) / freedom)
            # Many residuals that are all too large mean that the noise has just grown.
            if excess > 1 or freedom < 8 or squares.mean() < 1 + 4 / math.sqrt(freedom):
                break
            excess = float(squares.mean())
        tempered = np.sqrt(data.size / freedom / np.maximum(squares / (_OUTLIER * excess), 1))
        self._learn(residual * tempered[:, None], seen=variance < 1)
        kept = np.minimum(np.maximum(left.diagonal(), 1e-12), 1 - 1e-12)
        return Fit(solution * width / (1 - kept), (1 - kept) / (kept * prior))

    def _precision(self) -> Floats:
        """Correlations are believed only as far as there were pairs enough to measure them."""
        checks = len(self._covariance)
        covariance = self._covariance * (self._pairs / (self._pairs + 2 * checks))
        covariance.flat[:: checks + 1] = self.scatter
        return _inverse(covariance)

    def _learn(self, residual: Floats, seen: Flags) -> None:
        self._pairs = min(self._pairs + len(residual), max(_MEMORY, 2 * len(residual)))
        present = seen.astype(float)
        residual = residual * present
        self._covariance += (residual.T @ residual - (present.T @ present) * self._covariance) / self._pairs


def _inverse(symmetric: Floats) -> Floats:
    """By Cholesky's factor where there is one, which takes a third of the time."""
    if len(symmetric) == 1:
        return 1 / symmetric
    factor, failed = lapack.dpotrf(symmetric)
    if failed:
        return np.asarray(np.linalg.inv(symmetric), dtype=float)
    root = lapack.dtrtri(factor)[0]
    return np.asarray(root @ root.T)
