"""Where the optima are: one Kalman filter for each parameter and each law of drift (Magill 1965).

Every law is the sum of two Ornstein-Uhlenbeck processes, so one formula advances them all. Positions are in scales,
and times are in windows. Arrays end in (laws, parameters).
"""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints

# The variance that a law settles at, times the parameters that a check sees. 10 doubles an untuned chip's ζ.
SIZES = 0.03 * 6.0 ** np.arange(7)
TIMES = 6 * 8.0 ** np.arange(5)  # from faster than a turn to slower than most runs
SWITCH_RATE = 1e-4  # how often a parameter changes its law, as it does when it jumps
PRIOR_VOTES = 5.0  # the prior counts as so many parameters, so that a small grouping is not ruled by one


def _laws() -> list[Floats]:
    """Each law's two decay rates, its settled covariance, its covariance at the start, and its prior odds."""
    rough = np.eye(2) / 2  # a quick part beside a slow one: walks and 1/f
    smooth = np.array([[6.0, -4.0], [-4.0, 3.0]])  # their kicks cancel, so that the sum has a velocity
    smooth_from_zero = smooth - np.outer(smooth.sum(0), smooth.sum(0))
    laws = []
    for size in SIZES:
        small = (1 + size) ** -0.5  # a lab's chip starts well tuned, so small drifts are the likelier
        laws.append(([1e-7, 1e-7], size * rough, size * rough, 1.5 * small))  # still, but off from the start
        for time in TIMES:
            odds = small * (time / TIMES[-1]) ** 0.3  # and so are slow ones
            laws.append(([1 / (30 * time), 1 / time], size * rough, 0 * rough, odds))
            # A smooth drift has gone only a small part of its way at first, so its size is less against it.
            laws.append(
                ([1 / time, 2 / time], size * smooth, size * smooth_from_zero, odds * (1 + size) ** 0.4)
            )
    return [np.moveaxis(np.array(column), 0, -1)[..., None] for column in zip(*laws)]


RATES, SETTLED, AT_START, _ODDS = _laws()
PRIOR = _ODDS / _ODDS.sum()


@dataclass(init=False, eq=False)
class Optima(Stateful):
    mean: Floats
    variance: Floats
    measured: Flags
    """Only these vote on the laws."""
    _parts: Floats
    _covariance: Floats
    _likelihood: Floats
    _weights: Floats
    _crowd: float

    def __init__(self, count: int, crowd: float) -> None:
        """`crowd` is how many parameters a check sees."""
        self._crowd, self.measured = crowd, np.zeros(count, dtype=bool)
        self._parts, self._covariance = np.zeros((2, len(PRIOR), count)), np.zeros((2, 2, len(PRIOR), count))
        self._likelihood, self._weights = np.ones((len(PRIOR), count)), np.ones((len(PRIOR), count))
        self.restart(~self.measured)

    def restart(self, which: Flags) -> None:
        """These are at 0 again, with as much doubt as at the start of a run."""
        self._parts[..., which], self._covariance[..., which] = 0, AT_START / self._crowd
        self._likelihood[:, which], self.measured[which] = 1, False
        self._weigh()

    def forecast(self, *waits: float) -> Floats:
        """The mean after each of these times."""
        kept = np.exp(-np.outer(waits, RATES))
        return np.asarray(kept @ (self._weights * self._parts).reshape(RATES.size, -1))

    def growth(self, wait: float) -> Floats:
        """By how much the variance will have grown after this time."""
        kept = np.exp(-RATES * wait)
        lost = 1 - kept * kept[:, None]
        growth = (lost * SETTLED).sum((0, 1)) / self._crowd - np.einsum(
            "ijl,ijlp->lp", lost[..., 0], self._covariance
        )
        return np.asarray(np.maximum((self._weights * growth).sum(0), 0))

    def lasting_variance(self, wait: Floats) -> Floats:
        """The covariance of today's error with the error after `wait`: the part that is worth measuring."""
        kept = np.exp(-RATES * wait)
        within_laws = (kept * self._covariance.sum(1)).sum(0)
        between_laws = (self._parts.sum(0) - self.mean) * (kept * self._parts).sum(0)
        return np.asarray(np.maximum((self._weights * (within_laws + between_laws)).sum(0), 0))

    def advance(self, elapsed: float) -> None:
        # A parameter that has just switched to a law goes on from where it was (Blom and Bar-Shalom 1988).
        self._likelihood += SWITCH_RATE * elapsed
        switched = SWITCH_RATE * elapsed / (self._likelihood + 1e-300)
        gap = self.mean - self._parts.sum(0)
        self._parts[0] += switched * gap
        self._covariance *= 1 - switched
        self._covariance[0, 0] += switched * (self.variance + (1 - switched) * gap**2)

        self._parts *= np.exp(-RATES * elapsed)
        self.idle(elapsed)

    def idle(self, elapsed: float) -> None:
        """The doubt grows. By itself this leaves the means, so that no velocity is followed far unseen."""
        kept = np.exp(-RATES * elapsed)
        both_kept = kept * kept[:, None]
        self._covariance *= both_kept
        self._covariance += (1 - both_kept) * SETTLED / self._crowd
        self._weigh()

    def measure(self, which: Ints, value: Floats, variance: Floats) -> None:
        with_position = self._covariance[..., which].sum(1)
        total = with_position.sum(0) + variance
        miss, gain = value - self._parts[..., which].sum(0), with_position / total
        self._parts[..., which] += gain * miss
        self._covariance[..., which] -= with_position * gain[:, None]

        score = -(miss**2 / total + np.log(total)) / 2
        self._likelihood[:, which] *= np.exp(score - score.max(0))
        self.measured[which] = True
        self._weigh()

    def _weigh(self) -> None:
        """A parameter's prior over the laws is the vote of the others. Its own vote would count its data twice."""
        votes = self._weights * self.measured
        prior = votes.sum(1, keepdims=True) + PRIOR_VOTES * PRIOR - votes
        prior /= prior.sum(0)
        self._likelihood /= (self._likelihood * prior).sum(0)
        self._weights = self._likelihood * prior

        positions = self._parts.sum(0)
        self.mean = (self._weights * positions).sum(0)
        self.variance = (self._weights * (self._covariance.sum((0, 1)) + (positions - self.mean) ** 2)).sum(0)
