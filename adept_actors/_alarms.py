"""The kinds of alarm: how grave each is, what to do about it, and which to keep when there are too many."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from adept_actors.messages import Alarm

ADVICE = {
    "harm": "If these parameters were frozen, they hide errors, so keep them so; if they rest, "
    "use shorter batches, with fewer in flight, or a smaller probe_budget.",
    "out-of-step": "Run the wiring check, and submit each result with the id of the setting that really ran.",
    "not-adopted": "Mend the calibration file and adopt it, or adopt it with force if it is right. Then resume.",
    "stuck": "Check the readout and the calibration of the suspects, or of the qubits at these checks.",
    "frozen": "Find the optimizer's error in the log, mend it, and unfreeze these parameters.",
    "hung": "Find out what your optimizer is waiting for, or freeze these parameters.",
    "storage": "Free some space on the run folder's disk, or make the folder writable again.",
    "shift": "Look for a cause that no tuned parameter reaches, starting with the suspects.",
    "unguarded": "Submit measurements, observables or logical_errors, or set hides_errors = false if they cannot.",
    "at-bound": "Widen the range or the bounds if that is safe, or else recalibrate these parameters.",
    "scale": "Write the measured scales into the topology before the next run.",
    "no-effect": "Check that these parameters reach the chip, and stop tuning those that are not needed.",
}
"""For each kind that can be a condition, gravest first."""
ADVICE_WHILE_PAUSED = {
    "shift": "Tuning is paused, so this may be a drift that it would follow. Resume, and see."
}

NOTICES = (
    "at-bound",
    "burst",
    "long-turn",
    "no-effect",
    "recovered",
    "rollback",
    "scale",
    "skipped",
    "unguarded",
    "unmatched",
    "unseen",
)
"""Every other kind is a fault."""


class AlarmQueue:
    """Alarms in the order in which they came. When it is full, the most numerous kind loses its oldest.

    A fault is dropped only if there is no notice left to drop.
    """

    def __init__(self, maxlen: int, alarms: Iterable[Alarm] = ()) -> None:
        self.maxlen = maxlen
        self._kinds: dict[str, deque[tuple[int, Alarm]]] = defaultdict(deque)
        self._numbers, self._length = itertools.count(), 0
        self.extend(alarms)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Alarm]:
        return (alarm for _, alarm in sorted(itertools.chain(*self._kinds.values())))

    def append(self, alarm: Alarm) -> None:
        kinds = self._kinds
        kinds[alarm.kind].append((next(self._numbers), alarm))
        self._length += 1
        if self._length > self.maxlen:
            self._take(max(kinds, key=lambda kind: (kind in NOTICES, len(kinds[kind]), -kinds[kind][0][0])))

    def extend(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            self.append(alarm)

    def popleft(self) -> Alarm:
        return self._take(min(self._kinds, key=lambda kind: self._kinds[kind][0][0]))

    def _take(self, kind: str) -> Alarm:
        _, alarm = self._kinds[kind].popleft()
        self._length -= 1
        if not self._kinds[kind]:
            del self._kinds[kind]
        return alarm
