"""Finds the kind of parameter that lowers ζ by hiding errors, even while the other kinds gain more than it loses.

A *trial* is two windows without probes: one at the estimates, and one with a single kind at its reference. A coin
decides their order, so neither a drift nor late hardware can keep in step with it. Both are decoded in full.
A kind is tried until it is cleared, and again once it has moved on.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adept_actors._state import Stateful
from adept_actors.control._in_flight import COMPARE, HOLD, Decoded, Window
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers import MAX_IN_FLIGHT
from adept_actors.topology import LoadedTopology

_MOST_KINDS = 24
_LEAST_MOVE = 0.005  # the share of ζ that a kind's moves must stand for, to be tried
_MOVED_ON = 0.1  # of that, for its earlier trials to be out of date
_CLIP, _HIDES_AT, _SUSPECT_AT, _CLEARED_AT = 3.0, 4.3, 1.0, -2.0  # standard deviations
_LEAST_TRIALS, _USUAL_TRIALS, _MOST_TRIALS = 8, 30, 200
_IN_A_ROW = 4  # trials of a kind that is suspected
_GAP, _SHORT_GAP = 24, 4  # settings between trials; the second for a kind that is suspected, or marked
_TRIALS_COST, _LEAST_WAIT = 0.002, 200  # the excess that one kind's trials may cost; settings
_TRIALS, _SIGMAS, _SQUARES, _ERRORS, _ZETA_GAIN, _ALL_TRIALS = range(6)


@dataclass(init=False, eq=False)
class Hiding(Stateful):
    _sums: Floats
    """By kind, over its latest trials."""
    _tried_at: Floats
    """The estimates that those trials, or the last that cleared it, were of."""
    _wait_until: Floats
    _open: list[int]
    _legs: list[list[Any]]
    """The windows of trials that are still to be issued: the trial's id, its kind, and whether that is set back."""
    _awaited: dict[int, list[Any]]
    """The same by setting, with its ζ."""
    _halves: dict[int, list[float]]
    """By trial, the result of the window that came first."""
    _circuit: int = 0
    _next_at: int = 0

    def __init__(
        self, topology: LoadedTopology, planner: SettingPlanner, seed: int, tolerated: float
    ) -> None:
        parameters = topology.parameters
        # Without its digits, since a name such as "threshold_q3" may have no ending.
        names = [
            (parameter.kind or re.sub(r".*\.|\d", "", parameter.name)) + "!" * parameter.hides_errors
            for parameter in parameters
        ]
        self._kinds = np.unique(names, return_inverse=True)[1] % _MOST_KINDS
        self._is_marked = np.bincount(self._kinds, [parameter.hides_errors for parameter in parameters]) > 0
        self._planner, self._seed, self._tolerated = planner, seed, tolerated
        self._sums, self._wait_until = np.zeros((len(self._is_marked), 6)), np.zeros(len(self._is_marked))
        self._tried_at = planner.estimates
        self.interrupt()

    def interrupt(self) -> None:
        self._open, self._legs, self._awaited, self._halves = [], [], {}, {}

    def forget(self, parameters: Flags) -> None:
        """Their estimates were set."""
        self._sums[self._kinds[parameters]] = 0
        self._tried_at = np.where(parameters, self._planner.estimates, self._tried_at)
        self.interrupt()

    def review(self, reference: Floats, rises: Callable[[Floats], Floats]) -> None:
        """Finds the kinds that are to be tried. `rises` gives the share of the chip's ζ that each move stands for."""
        planner = self._planner
        in_all, of_late = (
            np.bincount(self._kinds, rises(planner.estimates - values) * ~planner.held)
            for values in (reference, self._tried_at)
        )
        has_moved_on = (of_late > in_all * _MOVED_ON) & (
            self._is_marked | (self._wait_until <= planner.next_id)
        )
        is_open = (in_all > _LEAST_MOVE) & (has_moved_on | (self._sums[:, _ALL_TRIALS] > 0))
        self._open = np.flatnonzero(is_open).tolist()
        # Trials of a shorter move would thin out the evidence against a longer one.
        if (
            outdated := is_open
            & has_moved_on
            & (self._scores() < _SUSPECT_AT)
            & (self._sums[:, _ALL_TRIALS] > 0)
        ).any():
            self._sums[outdated, : _ERRORS + 1] = 0
            self._tried_at = np.where(outdated[self._kinds], planner.estimates, self._tried_at)

    def values(self, reference: Floats, *, may_begin: bool) -> Fixed | None:
        """The next setting, unless it is free."""
        planner = self._planner
        if may_begin and self._open and not self._legs and planner.next_id >= self._next_at:
            self._begin_trial()
        if not self._legs or planner.circuit != self._circuit:
            return None
        _, kind, is_back = self._legs[0]
        values = np.where((self._kinds == kind) & is_back & ~planner.held, reference, planner.estimates)
        if not planner.guard.reaches(values, planner.last_values):
            self._next_at += _SHORT_GAP
            return Fixed(values, HOLD)
        self._awaited[planner.next_id] = [*self._legs.pop(0), 0.0]
        for results in (self._awaited, self._halves):
            while results and (oldest := next(iter(results))) < planner.next_id - MAX_IN_FLIGHT:
                del results[oldest]
        return Fixed(values, COMPARE)

    def see(self, window: Window) -> None:
        if leg := self._awaited.get(window.setting.id):
            leg[-1] = float(window.counts.sum() / max(window.rounds.sum(), 1))

    def see_logical(self, result: Decoded) -> Flags | None:
        """The parameters of a kind that has now been shown to hide errors."""
        if not ((leg := self._awaited.pop(result.setting_id, None)) and result.shots):
            return None
        trial, kind, is_back, zeta = leg
        half = [result.errors, result.shots, zeta]
        if (other := self._halves.pop(trial, None)) is None:
            self._halves[trial] = half
            return None
        self._add_trial(kind, *((other, half) if is_back else (half, other)))
        (trials, _, _, errors, zeta_gain, all_trials), score = self._sums[kind], self._scores()[kind]
        # A kind that also raises ζ hides nothing: it only makes up for a move of another kind.
        if score > _HIDES_AT and zeta_gain > 0:
            return np.asarray(self._kinds == kind)
        is_hopeless = trials >= _LEAST_TRIALS and errors < trials  # no affordable comparison could tell
        is_unsuspected = trials >= _USUAL_TRIALS and score < (0 if self._is_marked[kind] else _SUSPECT_AT)
        is_long = is_unsuspected or all_trials >= _MOST_TRIALS
        if (score < _CLEARED_AT and trials > 2) or is_hopeless or is_long:
            self._clear(kind)
        return None

    def likeliest(self, moved: Flags) -> Flags:
        """The parameters to blame for errors that are surely hidden. None, if the trials so far point to no kind."""
        kinds, scores = np.unique(self._kinds[moved]), self._scores()
        if len(kinds) > 1:
            kinds = kinds[scores[kinds] >= max(scores[kinds].max() / 2, 2 * _SUSPECT_AT)]
        return np.isin(self._kinds, kinds)

    def _begin_trial(self) -> None:
        planner, scores = self._planner, self._scores()[self._open]
        priorities = scores + self._is_marked[self._open] - self._sums[self._open, _TRIALS] / _USUAL_TRIALS
        kind, is_suspected = self._open[priorities.argmax()], scores.max() > _SUSPECT_AT
        coins = (
            np.random.default_rng([self._seed, planner.next_id]).random(_IN_A_ROW if is_suspected else 1)
            < 0.5
        )
        for trial, coin in enumerate(coins.tolist(), planner.next_id):
            self._legs += [[trial, kind, coin], [trial, kind, not coin]]
        gap = _SHORT_GAP if is_suspected or self._is_marked[kind] else _GAP
        self._circuit, self._next_at = planner.circuit, planner.next_id + len(self._legs) + gap

    def _add_trial(self, kind: int, tuned: list[float], back: list[float]) -> None:
        """Each window is given by its logical errors, its shots and its ζ."""
        errors = tuned[0] + back[0]
        error = math.sqrt((errors + 1) / (tuned[1] * back[1]))
        sigmas = (tuned[0] / tuned[1] - back[0] / back[1] * (1 + self._tolerated)) / error
        sigmas = min(max(sigmas, -_CLIP), _CLIP)
        self._sums[kind] += 1, sigmas, sigmas**2, errors, (back[2] - tuned[2]) / (tuned[2] + 1e-30), 1

    def _scores(self) -> Floats:
        """By how many standard errors each kind's estimates are worse than its reference."""
        trials, sigmas, squares = self._sums[:, : _SQUARES + 1].T
        scatter = squares - sigmas**2 / np.maximum(trials, 1)
        return np.asarray(sigmas / np.sqrt(np.maximum(np.maximum(trials, scatter), 1)))

    def _clear(self, kind: int) -> None:
        wait = max(self._sums[kind, _ZETA_GAIN] / _TRIALS_COST, _LEAST_WAIT)
        self._wait_until[kind], self._sums[kind] = self._planner.next_id + wait, 0
        self._tried_at = np.where(self._kinds == kind, self._planner.estimates, self._tried_at)
        self._open = [other for other in self._open if other != kind]
        self._legs = [leg for leg in self._legs if leg[1] != kind]
        self._awaited = {number: leg for number, leg in self._awaited.items() if leg[1] != kind}
