"""From bits to evidence: counts, pair correlations, shifts and bursts. Private."""

from adept_actors.detection._bits import column_counts
from adept_actors.detection._counting import EventCounter, packed
from adept_actors.detection._monitor import Monitor
from adept_actors.detection._pairs import PairEstimator, edges_of, graphlike_model, with_some_noise

__all__ = [
    "EventCounter", "Monitor", "PairEstimator", "column_counts", "edges_of", "graphlike_model", "packed",
    "with_some_noise",
]  # fmt: skip
