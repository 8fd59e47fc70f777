"""ζ of the tuned windows against that of the reference windows, with an error that is measured, not assumed.

A *cycle* is a stretch of tuned windows and the reference windows that end it. Each reference is compared
with the tuned windows on both sides of it. Slow changes of the background cancel in that difference, and the
scatter from one difference to the next holds all the faster ones.

The logical error is measured in the same way, with wrong shots for events and decoded shots for samples.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.detection._decoding import per_round
from adept_actors.messages import Floats, Gain, Ints

_SUMS = 9
(
    _TUNED_EVENTS, _TUNED_SAMPLES, _REFERENCE_EVENTS, _REFERENCE_SAMPLES,
    _REFERENCE_WINDOWS, _CYCLE_SQUARES, _CYCLE_STEPS, _WINDOW_SQUARES, _WINDOW_STEPS,
) = range(_SUMS)  # fmt: skip
_WINDOWS_WORTH = 3  # cycles. Until there are more, the scatter from window to window stands in for theirs.


def reference_windows(sums: Floats) -> int:
    return int(sums[_REFERENCE_WINDOWS])


def gain_of(sums: Floats) -> Gain | None:
    """`sums` adds up `GainMeter.latest` over any stretch of a run."""
    events, samples, reference_events, reference_samples, references, *squares = sums.tolist()
    if not samples or not reference_samples:
        return None
    cycle_squares, steps, window_squares, window_steps = squares
    zeta = (events + reference_events + 1) / (samples + reference_samples + 2)
    binomial = zeta * (1 - zeta) * (1 / samples + 1 / reference_samples)
    by_windows = window_squares / max(window_steps, 1) * (1 / references + 1 / (window_steps + 1))
    variance = (cycle_squares / (steps + 2) + _WINDOWS_WORTH * by_windows) / (steps + _WINDOWS_WORTH)
    variance *= 1 + 2.5 / (steps + 2)  # as Student's t would: few cycles give a poor variance
    return Gain(events / samples, reference_events / reference_samples, math.sqrt(max(variance, binomial)))


def with_logical(gain: Gain, sums: Floats, shot_rounds: int) -> Gain:
    """`sums` are those of the logical errors."""
    if (by_shot := gain_of(sums)) is None:
        return gain
    # The slope of `per_round`, where it is the steeper. It has no limit as a shot's result becomes a coin toss.
    contrast = max(1 - 2 * max(by_shot.tuned, by_shot.reference), by_shot.standard_error)
    return dataclasses.replace(
        gain,
        logical_tuned=per_round(by_shot.tuned, shot_rounds),
        logical_reference=per_round(by_shot.reference, shot_rounds),
        logical_standard_error=by_shot.standard_error * contrast ** (1 / shot_rounds - 1) / shot_rounds,
    )


class GainMeter(Stateful):
    _RECORD = Record(
        "gain", 1, sums="sums", cycle="_cycle", difference="_difference", zeta="_zeta", before="_before"
    )

    def __init__(self) -> None:
        self.latest = np.zeros(_SUMS)
        """What the latest window added to the sums."""
        self.sums = np.zeros(_SUMS)  # replaced, never changed in place, so that other threads may read it
        self._cycle: list[float] = [0, 0, 0, 0]  # the first four sums, of the cycle under way
        self._before: list[float] | None = None  # the tuned and the reference ζ of the last whole cycle
        self._difference: float | None = None
        self._zeta: float | None = None  # of the last tuned window

    def gain(self) -> Gain | None:
        return gain_of(self.sums)

    def see(self, counts: Ints, rounds: Ints, *, reference: bool) -> None:
        self.add(int(counts.sum()), int(rounds.sum()), reference=reference)

    def add(self, events: float, samples: float, *, reference: bool) -> None:
        added = [0.0] * _SUMS
        if samples:
            if reference:
                added[_REFERENCE_WINDOWS] = 1
            else:
                self._close_cycle(added)
                zeta, before = events / samples, self._zeta
                if before is not None:
                    added[_WINDOW_SQUARES], added[_WINDOW_STEPS] = (zeta - before) ** 2 / 2, 1
                self._zeta = zeta
            places = (_REFERENCE_EVENTS, _REFERENCE_SAMPLES) if reference else (_TUNED_EVENTS, _TUNED_SAMPLES)
            for place, amount in zip(places, (events, samples)):
                added[place] = amount
                self._cycle[place] += amount
        self.latest = np.array(added, dtype=float)
        self.sums = self.sums + self.latest

    def _close_cycle(self, added: list[float]) -> None:
        events, samples, reference_events, reference_samples = self._cycle
        if samples and reference_samples:
            tuned, before = events / samples, self._before
            self._before, self._cycle = [tuned, reference_events / reference_samples], [0, 0, 0, 0]
            if before is None:
                return
            difference = before[1] - (before[0] + tuned) / 2
            if self._difference is not None:
                added[_CYCLE_SQUARES], added[_CYCLE_STEPS] = (difference - self._difference) ** 2 / 2, 1
            self._difference = difference


class Gains(Stateful):
    """The gains in ζ and in the logical error."""

    _RECORD = Record(
        "gains",
        1,
        zeta="_zeta",
        logical="_logical",
        since="since",
        first_id="first_id",
        shot_rounds="shot_rounds",
    )

    def __init__(self, count_rounds: Callable[[], int]) -> None:
        self._count_rounds = count_rounds
        self.shot_rounds = 0
        """0 until a logical result has come."""
        self.start_afresh(0, 0)

    def start_afresh(self, windows: int, first_id: int) -> None:
        """For a new reference; and while the run is out of step, since nobody knows when that fault began."""
        self._zeta, self._logical, self._latest_logical = GainMeter(), GainMeter(), np.zeros(_SUMS)
        self.since = windows
        """How many windows of the run do not count."""
        self.first_id = first_id
        """Nor do the results of settings before this one, which may still come."""

    def see(self, counts: Ints, rounds: Ints, *, reference: bool) -> None:
        self._zeta.see(counts, rounds, reference=reference)

    def see_logical(self, results: Iterable[tuple[float, float, bool]]) -> None:
        """With each window: the errors and shots that have become known, and whether they are the reference's."""
        self._latest_logical = np.zeros(_SUMS)
        for errors, shots, reference in results:
            if shots:
                self.shot_rounds = self.shot_rounds or self._count_rounds()
                self._logical.add(errors, shots, reference=reference)
                self._latest_logical += self._logical.latest

    def latest(self) -> dict[str, Floats]:
        """What the latest window added, as series of the history."""
        return {"gain": self._zeta.latest} | (
            {"logical_gain": self._latest_logical} if self.shot_rounds else {}
        )

    def gain(self) -> Gain | None:
        gain = self._zeta.gain()
        return gain and with_logical(gain, self._logical.sums, self.shot_rounds)
