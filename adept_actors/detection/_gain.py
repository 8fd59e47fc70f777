"""What the reference would have given in the tuned windows, from visits to it.

Each visit is compared with the tuned windows around it, so a drift, a pause or a dead qubit cannot pass for a gain.
Between visits, that difference follows the gain that the estimates' moves predict, and the prediction's error is
interpolated. So every tuned window counts alike, however the rate of visits changes.

The logical error is measured in the same way, with wrong shots for events and decoded shots for samples.
Each circuit has sums of its own, and counts with the same weight on both sides, so a change of circuit is no gain.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adept_actors._state import Stateful
from adept_actors.detection._decoding import per_round
from adept_actors.messages import Floats, Gain, Ints

GAIN_SUMS = 8
"""For each circuit. They are part of a run's record, and docs/reference/run-folder.md lists them."""
(
    _TUNED_EVENTS, _TUNED_SAMPLES, _REFERENCE_EVENTS, _REFERENCE_SAMPLES,
    _VARIANCE, _VISIT_EVENTS, _VISIT_SAMPLES, _VISIT_WINDOWS,
) = range(GAIN_SUMS)  # fmt: skip
_AROUND = 8  # windows on each side of a visit
_SCATTER_MEMORY = 60  # windows
_SPREAD_MEMORY, _WINDOWS_WORTH = (
    20,
    2,
)  # visits. Until there are more, the scatter of the windows stands in for theirs.
_OUTLIER = 9.0  # a squared difference, over its expected size
_PREDICTION_DOUBT = 0.3  # the share by which a predicted change of the gain may be wrong


def visit_windows(sums: Floats) -> int:
    return int(sums[_VISIT_WINDOWS::GAIN_SUMS].sum())


def visit_counts(sums: Floats) -> tuple[Floats, Floats]:
    """The events and the samples of the visits, in all circuits, for each row of `sums`."""
    return sums[:, _VISIT_EVENTS::GAIN_SUMS].sum(axis=1), sums[:, _VISIT_SAMPLES::GAIN_SUMS].sum(axis=1)


def both_gains(sums: Floats, shot_rounds: Sequence[int], observables: Sequence[int]) -> Gain | None:
    """`sums` has a row for ζ and one for the logical error, and the others an entry for each circuit."""
    of_zeta, of_logical = sums.reshape(2, -1, GAIN_SUMS)
    if (gain := _pooled((row[_TUNED_SAMPLES], _of_circuit(row)) for row in of_zeta)) is None:
        return None
    each = zip(of_logical, shot_rounds, observables)
    if (logical := _pooled((row[_TUNED_SAMPLES] * n, _by_round(row, n, k)) for row, n, k in each)) is None:
        return gain
    return dataclasses.replace(
        gain,
        logical_tuned=logical.tuned,
        logical_reference=logical.reference,
        logical_standard_error=logical.standard_error,
    )


def _pooled(weighted: Iterable[tuple[float, Gain | None]]) -> Gain | None:
    known = [(weight, gain.tuned, gain.reference, gain.standard_error) for weight, gain in weighted if gain]
    if not known:
        return None
    weights, tuned, reference, errors = np.array(known).T
    weights /= weights.sum()
    return Gain(float(weights @ tuned), float(weights @ reference), float(np.linalg.norm(weights * errors)))


def _of_circuit(sums: Floats) -> Gain | None:
    events, samples, reference_events, reference_samples, variance, visit_events, visited, windows = (
        sums.tolist()
    )
    if not (samples > 0 and reference_samples > 0 and visited > 0 and windows > 0):
        return None
    rate = (events + visit_events + 1) / (samples + visited + 2)
    error = math.sqrt(max(variance / samples**2, rate * (1 - rate) * (1 / samples + 1 / visited)))
    return Gain(events / samples, min(max(reference_events / reference_samples, 0), 1), error)


def _by_round(sums: Floats, rounds: int, observables: int) -> Gain | None:
    if (by_shot := _of_circuit(sums)) is None:
        return None
    # The slope of `per_round`, where it is the steeper. It has no limit as a shot's result becomes a coin toss.
    right = max(1 - max(by_shot.tuned, by_shot.reference), by_shot.standard_error)
    contrast = max(2 * right ** (1 / observables) - 1, by_shot.standard_error)
    error = by_shot.standard_error * right ** (1 / observables - 1) * contrast ** (1 / rounds - 1) / rounds
    tuned, reference = (per_round(rate, rounds, observables) for rate in (by_shot.tuned, by_shot.reference))
    return Gain(tuned, reference, error)


