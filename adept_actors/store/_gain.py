"""The gain of a stored run: in all, and period by period."""

import dataclasses
from typing import Any

import numpy as np

from adept_actors.control import Record
from adept_actors.detection import both_gains, visit_counts, visit_windows
from adept_actors.messages import Floats, Ints
from adept_actors.store._history import History

_MOST_PERIODS = 24
_LEAST_REFERENCES = 6  # in a period


def at_reference(history: History) -> tuple[Floats, Floats]:
    """The events and the samples of the visits to the reference, in each bucket."""
    if "gain" not in history:
        return np.zeros(len(history.buckets)), np.zeros(len(history.buckets))
    return visit_counts(history.sums("gain"))


def without_references(history: History) -> tuple[Floats, Floats]:
    """The same of all other windows."""
    events, samples = at_reference(history)
    return history.sums("counts").sum(axis=1) - events, history.sums("samples").sum(axis=1) - samples


def gain_summary(history: History, record: Record, edges_s: Floats) -> dict[str, Any] | None:
    """The fields of a `Gain`. `over_time` holds them for each period, with its `from_s` and `to_s`.

    `edges_s` is the time at each edge of the history's buckets.
    """
    if "gain" not in history or record.out_of_step:
        return None
    sums = history.sums("gain")
    logical = history.sums("logical_gain") if "logical_gain" in history else 0 * sums

    def summed(buckets: Ints) -> Floats:
        return np.array([sums[buckets].sum(axis=0), logical[buckets].sum(axis=0)])

    def fields(rows: Floats) -> dict[str, Any] | None:
        gain = both_gains(rows, record.shot_rounds, record.observables)
        return dataclasses.asdict(gain) if gain else None

    # A bucket that began before the gain last started afresh is left out whole. In a long run that may leave none,
    # so the total is the controller's own.
    counted = np.arange(-(-record.gain_since // history.width), len(sums))
    if (whole := fields(record.gain_sums)) is None:
        return None
    references = visit_windows(sums[counted].sum(axis=0))
    count = int(np.clip(references // _LEAST_REFERENCES, 1, min(_MOST_PERIODS, max(len(counted), 1))))
    # A period without a visit has no gain of its own. It joins the one before it, or else the first that has a gain.
    parts = np.array_split(counted, count)
    starts = [each[0] for each in parts if fields(summed(each))]
    periods = [
        {"from_s": float(edges_s[each[0]]), "to_s": float(edges_s[each[-1] + 1]), **gain}
        for each in np.split(counted, np.searchsorted(counted, starts[1:]))
        if (gain := fields(summed(each)))
    ]
    last_bucket = {"from_s": float(edges_s[-2]), "to_s": float(edges_s[-1]), **whole}
    return {**whole, "over_time": periods or [last_bucket]}
