"""How strongly each axis bends y, if at all: a in y = y₀ + a (x - x₀)²."""

import math

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.messages import Flags, Floats

ALIVE_BELOW = 0.001
"""The chance of having no effect."""

# What a may be, over the value that the parameter's `scale` promises.
_RATIOS = np.concatenate([[0.0], 2 ** np.arange(-5, 7.1, 0.25)])[:, None]
_POWERS = np.vstack([_RATIOS[1:, 0] ** power for power in range(3)])
_LOGS = np.log(_RATIOS[1:])
_SPREAD, _COMMON_SPREAD = 0.85, 0.4  # of the logarithm: from axis to axis, and of their mean
_LIVE_PRIOR = np.exp(-((_LOGS / _SPREAD) ** 2) / 2) + 0.01 * np.exp(-((_LOGS / 2) ** 2) / 2)
_DEAD_PRIOR = 0.06
_PRIOR = np.vstack([[_DEAD_PRIOR], (1 - _DEAD_PRIOR) * _LIVE_PRIOR / _LIVE_PRIOR.sum()])
_MODEL_ERROR = (
    0.25  # of one turn's studies: no response is exactly a parabola, and a jump may come between pairs
)
_GIVEN_ERROR, _SETTLED = 0.15, 0.38
_INHERITED = 0.7  # the weight of another run's studies
_SHARES_DIFFER_BY = 0.5
_TRUST, _TRUSTED_TURNS = 9.0, 1500
_SURPRISING, _SURE_SIGMAS = 12.0, 3.5
_FAR_RISE, _FAR_DROP = 0.04, 3.0  # a share of y; by how many times a study may then lower a unchallenged
_SWING_RATE, _SWINGING = 0.12, 0.72
# The variance gained in a turn, so that all is studied again in time: as a share of a², and of the promised a².
_AGEING, _AGEING_WHILE_DEAD = 1e-5, 2e-5


