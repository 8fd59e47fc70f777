"""How much each parameter's squared error raises each signal: G in y = y0 + Σ G e².

The mean of a pair of windows is raised by Σ G δ², wherever the optima are. Each entry of G keeps its own summed
evidence, and is read under a prior that is sparse, positive and heavy-tailed. That one prior covers dead knobs, wrong
scales and errors that the circuit does not know. Arrays are signals by parameters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints

# The prior is a mixture of Gaussians, in units of the rise that a parameter's scale promises.
# None is exactly 0, or a faint knob that was once taken for dead would never be heard again.
STRENGTHS = 3.0 ** np.arange(-4, 5)[:, None]
SPREADS = (0.6 * STRENGTHS) ** 2
_ODDS = np.array(
    [
        [3, 0.3, 0.6, 2, 4, 2, 0.3, 0.1, 0.02],  # on a check
        [20, 0.5, 1, 2, 2, 1, 0.15, 0.05, 0.01],  # on a pair of detectors: most of those in reach see nothing
    ]
)
PRIOR = _ODDS / _ODDS.sum(1, keepdims=True)
PRIOR_VOTES = 10.0  # the prior counts as so many entries
ROUGHNESS = 0.15  # no response is an exact parabola, so one turn never tells an entry better than this
FORGET_RATE = 5e-5  # for each window, since a parameter's effect may change too


class Reading(NamedTuple):
    """What one turn's means say of the entries of the parameters that were probed."""

    value: Floats
    noise: Floats
    roughness: Floats
    """These two make up the value's variance."""
    misfit: Floats
    """For each signal, the χ² of the means against what was expected."""


@dataclass(init=False, eq=False)
class Signatures(Stateful):
    mean: Floats
    variance: Floats
    evidence: Floats
    """Two sums over the turns: of the values that they showed, each times its precision; and of the precisions."""
    _prior: Floats

    def __init__(self, reach: Flags, checks: int) -> None:
        """`reach` says which entries can be other than 0. The first `checks` signals are checks."""
        self.reach, self._signals = reach, np.nonzero(reach)[0]
        self._is_pair = (self._signals >= checks).astype(int)
        self.evidence, self._prior = np.zeros((2, *reach.shape)), PRIOR
        self.mean, self.variance = np.zeros((2, *reach.shape))

    def review(self, promised: Floats, hearsay: Floats | float) -> None:
        """Works out `mean` and `variance`. `promised` is the rise of each signal that one scale implies.

        `hearsay` is further evidence, which other circuits give.
        """
        unit, (weighted, precision) = promised[self._signals], (self.evidence + hearsay)[:, self.reach]
        value, noise = weighted / (precision + 1e-12) / unit, 1 / (precision + 1e-12) / unit**2

        total, miss = SPREADS + noise, value - STRENGTHS
        score = np.log(self._prior[self._is_pair].T / np.sqrt(total)) - miss**2 / total / 2
        weights = np.exp(score - score.max(0))
        weights /= weights.sum(0)
        means = np.maximum(STRENGTHS + miss * SPREADS / total, 0)
        mean = (weights * means).sum(0)
        variance = (weights * (SPREADS * noise / total + (means - mean) ** 2)).sum(0)
        self.mean[self.reach], self.variance[self.reach] = mean * unit, variance * unit**2

        # The entries that have been measured vote on the prior, so a chip whose scales are all wrong is soon known.
        voters = np.array([1 - self._is_pair, self._is_pair]) * (noise < 100)
        votes = voters @ weights.T + PRIOR_VOTES * PRIOR
        self._prior = votes / votes.sum(1, keepdims=True)

    def read(self, which: Ints, squares: Floats, means: Floats, noise: Floats) -> Reading:
        """`squares` is pairs by the parameters `which`. `means` and their `noise` are pairs by signals."""
        mean = self.mean[:, which]
        variance = self.variance[:, which] + (ROUGHNESS * mean) ** 2
        misses = means.T - mean @ squares.T
        misses -= misses.sum(1, keepdims=True) / len(squares)
        inverse = np.linalg.inv(_scatter(squares, variance, noise))
        weighted = (inverse @ misses[..., None])[..., 0]
        precision = np.maximum(np.einsum("spw,pw->sw", inverse @ squares, squares), 1e-30)
        pull = weighted @ squares

        # What this turn alone says of each entry, with the other entries' doubt as noise (Minka 2001).
        return Reading(
            value=mean + pull / precision,
            noise=np.maximum(1 / precision - variance, 1e-30),
            roughness=(ROUGHNESS * (mean + variance * pull)) ** 2,
            misfit=(misses * weighted).sum(1),
        )

    def learn(self, which: Ints, reading: Reading, noisier: Floats, elapsed: float) -> None:
        """`noisier` is the factor by which each signal's variance was higher than the reading assumed."""
        self.evidence *= np.exp(-FORGET_RATE * elapsed)
        variance = reading.noise * noisier[:, None] + reading.roughness
        self.evidence[..., which] += as_evidence(reading.value, variance)


def as_evidence(value: Floats, variance: Floats) -> Floats:
    return np.array([value / variance, 1 / variance])


def _scatter(squares: Floats, variance: Floats, noise: Floats) -> Floats:
    """For each signal, the covariance of the pairs' means. The turn's own level is unknown, and common to all."""
    scatter = (squares * variance[:, None]) @ squares.T
    scatter += 1e4 * noise.max(0)[:, None, None]
    np.einsum("spp->sp", scatter)[:] += noise.T
    return np.asarray(scatter)
