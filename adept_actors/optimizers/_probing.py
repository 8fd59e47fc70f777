"""What the probing optimizers share."""

import math
from collections.abc import Sequence
from typing import Any

from adept_actors.optimizers._protocol import MAX_IN_FLIGHT
from adept_actors.topology import Parameter

SCALE_EXCESS = 0.1
"""The share by which a change of one `scale` is meant to raise ζ."""


def pooled(results: Sequence[Sequence[Any]], footprint: Sequence[int]) -> tuple[list[float], int] | None:
    """Each window's mean ζ over the footprint, and the samples behind the smallest.

    `results` holds (values, counts, rounds). Only checks present in every window count, with equal
    weights, so that a difference between windows is never a difference between checks.
    """
    checks = [c for c in footprint if all(rounds[c] for _, _, rounds in results)]
    if not checks:
        return None
    zetas = [sum(counts[c] / rounds[c] for c in checks) / len(checks) for _, counts, rounds in results]
    return zetas, min(sum(rounds[c] for c in checks) for _, _, rounds in results)


def widest_probe(parameter: Parameter) -> float:
    low, high = parameter.bounds
    return min(high - low, parameter.max_step or math.inf) / 2


def centre_within_bounds(parameter: Parameter, centre: float, width: float) -> float:
    """Moves a pair of probes inwards, so that a bound does not cut one short."""
    low, high = parameter.bounds
    return min(max(centre, low + width), high - width)


def remember(open_turns: dict[int, Any], setting_id: int, record: Any) -> None:
    """Keeps what was asked until its result comes, or can no longer come."""
    open_turns[setting_id] = record
    while (oldest := next(iter(open_turns))) < setting_id - MAX_IN_FLIGHT:
        del open_turns[oldest]