class Curvature(Stateful):
    """Vectors have an entry for each axis, and matrices are checks by axes."""

    _RECORD = Record(
        "curvature",
        1,
        bend="bend",
        error="error",
        dead="dead",
        trust="_trust",
        last_sign="_last_sign",
        swinging="_swinging",
        gains="gains",
        measured="_measured",
        precision="_precision",
        binomial="_binomial",
        share_sums="_share_sums",
        share_weights="_share_weights",
    )

    def __init__(self, footprints: Floats) -> None:
        axes = footprints.shape[1]
        self.bend, self.error = np.zeros(axes), np.ones(axes)
        """The mean of a over the footprint, if the axis has an effect, and its error as a share of that."""
        self.dead = np.full(axes, _DEAD_PRIOR)
        """The chance that it has none."""
        self.gains = footprints * 0.0
        self._footprints = footprints
        self._trust = np.zeros(axes)  # the log odds against being dead that slopes have given
        self._last_sign, self._swinging = np.zeros(axes), np.zeros(axes)
        self._far = np.zeros(axes)
        self._measured, self._precision = np.zeros(axes), np.zeros(axes)
        self._binomial = np.zeros(axes)  # the precision, times the scatter that was assumed for it
        self._share_sums, self._share_weights = np.zeros((2, *footprints.shape), np.float32)

    @property
    def alive(self) -> Flags:
        return self.dead < ALIVE_BELOW

    @property
    def settled(self) -> Flags:
        """Known well enough for a coupling to be judged."""
        return (self.error < _SETTLED) & (self.dead < 0.02)

    @property
    def seen_bending(self) -> Flags:
        """Where the studies alone show an effect."""
        return np.asarray(self._measured * np.sqrt(self._precision) > _SURE_SIGMAS)

    def assume(
        self,
        axes: list[int] | Flags,
        bend: Floats,
        error: Floats | float = _GIVEN_ERROR,
        scatter: Floats | float = np.inf,
    ) -> None:
        """`scatter` is what the counts were thought to have, if these values come from counts."""
        self._measured[axes], self._precision[axes] = bend, (error * bend) ** -2.0
        self._binomial[axes] = self._precision[axes] * scatter
        self._trust[axes] = 0

    @property
    def evidence(self) -> Floats:
        """Two rows: what the studies measured, and its precision."""
        return np.array([self._measured, self._precision])

    def inherit(self, evidence: Floats) -> None:
        self._measured, self._precision = evidence[0], _INHERITED * evidence[1]
        self._binomial = np.where(evidence[1] > 0, np.inf, 0.0)

    def see_slope(self, axes: Flags, idle: Flags) -> None:
        """These axes have an effect. If one was idle, its studies are out of date."""
        self._trust[axes] = _TRUST
        self._precision[axes & idle] = 0

    def see_distances(self, rise: Floats) -> None:
        """`rise` is the share of y that each axis's distance from its optimum surely adds in this turn."""
        self._far = np.minimum(rise / _FAR_RISE, 2)

    def see_misses(self, sigmas: Floats) -> bool:
        """An estimate that overshoots turn after turn has too small a curvature. True if one was doubled."""
        sign = np.sign(sigmas) * (np.abs(sigmas) > 1.5)
        self._swinging += _SWING_RATE * ((sign * self._last_sign < 0) - self._swinging)
        self._last_sign, swinging = sign, self._swinging > _SWINGING
        if not swinging.any():
            return False
        self._measured[swinging], self._swinging[swinging] = 2 * self.bend[swinging], 0
        self._precision[swinging] = (0.6 * self.bend[swinging]) ** -2.0
        return True

    def learn(self, measured: Floats, precisions: Floats, scatter: Floats) -> None:
        """Takes a of each check and axis, with its precision, which allows for this scatter of each axis's counts."""
        self._share_sums += measured * precisions
        self._share_weights += precisions
        shares = self.gains / self.bend
        precision = (precisions * shares**2).sum(axis=0) + 1e-300
        measured = (precisions * shares * measured).sum(axis=0) / precision
        precision /= 1 + precision * (_MODEL_ERROR * np.minimum(np.abs(measured), 10 * self.bend)) ** 2
        # Far from its optimum a response may level off, and too small a curvature makes estimates overshoot.
        precision /= 1 + precision * (self._far * np.maximum(self.bend - _FAR_DROP * measured, 0)) ** 2
        # A result that contradicts the earlier ones means that the curvature has changed.
        miss, earlier = measured - self._measured, self._precision
        surprise = miss**2 * precision * earlier / (precision + earlier + 1e-300)
        earlier = np.where(surprise > _SURPRISING, np.minimum(earlier, 1 / (miss**2 + 1e-300)), earlier)
        self._binomial *= (earlier + 1e-300) / (self._precision + 1e-300)
        self._binomial += precision * scatter
        self._precision = earlier + precision
        self._measured += miss * precision / self._precision

    def review(self, promised: Floats, scatter: Floats, turns: int) -> None:
        """Works out `bend`, `error`, `dead` and `gains` anew, after so many turns."""
        ageing = turns * np.where(self.dead > 0.5, _AGEING_WHILE_DEAD * promised**2, _AGEING * self.bend**2)
        self._precision = self._precision / (1 + ageing * self._precision)
        # The counts may have turned out noisier than was thought during the studies.
        self._precision = np.minimum(self._precision, self._binomial / scatter)
        expected = promised * self._common_ratio(promised)
        grid_error = (0.07 * self._measured) ** 2
        precision = self._precision / (1 + grid_error * self._precision)
        misfit = (_RATIOS - self._measured / expected) ** 2 * (expected**2 * precision / 2)
        posterior = _PRIOR * np.exp(np.maximum(misfit.min(axis=0) - misfit, -700)) + 1e-200
        self._trust *= math.exp(-turns / _TRUSTED_TURNS)
        dead, (live, ratio, square) = posterior[0] * np.exp(-self._trust), _POWERS @ posterior[1:]
        self.dead = dead / (dead + live)
        self.bend = expected * (ratio / live)
        self.error = np.sqrt(np.maximum(square / ratio * (live / ratio) - 1, 1e-12))
        self.gains = self.bend * self._shares()

    def _common_ratio(self, promised: Floats) -> float:
        """How far the promises are off as a whole, as they all are when the level is well above its floor."""
        sigmas = np.maximum(self._measured, 0) * np.sqrt(self._precision)
        weights = (sigmas > 1) / (_SPREAD**2 + 1 / (sigmas**2 + 1e-9))
        logs = np.log(np.maximum(self._measured / promised, 1e-3))
        return float(np.exp(weights @ logs / (weights.sum() + _COMMON_SPREAD**-2)))

    def _shares(self) -> Floats:
        """Each check's own curvature over the mean, drawn towards 1 as far as it is unsure."""
        prior = 1 / (_SHARES_DIFFER_BY * self.bend) ** 2
        sums, weights = self._share_sums.astype(float), self._share_weights.astype(float)
        common = np.maximum(sums.sum(axis=0) / (weights.sum(axis=0) + 1e-300), self.bend / 2)
        own = np.maximum((sums / common + prior) / (weights + prior), 0.03) * self._footprints
        return np.asarray(own * self._footprints.sum(axis=0) / own.sum(axis=0))
