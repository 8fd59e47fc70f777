"""The rivals of tuning: chips that are set to their optima at fixed intervals, perfectly and in no time."""

from collections.abc import Sequence
from dataclasses import dataclass

from adept_actors._state import Stateful
from adept_actors.messages import Floats


@dataclass(init=False, eq=False)
class Recalibrations(Stateful):
    _values: list[Floats | None]
    _done: list[int]

    def __init__(self, intervals_s: Sequence[float]) -> None:
        self._intervals_s = intervals_s
        self._values, self._done = [None] * len(intervals_s), [0] * len(intervals_s)

    def values(self, wall_s: float, initial: Floats, optimum: Floats) -> list[Floats]:
        """Each rival's, for a window that starts at this time."""
        for number, interval in enumerate(self._intervals_s):
            if (due := int(wall_s // interval)) > self._done[number]:
                self._values[number], self._done[number] = optimum, due
        return [initial if values is None else values for values in self._values]
