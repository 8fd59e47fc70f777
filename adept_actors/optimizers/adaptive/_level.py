"""Watches the level of y, where a jump of an optimum shows long before gentle probes would find it.

A burst or a new floor raises the level too, and no parameter can mend those. So a rise only says how far an
optimum may have jumped. It is followed when the slope fits that distance, and the level holds steady.
"""

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Floats
from adept_actors.optimizers.adaptive import _tuned
from adept_actors.optimizers.adaptive._regression import Fit

_USUAL_RATE, _RATE_WHILE_RAISED, _SCATTER_RATE = 0.15, 0.2, 0.03  # in a turn
_STEP_RATE, _MEDIAN_SQUARE = 0.06, 0.455  # the median of a squared normal number
_LOWEST_GROWTH = 1.01  # in a turn
_FIRST_TURNS = 14
_UNREST_SIGMAS = 4.0
_DISTANCE_ERROR = 0.3  # of a jump, as judged from the rise
_JUMP_ODDS = 0.5  # that a rise is the jump of one parameter or another
_MISFIT, _SEVERAL = 9.0, 3
_SURE = 2.0  # the odds at which a jump is followed


class Level(Stateful):
    """Vectors have an entry for each check."""

    _RECORD = Record(
        "level",
        1,
        usual="usual",
        lowest="lowest",
        scatter="scatter",
        step_scatter="step_scatter",
        turns="_turns",
    )

    def __init__(self, checks: int) -> None:
        self.usual = np.zeros(checks)
        self.lowest = np.full(checks, np.inf)
        """The usual level at the best of recent times, which a long burst does not raise."""
        self.scatter = np.full(checks, 3.0)
        """The variance of the level from turn to turn, over the binomial one."""
        self.step_scatter = np.full(checks, 1.5)
        """The same from one pair to the next. A median, which neither jumps nor bursts move."""
        self._turns = 0

    @property
    def known(self) -> bool:
        """Until then, a change of the level is more likely a drift not yet learned than a jump or a burst."""
        return self._turns > _FIRST_TURNS

    def see(self, level: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Returns the rise above the usual level, and its standard deviation."""
        seen = variance < 1
        self.usual = np.where(self.usual > 0, self.usual, level * seen)
        rise, sigma = (level - self.usual) * seen, np.sqrt(self.scatter * variance)
        sigmas = rise / sigma
        self._turns += 1
        # A jump or a burst, and their ends, are no sign of noise.
        fell, rate = sigmas < -_tuned.JUMP_SIGMAS, max(_SCATTER_RATE, 1 / (self._turns + 4))
        usual = seen & (np.abs(sigmas) < _tuned.JUMP_SIGMAS)
        self.scatter = np.maximum(self.scatter * (1 + rate * usual * (sigmas**2 - 1)), self.step_scatter)
        self.usual += rise * np.where(
            fell, 1, np.where(sigmas > _tuned.JUMP_SIGMAS, _RATE_WHILE_RAISED, _USUAL_RATE)
        )
        self.usual = np.maximum(self.usual, np.sqrt(variance) * seen)
        self.lowest = np.minimum(np.where(self.lowest > 0, _LOWEST_GROWTH * self.lowest, np.inf), self.usual)
        return rise, sigma

    def see_steps(self, squared_steps: Floats, weights: Floats | float = 1.0) -> None:
        """Steps by checks, in units of their binomial variance."""
        votes = weights * np.sign(squared_steps - _MEDIAN_SQUARE * self.step_scatter)
        above = votes.sum(axis=0) / len(squared_steps) ** 0.5
        self.step_scatter = np.maximum(
            self.step_scatter * np.exp(above * max(_STEP_RATE, 2 / (self._turns + 3))), 1
        )


def unrest(levels: Floats, variance: Floats) -> Floats:
    """Pairs by checks: the variance that a changing background adds to each pair's difference.

    The first row of `levels` is from before the first pair.
    """
    steps = (levels[1:] - levels[:-1]) ** 2
    steps *= steps > _UNREST_SIGMAS**2 * (variance[1:] + variance[:-1])
    steps[:-1] = np.maximum(steps[:-1], steps[1:])
    return steps


def squared_jumps(rise: Floats, sigma: Floats, gains: Floats) -> Floats:
    """For each axis, the squared jump that would explain the rise of its checks; 0 if they have not all risen."""
    sigmas = rise / sigma
    if sigmas.dot(sigmas) <= _tuned.JUMP_SIGMAS**2:  # no weighted sum of them can be larger
        return np.zeros(gains.shape[1])
    weights = gains / sigma[:, None] ** 2
    precision = (weights * gains).sum(axis=0)
    on_every_check = ((rise + 3 * sigma)[:, None] / (gains + 1e-200)).min(
        axis=0, initial=np.inf, where=gains > 0
    )
    squared = np.minimum(rise @ weights / precision, on_every_check)
    return np.asarray(squared * (squared * np.sqrt(precision) > _tuned.JUMP_SIGMAS))


def sudden_change(fit: Fit, variance: Floats, squared: Floats, crowd: Floats) -> tuple[Floats, Floats]:
    """The distance that each axis has jumped, and the variance that it gains. One may have jumped, or all a little."""
    calm = variance + 1 / fit.precision

    def log_odds(mean: Floats | float, added: Floats) -> Floats:
        return np.asarray(
            (fit.value**2 / calm - (fit.value - mean) ** 2 / (calm + added) - np.log1p(added / calm)) / 2
        )

    distance, doubt = np.sign(fit.value) * np.sqrt(squared), _DISTANCE_ERROR**2 * squared
    alone = log_odds(distance, doubt) + np.log(_JUMP_ODDS / (2 * crowd))
    alone[(fit.value - distance) ** 2 > _MISFIT * (calm + doubt)] = -np.inf
    together = log_odds(0.0, squared / crowd).sum() + np.log(_JUMP_ODDS / 10)
    if np.count_nonzero(squared) < _SEVERAL:
        together = -np.inf
    best = np.arange(len(alone)) == alone.argmax()
    if alone.max() > max(np.log(_SURE), together):
        return distance * best, doubt * best
    return 0 * distance, squared / crowd * (together > np.log(_SURE))
