"""Decides which windows of a circuit run the reference. They stand between turns, at random distances."""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors.control._in_flight import HOLD, REFERENCE
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.messages import Floats

_FIRST_DUE_AT, _FIRST_AFTER = 0.6, 12  # windows owed; windows at the latest


@dataclass(init=False, eq=False)
class Visits(Stateful):
    """Under a `max_step`, the way there and back counts against their share."""

    _owed: float = 0.0  # windows
    _windows: int = 0
    _due_at: float = _FIRST_DUE_AT
    _left: int = 0  # windows of the visit that is under way
    is_away: bool = False
    _is_urgent: bool = False

    def __init__(self, planner: SettingPlanner, seed: int) -> None:
        self._planner, self._seed = planner, seed

    @property
    def is_due(self) -> bool:
        return self._is_urgent or self._owed >= self._due_at

    def count_window(self, share: float) -> None:
        """`share` is that of all windows that visits should have. A long test of the wiring saves up only a few."""
        self._windows += 1
        if self._windows == _FIRST_AFTER and self._due_at == _FIRST_DUE_AT:
            self._owed = max(self._owed, self._due_at)
        self._owed = min(self._owed + share, max(self._owed, 64 * share, self._due_at))

    def hurry(self) -> None:
        self._is_urgent = True

    def interrupt(self) -> None:
        self._left = 0

    def values(self, reference: Floats, *, may_begin: bool) -> Fixed | None:
        """The next setting, unless it is free."""
        planner = self._planner
        if may_begin and self.is_due and not self.is_away:
            # One that comes before its time may be dear, and so has a single window.
            self._left = 2 * max(int(self._owed // 2), 1) if self._owed >= self._due_at else 1
            self.is_away, self._is_urgent = True, False
            self._due_at = np.random.default_rng([self._seed, planner.next_id]).uniform(1, 3)
            self._owed = max(self._owed, 0)  # an urgent visit is paid for by one longer wait at most
        if not self.is_away:
            return None
        values = np.where(planner.held, planner.estimates, reference) if self._left else planner.estimates
        has_arrived = planner.guard.reaches(values, planner.last_values)
        if has_arrived and not self._left:
            self.is_away = False
            return None
        self._owed, self._left = self._owed - 1, self._left - has_arrived
        return Fixed(values, REFERENCE if has_arrived else HOLD)
