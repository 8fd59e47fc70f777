"""The gain of a stored run: in all, and period by period."""

import dataclasses
from typing import Any

import numpy as np

from adept_actors.detection import gain_of, reference_windows
from adept_actors.optimizers import emulated_seconds
from adept_actors.store._history import History

_LEAST_REFERENCES = 6  # in a period


def gain_summary(history: History, cycle_time_ns: float, most_periods: int) -> dict[str, Any] | None:
    """The fields of a `Gain`. `over_time` holds them for each period, with its `from_s` and `to_s`."""
    if "gain" not in history or (whole := gain_of((sums := history.sums("gain")).sum(axis=0))) is None:
        return None
    ends = np.cumsum([0, *history.sums("rounds")[:, 0]]) * emulated_seconds(1, cycle_time_ns)
    count = int(
        np.clip(reference_windows(sums.sum(axis=0)) // _LEAST_REFERENCES, 1, min(most_periods, len(sums)))
    )
    periods = [
        {"from_s": float(ends[own[0]]), "to_s": float(ends[own[-1] + 1]), **dataclasses.asdict(gain)}
        for own in np.array_split(np.arange(len(sums)), count)
        if (gain := gain_of(sums[own].sum(axis=0)))
    ]
    return {**dataclasses.asdict(whole), "over_time": periods}
