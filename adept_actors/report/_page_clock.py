"""The page's one clock, by which its charts are drawn and its events are listed."""

from datetime import datetime

import numpy as np

from adept_actors.messages import Floats
from adept_actors.report._time_axis import TimeAxis
from adept_actors.store import Stored

Place = float | str
"""On the time axis."""

_LEAST_GAP_S, _OVER_USUAL = 2.0, 4
_FEW_GAPS = 3
_LEAST_MARGIN_S = 3600


class PageClock:
    """Local time if the run has kept it, and otherwise the time axis of its pictures."""

    def __init__(self, stored: Stored) -> None:
        history, self._axis = stored.history, TimeAxis(stored)
        self.is_local = "simulation" not in stored.about and bool(np.isfinite(history.times).all())
        self.unit_s: float | None = None if self.is_local else self._axis.unit_s
        self._windows = np.append(0, history.bucket_windows().cumsum())
        self._starts = _in_order(np.array(history.times)) if self.is_local else np.zeros(0)
        # If summer time begins or ends, one offset holds for the whole axis, or the curves would jump.
        zones = [
            datetime.fromtimestamp(time).astimezone().tzinfo
            for time in (*self._starts[:1], *self._starts[-1:])
        ]
        self._zone = zones[0] if len(set(zones)) > 1 else None
        local = f"local time, in {self._zone} throughout" if self._zone else "local time"
        self.label = local if self.is_local else self._axis.label
        self._latest = max([*self._starts[-1:], *(entry.time for entry in stored.entries[-1:])], default=0)

    def rows(self) -> list[Place]:
        return [self._local(time) for time in self._starts] if self.is_local else self._axis.rows.tolist()

    def now(self) -> Place:
        """Of the last thing that happened, which may have been while nothing ran."""
        return self._near_results(self._latest) if self.is_local else self.at(self._axis.edges_s[-1])

    def gaps(self) -> list[list[Place]]:
        """Where nothing ran. A wait that comes regularly, as for an upload, is none."""
        if not self.is_local:
            return []
        waits = np.diff(self._starts)
        usual = np.sort(waits)[: -max(_FEW_GAPS, len(waits) // 100)]
        rows = np.flatnonzero(waits > max(_OVER_USUAL * usual[-1] if len(usual) else np.inf, _LEAST_GAP_S))
        return [[self._local(self._starts[row]), self._local(self._starts[row + 1])] for row in rows]

    def at(self, seconds: float) -> Place:
        """`seconds` count from the start, by the run's own clock."""
        if self.is_local and len(self._starts):
            row = np.searchsorted(self._axis.edges_s[:-1], seconds, side="right") - 1
            return self._local(self._starts[row])
        return float(seconds / self._axis.unit_s)

    def of_event(self, setting_id: int, time: datetime | None) -> tuple[Place, str]:
        """Its place, and the same in words."""
        place = self.at(np.interp(setting_id, self._windows, self._axis.edges_s))
        words = place[:19] if isinstance(place, str) else f"{place:,.2f} {self._axis.unit}"
        if self.is_local and time:
            place, words = self._near_results(time.timestamp()), self._local(time.timestamp())[:19]
        return place, f"{words}, setting {setting_id:,}"

    def _near_results(self, time: float) -> str:
        """What happened long before or after the results is drawn at the edge, or it would squeeze them flat."""
        first, last = self._starts[[0, -1]] if len(self._starts) else (time, time)
        margin = max(last - first, _LEAST_MARGIN_S)
        return self._local(min(max(time, first - margin), last + margin))

    def _local(self, time: float) -> str:
        return str(datetime.fromtimestamp(time, self._zone).replace(tzinfo=None))


def _in_order(times: Floats) -> Floats:
    """The most times that are in order stay. The others, as of a late result or a wrong stamp, go between those."""
    if (np.diff(times) >= 0).all():
        return times
    lengths, before = np.ones(len(times), int), np.full(len(times), -1)
    for row in range(1, len(times)):
        fitting = lengths[:row] * (times[:row] <= times[row])
        if fitting.any():
            before[row], lengths[row] = fitting.argmax(), fitting.max() + 1
    kept = [int(lengths.argmax())]
    while before[kept[-1]] >= 0:
        kept.append(int(before[kept[-1]]))
    return np.interp(np.arange(len(times)), kept[::-1], times[kept[::-1]])
