"""The laws by which an optimum x may move, and what each does to a belief about x over time.

A law is dx/ds = v - pull x + noise, dv/ds = -spring x - friction v + noise, with time s in units of its own
*response time*: the time that a filter needs to follow such a drift. Each kind of law comes in a ladder of
response times. x is counted from the starting value, which is where a pull or a spring leads back to.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adept_actors.messages import Floats

Singles = NDArray[np.floating[Any]]


class _Kind(NamedTuple):
    walks: bool  # the noise drives x; otherwise v
    pull: float
    spring: float
    friction: float
    weight: float
    rungs: Floats


def _ladder(first: float, ratio: float, count: int) -> Floats:
    return first * ratio ** np.arange(count)


_KINDS = (
    _Kind(True, 0.0, 0.0, 0.0, 1.0, _ladder(0.5, 2.6, 11)),  # a random walk
    _Kind(True, 0.4, 0.0, 0.0, 0.3, _ladder(0.5, 3.0, 6)),  # a walk that keeps returning
    _Kind(False, 0.0, 0.0, 0.0, 1.0, _ladder(2.0, 2.3, 10)),  # a glide: the velocity walks
    _Kind(False, 0.0, 0.15, 0.03, 0.5, _ladder(1.0, 1.8, 12)),  # a swing
)
# A chip may start anywhere from perfect to far off. The last laws are walks for the second case, and these are
# the shares of the level that they blame on the parameters.
_START_WALKS = _ladder(4.0, 6.5, 5)
_START_SHARES = np.repeat([0.04, 0.4], len(_START_WALKS))
_ALL = (*_KINDS, _Kind(True, 0.0, 0.0, 0.0, 1.5, np.tile(_START_WALKS, 2)))


def _each_law(name: str) -> Floats:
    return np.concatenate([np.full(len(kind.rungs), float(getattr(kind, name))) for kind in _ALL])


RESPONSE_TIMES = np.concatenate([kind.rungs for kind in _ALL])
"""In units of a grouping's quickest useful response."""
WEIGHTS = _each_law("weight")
START_SHARES = np.concatenate([np.zeros(len(WEIGHTS) - len(_START_SHARES)), _START_SHARES])
GLIDES = 1 - _each_law("walks")
VARIANCES = RESPONSE_TIMES**-0.5
"""About the variance that is left when a law is tracked at least cost, over that for a response time of 1."""


@functools.lru_cache(maxsize=512)
def transition(time: float) -> tuple[Singles, Singles]:
    """For each law, the map of (x, v, xx, xv, vv) over this time, and the covariances that its noise adds."""
    halvings = max(int(np.log2(time + 1e-9)) + 10, 0)
    step = time / 2**halvings / RESPONSE_TIMES[:, None, None]
    rates = np.array([[-_each_law("pull"), GLIDES], [-_each_law("spring"), -_each_law("friction")]])
    change = step * rates.transpose(2, 0, 1)
    motion = np.eye(2) + change + change @ change / 2
    noise = step * np.stack([1 - GLIDES, GLIDES / 4], axis=1)[:, None, :] * np.eye(2)
    for _ in range(halvings):
        motion, noise = motion @ motion, motion @ noise @ motion.transpose(0, 2, 1) + noise
    (a, b), (c, d) = motion.transpose(1, 2, 0)
    zero = np.zeros_like(a)
    moments = [
        [a, b, zero, zero, zero],
        [c, d, zero, zero, zero],
        [zero, zero, a * a, 2 * a * b, b * b],
        [zero, zero, a * c, a * d + b * c, b * d],
        [zero, zero, c * c, 2 * c * d, d * d],
    ]
    added = (
        np.stack([zero, zero, noise[:, 0, 0], noise[:, 0, 1], noise[:, 1, 1]], axis=1) * VARIANCES[:, None]
    )
    return np.array(moments, dtype=np.float32).transpose(2, 0, 1).copy(), added[:, :, None].astype(np.float32)


@functools.lru_cache(maxsize=512)
def outlook(time: float, horizon: float) -> tuple[Singles, Singles]:
    """As `transition`, but only to what a forecast needs: x at this time and a horizon later, and x and xx halfway."""
    now, then, (halfway, noise) = (
        transition(time)[0],
        transition(time + horizon)[0],
        transition(time + horizon / 2),
    )
    return np.stack([now[:, 0], then[:, 0], halfway[:, 0], halfway[:, 2]], axis=1), noise[:, 2]
