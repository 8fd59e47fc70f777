"""What one circuit's signals say of a grouping's parameters. Values are in scales.

A pair runs its probes at +δ and -δ. For errors e, its difference is 4 Σ G δ e, which tells where the optima are.
Its mean tells the signatures G.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from adept_actors._state import Stateful
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers._pairs import Pairs
from adept_actors.optimizers._turns import Signals
from adept_actors.optimizers.adaptive._background import SIGMAS, Background
from adept_actors.optimizers.adaptive._signatures import Signatures

MOST_SPOILT = 30.0  # no turn counts for less, or a probe that is always far too strong would pass for a burst
MOST_FADING = 2.0  # the factor by which one spoilt turn weakens the evidence
MOST_BLAMED = 0.5  # of a check's y, on one parameter's error


class Probed(NamedTuple):
    """The parameters that were probed in a turn. The matrices are pairs by those parameters."""

    which: Ints
    probes: Floats
    errors: Floats
    """Of each pair's centre, as they were forecast."""
    variance: Floats
    """Of that forecast."""


@dataclass(init=False, eq=False)
class Model(Stateful):
    signatures: Signatures
    background: Background
    doubt: Floats
    """The relative variance of each parameter's strength."""
    information: Floats
    """Fisher's, about each optimum, from one window with δ² = 1."""
    promised: Floats
    hearsay: Floats | float = 0.0
    """What other circuits say of the signatures."""

    def __init__(self, signals: Signals, rounds: int) -> None:
        self.signals, self.checks = signals, len(signals.crowd)
        self.signatures = Signatures(signals.reach, self.checks)
        self.background = Background(self.checks, signals.links, rounds)
        self.review()

    def review(self) -> None:
        signatures, sigma = self.signatures, self.background.sigma[:, None]
        self.promised = self.background.promised()
        signatures.review(self.promised, self.hearsay)
        scaled = signatures.mean / sigma
        meters = _solved(self.background.correlations, scaled)  # the best weights of the signals
        strength = (scaled * meters).sum(0) + 1e-30
        self.doubt = (meters**2 * signatures.variance / sigma**2).sum(0) / strength**2
        self.information = 4 * strength * (1 + self.doubt)

    def strengths(self) -> Floats:
        """The rise of each parameter's checks over the promised one, and its standard error."""
        promised = self.promised[: self.checks] @ self.signals.footprints
        mean, variance = (
            each[: self.checks].sum(0) for each in (self.signatures.mean, self.signatures.variance)
        )
        return np.asarray(np.array([mean, np.sqrt(variance)]) / promised + 1e-9)

    def expected_rise(self, probes: Floats) -> Floats:
        return np.array([probes**2 @ self.signatures.mean.T, probes**4 @ self.signatures.variance.T])

    def learn_from_means(self, pairs: Pairs, probed: Probed, neighbours: Floats, elapsed: float) -> Floats:
        """`neighbours` is the others' `expected_rise`. Returns the factor by which each signal's noise was too high."""
        background, y, is_first = self.background, pairs.y, not self.background.pairs_heard
        quiet = (probed.probes**2 @ self.signatures.reach[:, probed.which].T + neighbours[1]) == 0
        background.see_turn(y, pairs.samples, quiet)
        if is_first:
            self.review()
        # A pair's centre is off the others' where a bound has cut one of its probes short.
        squares = probed.probes**2 + probed.errors**2 - (probed.errors**2).mean(0)
        means, noise = y.mean(1) - neighbours[0], background.sigma**2 * background.correlations.diagonal() / 2

        # A burst spoils a turn. It shows in the means, or between the two windows of a quiet pair.
        reading = self.signatures.read(probed.which, squares, means, noise + neighbours[1])
        misfit = reading.misfit + (quiet * (y[:, 0] - y[:, 1]) ** 2).sum(0) / (4 * noise)
        spoilt = np.maximum(misfit / np.maximum(len(y) - 1 + quiet.sum(0), 1) / SIGMAS, 1)

        # A burst is over soon. If the misfit keeps coming, the signature has changed, and what was known must fade.
        self.signatures.evidence[..., probed.which] /= np.minimum(spoilt, MOST_FADING)[:, None]
        # A level that rises from turn to turn also rises within one, and that would pass for a signature.
        noisier = np.minimum(spoilt, MOST_SPOILT) ** 2 + background.unrest**2 / noise
        self.signatures.learn(probed.which, reading, noisier, elapsed)
        self.review()
        # A burst strikes all checks, though a probe may hide it on its own.
        return np.asarray(np.maximum(spoilt, spoilt[: self.checks].mean()))

    def learn_from_differences(self, pairs: Pairs, probed: Probed, spoilt: Floats) -> tuple[Floats, Floats]:
        """Returns how far each optimum lies from its forecast, by this turn alone, and the precision of that."""
        (which, probes, errors, variance), sigma = probed, self.background.sigma * spoilt

        # In units of their noise: differences = (probes * errors) @ gains.T
        gains = np.sqrt(8) * self.signatures.mean[:, which] / sigma[:, None]
        differences = (pairs.y[:, 0] - pairs.y[:, 1]) / (np.sqrt(2) * sigma) - (probes * errors) @ gains.T
        blur = 8 * self.signatures.variance[:, which] @ ((probes**2).mean(0) * variance) / sigma**2
        meters = _solved(self.background.correlations + np.diag(blur), gains)
        overlap = probes.T @ probes
        normal, pull = overlap * (gains.T @ meters), -(probes * (differences @ meters)).sum(0)

        # The noise is learned from what no optimum could explain, so that a jump does not pass for noise.
        fit = np.linalg.inv(normal + 1e-4 * np.eye(len(which)))
        residuals = differences + (probes * (fit @ pull)) @ gains.T
        scatter = residuals.T @ residuals + gains @ (overlap * fit) @ gains.T
        self.background.see_scatter(scatter, len(probes), pairs.samples > 0)

        # Each optimum by itself, with the others' errors as noise (Minka 2001).
        unresolved = np.linalg.inv(np.eye(len(which)) + normal * variance)
        precision = np.maximum((unresolved * normal).sum(1), 1e-12)
        # A cut within the noise would pull every faint measurement towards the forecast.
        farthest = np.maximum(self._farthest(pairs)[which], SIGMAS / np.sqrt(precision))
        centres = errors.mean(0)
        return np.clip(unresolved @ pull / precision, centres - farthest, centres + farthest), precision

    def _farthest(self, pairs: Pairs) -> Floats:
        """A slope that is steeper than a parabola's would send the estimate farther than the checks' level allows."""
        y = np.maximum(pairs.y.mean((0, 1)), self.background.level)[: self.checks, None]
        return np.asarray(np.sqrt(MOST_BLAMED * y / (self.signatures.mean[: self.checks] + 1e-30)).min(0))


def _solved(covariance: Floats, columns: Floats) -> Floats:
    """By Cholesky's method, which takes a third of the time of numpy's general one."""
    _, solution, failure = dposv(covariance, columns)
    if failure:
        raise np.linalg.LinAlgError("the covariance of the signals' noise is not positive")
    return np.asarray(solution)
