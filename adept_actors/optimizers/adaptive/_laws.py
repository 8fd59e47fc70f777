"""The laws by which an optimum may drift. Positions are in scales, and times are in windows.

Every law is the sum of two Ornstein-Uhlenbeck processes, so one formula advances them all. Its state is the position
and the quicker of the two parts. Of their covariance, three entries are kept: position², position × quick, quick².
Arrays end in (laws, 1), to stand beside those of the parameters.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adept_actors.messages import Floats

Singles = NDArray[np.float32]
"""The filters are most of a large chip's memory. Single precision is enough, since the position is no difference of
large parts."""

# The variance that a law settles at, times the parameters that a check sees. 10 doubles an untuned chip's ζ.
SIZES = 0.03 * 6.0 ** np.arange(7)
TIMES = 6 * 8.0 ** np.arange(5)  # from faster than a turn to slower than most runs


def _laws() -> list[Floats]:
    """Each law's two decay rates, its settled covariance, its covariance at the start, and its prior odds."""
    rough = np.array([1, 0.5, 0.5])  # two equal and independent parts: walks and 1/f
    smooth = np.array([1.0, -1.0, 3.0])  # their kicks cancel, so that the position has a velocity
    smooth_from_zero = np.array([0.0, 0.0, 2.0])  # the same, given that the position is 0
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


_RATES, _SETTLED, AT_START, _ODDS = _laws()
RATES, PRIOR = _RATES.astype(np.float32), (_ODDS / _ODDS.sum()).astype(np.float32)


class Step(NamedTuple):
    """What some time does to each law. The first two are a matrix for each law, with the laws on the last axis."""

    of_state: Singles
    of_covariance: Singles
    added_covariance: Singles


@functools.lru_cache(maxsize=64)  # most turns are equally long
def step(windows: float) -> Step:
    slow, quick = np.exp(-_RATES[..., 0] * windows)
    gap, zero = quick - slow, 0 * slow
    of_state = np.array([[slow, gap], [zero, quick]])
    of_covariance = np.array(
        [[slow**2, 2 * slow * gap, gap**2], [zero, slow * quick, gap * quick], [zero, zero, quick**2]]
    )
    added = _SETTLED - np.einsum("ijl,jlp->ilp", of_covariance, _SETTLED)
    return Step(*(each.astype(np.float32) for each in (of_state, of_covariance, added)))
