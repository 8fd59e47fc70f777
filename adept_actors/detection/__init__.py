"""From bits to evidence: counts, pair correlations, shifts and bursts. Private."""

from adept_actors.detection._bits import column_counts, row_counts
from adept_actors.detection._counting import EventCounter, packed
from adept_actors.detection._fit import BIT_ORDERS, DETECTORS, SHOTS, RecordFit, reordered
from adept_actors.detection._gain import GainMeter, gain_of, reference_windows
from adept_actors.detection._monitor import Monitor
from adept_actors.detection._pairs import PairEstimator, edges_of, graphlike_model, with_some_noise
from adept_actors.detection._responses import Responses, responses
from adept_actors.detection._signals import joint_rates, pair_counts
from adept_actors.detection._suspects import Change, Suspects

__all__ = [
    "BIT_ORDERS",
    "DETECTORS",
    "SHOTS",
    "Change",
    "EventCounter",
    "GainMeter",
    "Monitor",
    "PairEstimator",
    "RecordFit",
    "Responses",
    "Suspects",
    "column_counts",
    "edges_of",
    "gain_of",
    "graphlike_model",
    "joint_rates",
    "packed",
    "pair_counts",
    "reference_windows",
    "reordered",
    "responses",
    "row_counts",
    "with_some_noise",
]  # fmt: skip
