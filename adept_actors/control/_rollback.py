"""Decides whether a grouping's own change has made ζ clearly worse.

A rise of ζ alone proves nothing: drift, a burst or a neighbour raise it too, and going back would
then do harm. So a rise after a change only calls a *trial*: one turn that runs the last good values
and the present estimate back to back.
"""

import math

from adept_actors._state import Record, Stateful

_CLEARLY_WORSE = 1.25
_STILL_GOOD = 1.05
_SIGMAS = 5
_MOVED = 0.2  # in scales


class RollbackJudge(Stateful):
    _RECORD = Record(
        "rollback",
        1,
        good="good",
        trial_due="trial_due",
        level="_level",
        turn_best="_turn_best",
        trial_id="_trial_id",
        results="_results",
        wobble="_wobble",
    )
    __slots__ = (*_RECORD.attributes, "_scales")

    def __init__(self, values: list[float], scales: list[float]) -> None:
        self._scales = scales
        self.good = values
        self.trial_due = False
        self._level: float | None = None  # ζ at the good values
        self._turn_best: list[float] | None = None  # ζ and samples of the best window since the last review
        self._wobble = 0.0  # the usual relative change of ζ, which real counts show for no reason
        self._trial_id = -2
        self._results: list[list[float] | None] = [None, None]

    def see(self, events: int, samples: int) -> None:
        zeta = events / samples
        if self._turn_best is None or zeta < self._turn_best[0]:
            self._turn_best = [zeta, samples]

    def review(self, estimate: list[float]) -> None:
        """Called between turns, with the estimate that the windows since the last call were run about."""
        if self._turn_best is None:
            return
        (zeta, samples), level, self._turn_best = self._turn_best, self._level, None
        if level:
            self._wobble += 0.1 * (min(abs(zeta / level - 1), 2 * self._wobble + 0.05) - self._wobble)
        if level is not None and zeta <= level * _STILL_GOOD + 2 * math.sqrt(zeta / samples):
            self.good, self._level = estimate, 0.8 * level + 0.2 * zeta
        elif level is None or self._clearly_worse(zeta, level, samples):
            if any(abs(x - g) > _MOVED * s for x, g, s in zip(estimate, self.good, self._scales)):
                self.trial_due = True
            else:
                self._level = zeta

    def start_trial(self, setting_id: int) -> None:
        """`setting_id` is to run the estimate, and the next setting the good values."""
        self.trial_due, self._trial_id, self._results = False, setting_id, [None, None]

    def in_trial(self, setting_id: int) -> bool:
        return 0 <= setting_id - self._trial_id < 2

    def decide(self, setting_id: int, events: int, samples: int, estimate: list[float]) -> bool:
        """Takes a window of the trial. True if the grouping should go back."""
        self._results[setting_id - self._trial_id] = [events / samples, samples]
        new, old = self._results
        if new is None or old is None:
            return False
        self._turn_best = None
        if self._clearly_worse(new[0], old[0], min(new[1], old[1])):
            self._level = old[0]
            return True
        if new[0] <= old[0] * _STILL_GOOD + 2 * math.sqrt(new[0] / new[1]):
            self.good = estimate
        self._level = min(new[0], old[0])
        return False

    def _clearly_worse(self, zeta: float, level: float, samples: float) -> bool:
        return zeta > level * _CLEARLY_WORSE + _SIGMAS * max(
            math.sqrt(zeta / samples), self._wobble * level / 2
        )
