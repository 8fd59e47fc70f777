"""Recorded data and decoding. Private."""

from adept_actors.analysis._decoding import (
    decoder_for,
    failures,
    logical_of_run,
    logical_rate,
    matching,
    per_round,
)
from adept_actors.analysis._logical_errors import logical_errors
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.analysis._replay import Replay, estimated_model, replay_record

__all__ = [
    "RecordedExperiment", "Replay", "decoder_for", "estimated_model", "failures", "logical_errors",
    "logical_of_run", "logical_rate", "matching", "per_round", "replay_record",
]  # fmt: skip
