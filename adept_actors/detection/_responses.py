"""What the checks did when parameters were pulsed.

A *pulse* holds a changed value for two windows, between two calm ones. A response counts as *clean* only if both
windows stand apart from both calm ones. So it shows at the hardware's true delay and at no other, and neither
a trend nor a passing burst can imitate it.
"""

from typing import NamedTuple

import numpy as np

from adept_actors.messages import Flags, Floats

_OWN_SIGMAS, _STRAY_SIGMAS = 3.5, 6.0
_CORRELATED = 1.3  # one error sets off several checks
_MEDIAN_SQUARE = 0.455  # of a normal number
_USUAL_WORTH = 12  # differences
_MISPLACED = 0.4  # the response of a footprint, as a share of that of the checks that answered in its place


class Responses(NamedTuple):
    """Matrices are pulses by checks, and vectors have an entry for each pulse."""

    delay: int
    scatter: float
    """The variance of the counts, over the binomial one."""
    calm: Floats
    """ζ beside each pulse."""
    pulsed: Floats
    noise: Floats
    """The standard error of their difference. Infinite where a result is missing."""
    sigmas: Floats
    """Their difference, over its standard error."""
    strays: Flags
    """Clean responses outside the footprint."""
    own_sigmas: Floats
    """Of the footprint as a whole."""
    right: Flags
    """The footprint responded cleanly."""
    misplaced: Flags
    """Other checks did so in its place."""

    @property
    def answered(self) -> int:
        return int(np.count_nonzero(self.right | self.misplaced))


def responses(
    counts: Floats,
    rounds: Floats,
    starts: list[int],
    in_footprint: Flags,
    longest_delay: int,
    usual_scatter: float,
) -> Responses:
    """At the delay that explains most. `counts` and `rounds` are windows by checks, and `own` holds the footprints."""
    zeta = counts / np.maximum(rounds, 1)
    angle = np.arcsin(np.sqrt(zeta))  # whose binomial variance is 1 / 4n at any ζ
    variance = np.where(rounds > 0, 0.25 / np.maximum(rounds, 1), np.inf)
    scatter, worth = _scatter(angle, variance, starts, longest_delay)
    scatter = usual_scatter * (scatter / usual_scatter) ** (worth / (worth + _USUAL_WORTH))
    found = (
        _at_delay(zeta, angle, variance, scatter, starts, in_footprint, delay)
        for delay in range(longest_delay + 1)
    )
    return max(found, key=lambda at: at.answered + np.count_nonzero(at.right))


def _scatter(angle: Floats, variance: Floats, starts: list[int], longest_delay: int) -> tuple[float, int]:
    """The real variance over the binomial one, and the differences behind it. Few of them span a pulse's edge."""
    first = np.arange(len(angle) - 1) if longest_delay else np.array([*starts, *np.subtract(starts, 1)])
    second = first + 1 if longest_delay else np.array([*np.add(starts, 1), *np.add(starts, 2)])
    spread = variance[first] + variance[second]
    squares = ((angle[first] - angle[second]) ** 2 / spread)[np.isfinite(spread)]
    return max(float(np.median(squares)) / _MEDIAN_SQUARE, 1.0) if squares.size else 1.0, squares.size


def _at_delay(
    zeta: Floats,
    angle: Floats,
    variance: Floats,
    scatter: float,
    starts: list[int],
    in_footprint: Flags,
    delay: int,
) -> Responses:
    windows = np.add.outer([-1, 0, 1, 2], starts) + delay
    sigma = np.sqrt(scatter * variance[windows].sum(axis=0)) / 2
    heights = angle[windows] / sigma
    sigmas, apart = _contrast(heights)
    heard = in_footprint & np.isfinite(sigma)
    size = np.maximum(heard.sum(axis=1), 1)
    own_sigmas, own_apart = _contrast(
        (heights * heard).sum(axis=2) / np.sqrt(size * _CORRELATED ** (size > 1))
    )
    strays = ~in_footprint & (np.abs(sigmas) > _STRAY_SIGMAS) & (apart > np.abs(sigmas) / 2)
    elsewhere = (np.abs(sigmas) * strays).sum(axis=1) / np.maximum(strays.sum(axis=1), 1)
    misplaced = heard.any(axis=1) & ((np.abs(sigmas) * heard).sum(axis=1) / size < _MISPLACED * elsewhere)
    # Of a large response, noise can close only a little of the gap.
    gap = np.maximum(np.abs(own_sigmas) / 3, 0.75 * np.abs(own_sigmas) - 2.5)
    right = (np.abs(own_sigmas) > _OWN_SIGMAS) & (own_apart > gap) & ~misplaced
    calm, pulsed = zeta[windows[[0, 3]]].mean(axis=0), zeta[windows[1:3]].mean(axis=0)
    noise = sigma * 2 * np.sqrt(np.maximum(calm * (1 - calm), 1e-12))
    return Responses(delay, scatter, calm, pulsed, noise, sigmas, strays, own_sigmas, right, misplaced)


def _contrast(heights: Floats) -> tuple[Floats, Floats]:
    """Of the two middle rows against the outer two: the difference of their means, and the gap between them."""
    calm, pulsed = heights[[0, 3]], heights[1:3]
    gap = np.maximum(pulsed.min(axis=0) - calm.max(axis=0), calm.min(axis=0) - pulsed.max(axis=0))
    return pulsed.mean(axis=0) - calm.mean(axis=0), gap
