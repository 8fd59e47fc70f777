"""What was done to a run, and what its estimates were, by the wall clock. Tuning itself never reads either."""

import bisect
import time
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from adept_actors._text import listing
from adept_actors._units import change_in_words
from adept_actors.errors import InputError
from adept_actors.messages import Floats
from adept_actors.topology import Parameter

_MOST_UNSAVED = 10_000
_MOST_VALUES, _LEAST_MARKS, _MOST_MARKS = 2**20, 24, 2048
_SHOWN = 12  # changes in one entry


class Entry(NamedTuple):
    time: float
    setting_id: int
    kind: str
    message: str
    topic: str = ""
    """Of an alarm, its kind."""


class Mark(NamedTuple):
    """What held from this setting on."""

    setting_id: int
    time: float
    estimates: Floats
    reference: Floats
    centres: Floats
    """Of the ranges."""


class Journal:
    def __init__(self, parameters: int) -> None:
        self.unsaved: deque[Entry] = deque(maxlen=_MOST_UNSAVED)
        self.marks: list[Mark] = []
        self.window_time: float | None = None
        """While a result that carries its time is taken in, all that follows from it is dated so."""
        self.capacity = min(max(_MOST_VALUES // max(parameters, 1), _LEAST_MARKS), _MOST_MARKS)

    def now(self) -> float:
        return time.time() if self.window_time is None else self.window_time

    def note(self, setting_id: int, kind: str, message: str, topic: str = "") -> None:
        self.unsaved.append(Entry(self.now(), setting_id, kind, message, topic))

    def limit(self, marks: int) -> None:
        self.capacity = min(self.capacity, max(marks, _LEAST_MARKS))

    def mark(self, setting_id: int, estimates: Floats, reference: Floats, centres: Floats) -> None:
        """When there are too many, they are thinned in proportion to their age. The latest stay complete."""
        if self.marks and self.marks[-1].estimates is estimates:
            return
        if self.marks and self.marks[-1].setting_id == setting_id:
            self.marks.pop()
        self.marks.append(Mark(setting_id, time.time(), estimates, reference, centres))
        if len(self.marks) > self.capacity:
            ages = setting_id - np.array([mark.setting_id for mark in self.marks])
            complete = self.capacity / 4
            while len(self.marks) > 0.8 * self.capacity:
                _, oldest = np.unique(np.ceil(complete * np.log1p(ages / complete)), return_index=True)
                oldest.sort()
                self.marks, ages, complete = [self.marks[n] for n in oldest], ages[oldest], 0.8 * complete

    def mark_at(self, when: int | datetime, issued: int) -> Mark:
        """The last that was kept, up to that setting or time."""
        if isinstance(when, datetime):
            what, is_future = f"{when:%Y-%m-%d %H:%M:%S}", when.timestamp() > time.time() + 60
            place = bisect.bisect(self.marks, when.timestamp(), key=lambda mark: mark.time)
        else:
            what, is_future = f"setting {when:,}", when >= issued
            place = bisect.bisect(self.marks, when, key=lambda mark: mark.setting_id)
        if is_future:
            raise InputError(f"cannot roll back to {what}, which is still to come.")
        if not place:
            raise InputError(
                f"cannot roll back to {what}: no estimates are kept from so early. "
                "Give no setting or time, to go back to the reference."
            )
        return self.marks[place - 1]


def changes_in_words(parameters: Sequence[Parameter], before: Floats, after: Floats) -> str:
    """The largest first, in scales."""
    changed = np.flatnonzero(before != after).tolist()
    changed.sort(key=lambda n: -abs(after[n] - before[n]) / parameters[n].scale)
    shown = [
        change_in_words(p.name, before[n], after[n], p.unit, p.scale)
        for n in changed[:_SHOWN]
        for p in [parameters[n]]
    ]
    return listing(shown + [""] * (len(changed) - len(shown)), _SHOWN) or "no value changed"