class Difference(NamedTuple):
    """Of one visit. Each array has an entry for each rate, and then one for all of them together."""

    tuned: Floats
    reference: Floats
    error: Floats
    predicted: float
    """The gain of all together that was expected."""


@dataclass(init=False, eq=False)
class GainMeter(Stateful):
    """Of one circuit. A *stretch* is the tuned windows from one compared visit to the next."""

    _sums: list[float]
    _before: list[list[Any]]
    _visit: list[list[Any]]
    _after: list[list[Any]]
    """These three hold the events, the samples and the predicted gain of each window."""
    _scatter: Floats
    _scatter_of_visits: Floats
    _last_reference: Floats | None = None
    _scatter_windows: int = 0
    _spread: float = 0.0
    """The variance of one visit's difference, as neighbouring visits show it."""
    _visits: int = 0
    _last_visit: list[float] | None = None
    """By how much its gain was above the prediction, the variance of that, and the prediction."""
    _stretch_samples: float = 0.0
    _stretch_predicted: float = 0.0

    def __init__(self, *, follows_prediction: bool) -> None:
        """Unless it `follows_prediction`, that only says how far the gain may have changed since a visit."""
        self._trust = float(follows_prediction)
        self._sums, self._taken, self._scatter = [0.0] * GAIN_SUMS, [0.0] * GAIN_SUMS, np.ones(1)
        self._scatter_of_visits, self._before, self._visit, self._after = np.ones(1), [], [], []

    @property
    def sums(self) -> list[float]:
        """Any thread may ask."""
        sums = list(self._sums)
        if last := self._last_visit:
            sums[_VARIANCE] += self._stretch_variance(last, last)
        return sums

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._taken = list(self._sums)

    def rebuild(self, sums: Floats) -> None:
        self._sums, self._taken = sums.tolist(), sums.tolist()

    def take_latest(self) -> list[float]:
        """What has been added to the sums since the last call."""
        latest, self._taken = [now - then for now, then in zip(self._sums, self._taken)], list(self._sums)
        return latest

    def forget(self) -> None:
        """After a pause, or a change of the estimates that was not tuning's: the last visit no longer holds."""
        self._sums, self._last_visit, self._stretch_samples = self.sums, None, 0.0
        self._before, self._visit, self._after, self._stretch_predicted = [], [], [], 0.0

    def see(
        self, events: Ints | Floats, samples: Ints | Floats, predicted: float, *, is_visit: bool
    ) -> Difference | None:
        """Returns a visit's difference, once the windows after it have come."""
        sums, window, difference = self._sums, [events, samples, predicted], None
        all_events, all_samples = float(events.sum()), float(samples.sum())
        if is_visit:
            if self._visit and self._after:
                difference = self._compare((len(self._after) + 1) // 2)
            if not self._visit:
                self._before, self._after = self._after, []
            self._visit.append(window)
            sums[_VISIT_EVENTS] += all_events
            sums[_VISIT_SAMPLES] += all_samples
            return difference
        gain = self._trust * predicted + (self._last_visit[0] if self._last_visit else 0)
        for place, amount in enumerate(
            (all_events, all_samples, all_events + gain * all_samples, all_samples)
        ):
            sums[place] += amount
        self._stretch_samples += all_samples
        self._stretch_predicted += predicted * all_samples
        self._after.append(window)
        if not self._visit:
            del self._after[:-_AROUND]
        return self._compare(_AROUND) if len(self._after) == 2 * _AROUND else None

    def _compare(self, later: int) -> Difference:
        """So many of the windows after the visit count for it, and the rest for the next."""
        around, visit, self._after = self._before + self._after[:later], self._visit, self._after[later:]
        self._before, self._visit = [], []
        events, samples = _with_totals(around)
        visit_events, visit_samples = _with_totals(visit).sum(axis=1)
        all_samples = samples.sum(axis=0) + 1e-9
        tuned, reference = events.sum(axis=0) / all_samples, visit_events / (visit_samples + 1e-9)
        rate = (events.sum(axis=0) + visit_events + 1) / (all_samples + visit_samples + 1)

        # The scatter is over that of independent events. That around this visit counts in full, if it is the larger.
        squares = ((events - tuned * samples) ** 2 / (samples + 1e-9)).sum(axis=0) / rate
        freedom = len(around) - 1
        self._scatter_windows = min(self._scatter_windows + freedom, max(_SCATTER_MEMORY, freedom))
        self._scatter = self._scatter + (squares - freedom * self._scatter) / max(self._scatter_windows, 1)
        scatter = np.maximum(np.maximum(self._scatter, squares / max(freedom, 1)), 1)
        counting = rate / (visit_samples + 1e-9)
        variance = scatter * rate / all_samples + self._visit_scatter(reference, counting, scatter) * counting

        predicted = float(samples[:, -1] @ [window[2] for window in around] / all_samples[-1])
        found = float(reference[-1] - tuned[-1]) - self._trust * predicted
        of_visits = float(self._scatter_of_visits[-1] * counting[-1])
        self._end_stretch([found, float(variance[-1]), predicted], float(all_samples[-1]), of_visits)
        self._sums[_VISIT_WINDOWS] += len(visit)
        return Difference(tuned, reference, np.sqrt(variance), predicted)

    def _visit_scatter(self, reference: Floats, counting: Floats, around: Floats) -> Floats:
        """A visit has no probes. So it may scatter less than the windows `around` it, if its fellows show that."""
        last, self._last_reference = self._last_reference, reference
        if last is None:
            self._scatter_of_visits = around
        else:
            change = (
                np.minimum((reference - last) ** 2 / (2 * counting), _OUTLIER * around)
                - self._scatter_of_visits
            )
            self._scatter_of_visits = self._scatter_of_visits + change / min(self._visits + 1, _SPREAD_MEMORY)
        return np.clip(self._scatter_of_visits, 1, around)

    def _end_stretch(self, visit: list[float], around: float, of_visits: float) -> None:
        """The samples `around` the visit get its own result, and those before them the mean with the last visit's.

        `of_visits` is the variance of the reference's rate from one visit to the next.
        """
        last, later = self._last_visit, [(float(window[1].sum()), window[2]) for window in self._after]
        all_samples, later_samples = self._stretch_samples, sum(samples for samples, _ in later)
        later_predicted = sum(samples * predicted for samples, predicted in later)
        self._stretch_samples, self._stretch_predicted = (
            all_samples - later_samples,
            self._stretch_predicted - later_predicted,
        )
        between = max(self._stretch_samples - around, 0)
        self._visits, noise = self._visits + 1, visit[1]
        square = min((visit[0] - last[0]) ** 2 / 2, _OUTLIER * max(noise, self._spread)) if last else noise
        rate = 1 / min(self._visits + _WINDOWS_WORTH, _SPREAD_MEMORY) if self._visits > 1 else 1
        self._spread += (square - self._spread) * rate
        # Where all tuned windows lie around a visit, their own scatter is no error.
        share = around / (around + between)
        variance = self._spread - share**2 * max(self._spread - 2 * of_visits, 0)
        # As Student's t would: few visits give a poor variance.
        visit[1] = variance * (1 + 3 / (self._visits + 1))
        assumed, start = (last[0], last) if last else (0.0, visit)
        self._sums[_REFERENCE_EVENTS] += (
            all_samples * (visit[0] - assumed) + between * (start[0] - visit[0]) / 2
        )
        self._sums[_VARIANCE] += (
            self._stretch_variance(start, visit) + (between * (start[0] - visit[0])) ** 2 / 12
        )
        self._last_visit = visit
        self._stretch_samples = later_samples
        self._stretch_predicted = later_predicted

    def _stretch_variance(self, start: list[float], end: list[float]) -> float:
        """Of its events: from the noise of its two visits, and the prediction between them."""
        samples = self._stretch_samples
        unseen = self._stretch_predicted - samples * (start[2] + end[2]) / 2
        return samples**2 * (start[1] + end[1]) / 2 + (_PREDICTION_DOUBT * unseen) ** 2


def _with_totals(windows: list[list[Any]]) -> Floats:
    """The events and the samples, each windows by rates. The last rate is that of all the others together."""
    counts = np.array([[window[part] for window in windows] for part in (0, 1)], dtype=float)
    return np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2)
