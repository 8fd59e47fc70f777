"""Recorded data and decoding. Private."""

from adept_actors.analysis._budget import advice_as_toml, error_budget, shared_drifts
from adept_actors.analysis._decoding import logical_rate
from adept_actors.analysis._logical_errors import logical_errors, why_undecodable
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.analysis._replay import Replay, estimated_model, replay_record
from adept_actors.analysis._standing import Standing, sliver_of_trace, standing_of, trace_in_words

__all__ = [
    "RecordedExperiment",
    "Replay",
    "Standing",
    "advice_as_toml",
    "error_budget",
    "estimated_model",
    "logical_errors",
    "logical_rate",
    "replay_record",
    "shared_drifts",
    "sliver_of_trace",
    "standing_of",
    "trace_in_words",
    "why_undecodable",
]  # fmt: skip
