"""The signals without probes: their level, and their noise."""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._probing import SCALE_EXCESS

SIGMAS = 3.0  # what counts as evidence: of a rise, an outlier or an effect
MEMORIES = 6.0 ** np.arange(4)[:, None]  # of the level's running averages, in turns
_USUAL = 2  # the average that stands for the level
_UNHEARD = 1e-6  # the samples of a signal that was left out, so that it has no weight
# Of that of independent errors, so that a check which never varies is not taken for exact.
_LEAST_NOISE = 0.01


@dataclass(init=False, eq=False)
class Background(Stateful):
    level: Floats
    sigma: Floats
    """Each signal's standard deviation in a window of the latest turn, if errors were independent."""
    correlations: Floats
    """The covariance of the signals' noise, in units of `sigma`."""
    unexplained: Floats
    """How far each check has clearly risen of late."""
    unrest: Floats
    """How far each signal has clearly risen in the latest turn alone."""
    _averages: Floats
    _turns: Floats
    pairs_heard: int = 0

    def __init__(self, checks: int, links: Ints, rounds: int) -> None:
        """It starts from a guess, which the first turn replaces."""
        self._checks, self._links = checks, links[:, :2]
        self.level = np.append(np.full(checks, 0.1), np.full(len(links), 0.01))
        self.sigma, self.correlations = self._sigma(self.level, rounds), np.eye(len(self.level))
        self.unexplained, (self.unrest, self._turns) = np.zeros(checks), np.zeros((2, len(self.level)))
        self._averages = np.tile(self.level, (len(MEMORIES), 1))

    def promised(self) -> Floats:
        """The rise of each signal that an error of one scale implies: on a check, a tenth of ζ."""
        on_checks = SCALE_EXCESS / 2 * np.expm1(2 * np.minimum(self.level[: self._checks], 0.3))
        return np.append(on_checks, np.sqrt(on_checks[self._links].prod(1)))

    def see_turn(self, y: Floats, samples: Floats, quiet: Flags) -> None:
        """`quiet` is pairs by signals: no probe should have raised it. Without such a pair, a level stays."""
        self.pairs_heard += len(y)
        quiet_pairs = quiet.sum(0) * (samples > 0)
        self._turns += quiet_pairs > 0
        pace = np.maximum(1 / np.maximum(self._turns, 1), 1 / MEMORIES)
        without_probes = (quiet * y.mean(1)).sum(0) / np.maximum(quiet_pairs, 1)
        self._averages += (without_probes - self._averages) * pace * (quiet_pairs > 0)

        one_event = (samples > 0) / np.maximum(samples * self.pairs_heard, 1) + 1e-15
        self.level = self._averages[_USUAL] + one_event
        self.sigma = self._sigma(
            np.maximum(y.mean((0, 1)) + one_event, self.level), np.maximum(samples, _UNHEARD)
        )

        # How far each average lies clearly above the next slower one.
        errors = self.sigma * np.sqrt(self.correlations.diagonal() / 2 * pace / (2 - pace))
        rises = np.maximum(self._averages[:-1] - self._averages[1:] - SIGMAS * errors[:-1], 0)
        self.unexplained, self.unrest = rises.sum(0)[: self._checks], rises[0]

    def see_scatter(self, scatter: Floats, pairs: int, heard: Flags) -> None:
        """`scatter` is the sum over so many pairs of the products of the residuals, in units of `sigma`."""
        scatter = scatter + pairs * np.diag(np.where(heard, _LEAST_NOISE, 1))
        # A covariance needs several times as many pairs as it has rows.
        memory = min(self.pairs_heard + 2 * len(heard), 100 + 6 * len(heard))
        self.correlations += (scatter - pairs * self.correlations) / memory

    def _sigma(self, y: Floats, samples: Floats | int) -> Floats:
        of_checks = np.expm1(4 * y[: self._checks]) / 4
        # Two detectors also fire together by chance.
        of_links = 1.3 * np.maximum(y[self._checks :], 0) + of_checks[self._links].prod(1)
        return np.asarray(np.sqrt(np.append(of_checks, of_links) / samples))
