"""Where the optima are: one Kalman filter for each parameter and each law of drift (Magill 1965).

Positions are in scales, and times are in windows. Arrays end in (laws, parameters). `_laws.py` has the laws.
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers.adaptive._laws import AT_START, PRIOR, RATES, Singles, step

SWITCH_RATE = 1e-4  # how often a parameter changes its law, as it does when it jumps
PRIOR_VOTES = 5.0  # the prior counts as so many parameters, so that a small grouping is not ruled by one
_TINY = 1e-18  # of a likelihood, so that none is ever 0


@dataclass(init=False, eq=False)
class Optima(Stateful):
    mean: Floats
    variance: Floats
    measured: Flags
    """Only these vote on the laws."""
    _state: Singles
    _covariance: Singles
    _likelihood: Singles
    _weights: Singles
    _crowd: float

    def __init__(self, count: int, crowd: float) -> None:
        """`crowd` is how many parameters a check sees."""
        self._crowd, self.measured = float(crowd), np.zeros(count, dtype=bool)
        self._state, self._covariance = (np.zeros((rows, len(PRIOR), count), np.float32) for rows in (2, 3))
        self._likelihood, self._weights = (np.ones((len(PRIOR), count), np.float32) for _ in range(2))
        self.restart(~self.measured)

    def restart(self, which: Flags) -> None:
        """These are at 0 again, with as much doubt as at the start of a run."""
        self._state[..., which], self._covariance[..., which] = 0, AT_START / self._crowd
        self._likelihood[:, which], self.measured[which] = 1, False
        self._weigh()

    def forecast(self, *waits: float) -> Floats:
        """The mean after each of these times."""
        to_position = np.array([step(wait).of_state[0].ravel() for wait in waits])
        return np.asarray(to_position @ (self._weights * self._state).reshape(RATES.size, -1), dtype=float)

    def growth(self, wait: float) -> Floats:
        """By how much the variance will have grown after this time."""
        _, of_covariance, added = step(wait)
        later = np.einsum("jl,jlp->lp", of_covariance[0], self._covariance) + added[0] / self._crowd
        return np.maximum(self._average(later - self._covariance[0]), 0)

    def lasting_variance(self, wait: Floats) -> Floats:
        """The covariance of today's error with the error after `wait`: the part that is worth measuring."""
        slow, quick = np.exp(-RATES * wait.astype(np.float32)) - 1  # the changes of the two parts, as shares
        off_mean = self._off_mean()
        with_position, with_quick = self._covariance[:2] + off_mean * self._state
        with_change = slow * with_position + (quick - slow) * with_quick
        return np.maximum(self.variance + self._average(with_change), 0)

    def advance(self, elapsed: float) -> None:
        # A parameter that has just switched to a law goes on from where it was (Blom and Bar-Shalom 1988).
        switching, gap = SWITCH_RATE * float(elapsed) + _TINY, self._off_mean()
        self._likelihood += switching
        switched = switching / self._likelihood
        self._state[0] -= switched * gap
        self._covariance *= 1 - switched
        self._covariance[0] += switched * (self.variance.astype(np.float32) + (1 - switched) * gap**2)

        self._state = np.einsum("ijl,jlp->ilp", step(elapsed).of_state, self._state)
        self.idle(elapsed)

    def idle(self, elapsed: float) -> None:
        """The doubt grows. By itself this leaves the means, so that no velocity is followed far unseen."""
        _, of_covariance, added = step(elapsed)
        self._covariance = np.einsum("ijl,jlp->ilp", of_covariance, self._covariance) + added / self._crowd
        self._weigh()

    def widen(self, which: Ints, variance: Floats) -> None:
        """These are known no better than this."""
        self._covariance[0][:, which] += np.maximum(variance - self.variance[which], 0)
        self._weigh()

    def measure(self, which: Ints, value: Floats, variance: Floats) -> None:
        state, covariance = self._state.take(which, 2), self._covariance.take(which, 2)
        noise = variance.astype(np.float32)
        miss, total = value.astype(np.float32) - state[0], covariance[0] + noise
        gain = covariance[:2] / total
        self._state[..., which] = state + gain * miss
        self._covariance[:2, :, which] = gain * noise
        self._covariance[2][:, which] = np.maximum(covariance[2] - gain[1] * covariance[1], 0)

        score = -(miss**2 / total + np.log(total)) / 2
        self._likelihood[:, which] *= np.exp(score - score.max(0)) + _TINY
        self.measured[which] = True
        self._weigh()

    def _weigh(self) -> None:
        """A parameter's prior over the laws is the vote of the others. Its own vote would count its data twice."""
        votes = self._weights * self.measured
        prior = votes.sum(1, keepdims=True) - votes + PRIOR_VOTES * PRIOR
        prior /= prior.sum(0)
        self._likelihood /= np.einsum("lp,lp->p", self._likelihood, prior)
        self._weights = self._likelihood * prior

        self.mean = self._average(self._state[0])
        self.variance = self._average(np.maximum(self._covariance[0], 0) + self._off_mean() ** 2)

    def _average(self, by_law: Singles) -> Floats:
        return np.asarray(np.einsum("lp,lp->p", self._weights, by_law), dtype=float)

    def _off_mean(self) -> Singles:
        return np.asarray(self._state[0] - self.mean.astype(np.float32))
