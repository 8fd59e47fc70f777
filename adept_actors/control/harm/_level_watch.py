"""Watches the ordinary windows for signs that call for a pulse test. It costs nothing, and decides nothing."""

import math

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control.harm._verdict import SILENT_SAMPLES
from adept_actors.messages import Flags, Ints

_BLOCK = 8  # steps
_STEP_EVENTS, _MOST_STEP_ROUNDS = 800, 1_000_000
_MEDIAN_ERROR = 0.45  # of a block's median, over the error of one step
_FULL_TEST_WINDOWS = 50  # at least
_MEDIAN_STEP = 0.91  # of the squared difference of two normal numbers
_FLAT = 2.5  # a variance from step to step, over the binomial one


class LevelWatch(Stateful):
    """Time is counted in *steps*: one window, or where events are rare, enough windows to hold some hundreds."""

    _RECORD = Record(
        "level watch", 1, repeats="repeats", level="level", lowest="lowest", noise="_noise", before="_before",
        flat="flat", scatter="scatter", events="_events", silent_samples="silent_samples",
        sums="_sums", windows="_windows",
    )  # fmt: skip

    def __init__(self, checks: int, window_rounds: int) -> None:
        self.repeats = 1
        """The windows in a step."""
        self.level = np.zeros(checks)
        """ζ of the last block of steps. A median, which no study and no short burst moves."""
        self.lowest = np.ones(checks)
        """Of the level, since the wiring was last found in order."""
        self.scatter = 1.0
        """The variance of the counts over the binomial one, as pulse tests have found it."""
        self._events = float(_STEP_EVENTS)  # of a check in a window
        self.flat = False
        """The last block showed no trace of any probe."""
        self.silent_samples = 0
        """Since the last event on any check."""
        self._before, self._noise = np.zeros(checks), np.zeros(checks)
        self._sums = np.zeros((2, _BLOCK, checks))
        self._windows, self._window_rounds = 0, window_rounds

    def see(self, counts: Ints, rounds: Ints) -> bool:
        """True if this window ends a block."""
        step, self._windows = self._windows // self.repeats, self._windows + 1
        self._sums[0, step] += counts
        self._sums[1, step] += rounds
        self.silent_samples = 0 if counts.any() else self.silent_samples + self._window_rounds * len(counts)
        if self._windows < _BLOCK * self.repeats:
            return False
        events, samples = self._sums[0], np.maximum(self._sums[1], 1)
        zeta, heard = events / samples, self._sums[1].all(axis=0)
        self._before, self.level = (
            self.level,
            np.sort(zeta, axis=0)[_BLOCK // 2 - 1 : _BLOCK // 2 + 1].mean(axis=0) * heard,
        )
        variance = (self.level + 1 / samples[0]) / samples[0]
        steps = float(np.median(np.diff(zeta, axis=0) ** 2 / variance)) / _MEDIAN_STEP
        self._noise = _MEDIAN_ERROR * np.sqrt(max(self.scatter, steps) * variance)
        self.lowest = np.where(heard, np.minimum(self.lowest, self.level + 2 * self._noise), self.lowest)
        self.flat = bool(np.mean(zeta.var(axis=0) / variance) < _FLAT)
        self._events = float(events.sum() + 1) / (self._windows * len(counts))
        self.repeats = self._enough_windows()
        self._sums[:], self._windows = 0, 0
        return True

    @property
    def test_repeats(self) -> int:
        """Where there are no events at all, a test only needs samples enough to be sure of that."""
        silent = math.ceil(SILENT_SAMPLES / (_FULL_TEST_WINDOWS * self._window_rounds * len(self.level)))
        return silent if self.silent_samples > SILENT_SAMPLES else self._enough_windows()

    def _enough_windows(self) -> int:
        return math.ceil(
            min(_STEP_EVENTS * self.scatter / self._events, _MOST_STEP_ROUNDS / self._window_rounds)
        )

    def raised(self, share: float, *, lasting: bool) -> Flags:
        """The checks that are so far above their lowest: in the last block, or if `lasting`, in the last two."""
        level = np.minimum(self.level, self._before) if lasting else self.level
        return np.asarray(level > (1 + share) * self.lowest + 3 * self._noise)

    @property
    def fading(self) -> bool:
        """As a burst does, which is best sat out."""
        now, before = (np.maximum(level - self.lowest, 0).sum() for level in (self.level, self._before))
        return bool(now < 0.85 * before)

    def accept(self) -> None:
        """The present level is not the wiring's fault."""
        self.lowest = np.where(self.level > 0, self.level + 2 * self._noise, 1.0)
        self.silent_samples = 0

    def skip_block(self) -> None:
        """A rise must show in two more blocks before it counts as lasting."""
        self.level = np.minimum(self.level, self.lowest)

    def forget(self) -> None:
        self.level, self._before, self._windows = 0 * self.level, 0 * self.level, 0
        self._sums[:] = 0
        self.accept()
