"""Adds up the windows of each pair, and holds them until their turn is complete."""

from typing import Any

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._in_flight import Window
from adept_actors.messages import Floats
from adept_actors.optimizers import CALM_EVERY, MAX_IN_FLIGHT, Pairs, Turn

_MOST_HALF_PAIRS = 64  # whose other side is late or lost

Told = tuple[list[Any], Pairs]
"""An issued turn, and pairs of it for the whole chip."""


class HeldPairs(Stateful):
    _RECORD = Record("held pairs", 1, turns="_turns", last="_last")

    def __init__(self) -> None:
        # By first setting id. "sides" holds sums over each side's windows: 1, id, values, counts, rounds.
        self._turns: dict[int, dict[str, Any]] = {}
        self._last: list[Any] = [-2, 0, 0]  # the id, counts and rounds of the latest window

    def window_before(self, setting_id: int) -> Floats | None:
        """Its counts and its rounds, if it is the latest result."""
        return np.array(self._last[1:], dtype=float) if self._last[0] == setting_id - 1 else None

    def add(self, window: Window) -> Told | None:
        """The turn, if this completes it."""
        setting, counts, rounds = window
        before, self._last = self.window_before(setting.id), [setting.id, counts, rounds * (not setting.role)]
        if setting.turn is None:
            return None
        turn = Turn(*setting.turn[1:])
        held = self._turns.setdefault(
            turn.first_id,
            {"issued": setting.turn, "missing": 2 * turn.pairs * turn.repeats, "sides": {}, "before": None},
        )
        step = setting.id - turn.first_id
        if step == 0 and turn.repeats == 1:
            held["before"] = before
        place, sums = (
            2 * (step // (2 * turn.repeats)) + step % 2,
            [1, setting.id, setting.values, counts, rounds],
        )
        earlier = held["sides"].get(place)
        held["sides"][place] = [a + b for a, b in zip(earlier, sums)] if earlier else sums
        held["missing"] -= 1
        return None if held["missing"] else _take_pairs(self._turns.pop(turn.first_id))

    def take_all(self, next_id: int) -> list[Told]:
        """The whole pairs of turns that are not complete. A short turn waits until a later result overtakes it."""
        told = []
        for first, held in sorted(self._turns.items()):
            turn = Turn(*held["issued"][1:])
            overtaken = self._last[0] >= first + 2 * turn.pairs * turn.repeats - 1
            if (overtaken or len(held["sides"]) > 2 * CALM_EVERY) and (pairs := _take_pairs(held)):
                told.append(pairs)
        for rank, first in enumerate(sorted(self._turns, reverse=True)):
            if rank >= _MOST_HALF_PAIRS or first < next_id - 2 * MAX_IN_FLIGHT:
                del self._turns[first]
        return told


def _take_pairs(held: dict[str, Any]) -> Told | None:
    sides = held["sides"]
    firsts = sorted(place for place in sides if place % 2 == 0 and place + 1 in sides)
    if not firsts:
        return None
    taken = [sides.pop(place + side) for side in (0, 1) for place in firsts]
    windows, times, values, counts, rounds = (
        np.array(column, dtype=float).reshape(2, len(firsts), -1) for column in zip(*taken)
    )
    values /= windows  # in place, since on a large chip this is the peak of the memory
    before = held["before"] if held["before"] is not None and firsts[0] == 0 else np.zeros_like(counts[:, 0])
    return held["issued"], Pairs((times / windows)[:, :, 0], values, counts, rounds, before)
