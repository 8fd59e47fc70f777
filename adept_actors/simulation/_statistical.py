"""Draws a window's counts from each check's exact mean and its variance, without running the circuit.

Counts scatter more than binomial ones, because one error can set off a check in two rounds. For two
detectors that share errors of total y_s, the covariance is (1 - 2ζ)² (exp(4 y_s) - 1) / 4.
"""

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Floats, Ints
from adept_actors.simulation._experiment import Experiment


class StatisticalSampler(Stateful):
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        shot = (
            Experiment(experiment.code, experiment.channels, continuous=False)
            if experiment.continuous
            else experiment
        )
        self.shared = shot.shared

    def sample(self, zeta: Floats, shared: Floats, shots: int, rng: np.random.Generator) -> Ints:
        samples = self._experiment.samples * shots
        zeta = np.minimum(zeta + 1e-15, 0.5)
        overlap = (scatter(zeta, shared) - 1) / np.maximum(samples - 1, 1)
        weight = 1 / np.minimum(overlap + 1e-18, 0.5) - 1  # of a beta-binomial with that variance
        return np.asarray(rng.binomial(samples, rng.beta(weight * zeta, weight * (1 - zeta))))


def scatter(zeta: Floats, shared: Floats) -> Floats:
    """The variance of each check's count, over a binomial one's."""
    # A detector shares with the round before and the round after, half each.
    return np.asarray(
        1 + (1 - 2 * zeta) ** 2 * np.expm1(2 * np.minimum(shared, 10)) / (2 * zeta * (1 - zeta))
    )
