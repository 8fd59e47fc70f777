"""Finds the gaps among results that carry their time."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Floats

_LEAST_GAP_S = 60.0
_OVER_USUAL = 4  # times the longest wait that is usual, such as for an upload
_USUAL_FROM = 3  # a wait that has come so often of late is the lab's pace, and no gap
_BATCHES_KEPT, _LEAST_WAITS_KEPT = 5, 320


class Pace(NamedTuple):
    mean_s: float
    """From one window to the next, with the uploads and without the gaps."""
    least_gap_s: float


def pace_of(waits_s: Floats, batch: int) -> Pace:
    """From the waits between windows. Until they span a batch, any wait may be an upload."""
    if not (batches := len(waits_s) // batch):
        return Pace(float(waits_s.sum()) / max(len(waits_s), 1), math.inf)
    usual_s = float(np.sort(waits_s)[-min(batches, _USUAL_FROM)])
    least_gap_s = max(_OVER_USUAL * usual_s, _LEAST_GAP_S)
    # Whole batches, so that each has its upload, also one that came after a gap.
    whole = waits_s[-batches * batch :]
    return Pace(float(np.where(whole > least_gap_s, usual_s, whole).mean()), least_gap_s)


class Pause(NamedTuple):
    seconds: float
    windows: float
    """As many as it would have held at the usual pace. The drift filters count in those."""


@dataclass(eq=False)
class Gaps(Stateful):
    """Its state is part of the record, which docs/reference/run-folder.md describes."""

    batches: list[int] = field(default_factory=list)
    """The sizes of the latest."""
    waits_s: list[float] = field(default_factory=list)
    last_time: float | None = None
    last_id: int = -1

    def note_batch(self, size: int) -> None:
        self.batches = [*self.batches[1 - _BATCHES_KEPT :], size]

    def before(self, setting_id: int, time: float) -> Pause | None:
        """The gap before this window, if there was one."""
        if self.last_time is None:
            self.last_time, self.last_id = time, max(setting_id, self.last_id)
            return None
        if setting_id < self.last_id and time < self.last_time:  # a late result
            return None
        # Any other earlier time is followed, so that one stamp from the future hides no gap after it.
        wait, unseen = max(time - self.last_time, 0), max(setting_id - self.last_id - 1, 0)
        self.last_time, self.last_id = time, max(setting_id, self.last_id)
        batch, pause = max(self.batches, default=1), None
        if wait > _LEAST_GAP_S:
            pace = pace_of(np.array(self.waits_s), batch)
            # The windows between have run too, though their results are late or carry no time.
            idle = wait - unseen * pace.mean_s
            pause = Pause(idle, idle / pace.mean_s) if pace.mean_s and idle > pace.least_gap_s else None
        self.waits_s.append(wait / (unseen + 1))
        del self.waits_s[: -max(_BATCHES_KEPT * batch, _LEAST_WAITS_KEPT)]
        return pause
