"""What a controller knows that its users own. Every release reads it, and can rebuild its inner state from it.

This is a stored format, which docs/reference/run-folder.md describes.
"""

from dataclasses import dataclass
from typing import Any

from adept_actors.messages import Flags, Floats


@dataclass(frozen=True, kw_only=True)
class Record:
    """Each array has an entry for each parameter, unless it says otherwise."""

    estimates: Floats
    uncertainties: Floats
    reference: Floats
    centres: Floats
    """Of the ranges."""
    last_values: Floats
    """Of the last setting, from which `max_step` counts."""
    signatures: Floats
    """Rows: the measured y per unit squared, the precision of that, and its share on each signal. 0 if unknown."""
    responses: dict[str, Any] | None
    """The fields of `Response`, each for all parameters."""
    footprints: dict[str, list[str]]
    """Those that sweeps have found, by name."""
    frozen: Flags
    paused: bool
    out_of_step: bool
    next_id: int
    in_flight: dict[int, dict[str, Any]]
    """By setting: its `circuit`, and the `counts`, `rounds` and `parts_seen` of any pieces that have come."""
    lost: int
    repeated: int
    alarms: dict[str, int]
    conditions: list[dict[str, Any]]
    logical_results: bool
    gain_sums: Floats
    """Two rows, for ζ and for the logical error, each with eight sums for each circuit."""
    gain_since: int
    """How many of the run's windows do not count in those."""
    shot_rounds: list[int]
    """The length of each circuit; 0 until a logical result of it has come."""
    observables: list[int]
    """Of each circuit, for the logical error in each round."""
    timing: dict[str, Any] | None = None
    """The fields of `Gaps`: the latest `batches` and `waits_s`, and the `last_time` and `last_id` of a result."""
