"""From bits to evidence: counts, pair correlations, shifts and bursts. Private."""

from adept_actors.detection._bits import column_counts, row_counts
from adept_actors.detection._counting import EventCounter
from adept_actors.detection._decoding import Unexplained, decoder_for, failures, matching, outcomes, per_round
from adept_actors.detection._fit import BIT_ORDERS, DETECTORS, SHOTS, RecordFit, reordered
from adept_actors.detection._forecast import SATURATED, Forecast, response
from adept_actors.detection._gain import (
    GAIN_SUMS,
    Difference,
    GainMeter,
    both_gains,
    visit_counts,
    visit_windows,
)
from adept_actors.detection._misfit import Misfits
from adept_actors.detection._monitor import Monitor
from adept_actors.detection._pairs import PairEstimator, edges_of, graphlike_model, with_some_noise
from adept_actors.detection._responses import Responses, responses
from adept_actors.detection._rows import NPY_MARK, digits_of, packed, packed_labels
from adept_actors.detection._shots import ShotDecoder, Shots, Tally
from adept_actors.detection._signals import joint_rates, pair_counts
from adept_actors.detection._suspects import Change, Suspects

__all__ = [
    "BIT_ORDERS", "DETECTORS", "GAIN_SUMS", "NPY_MARK", "SATURATED", "SHOTS", "Change", "Difference", "EventCounter",
    "Forecast", "GainMeter", "Misfits", "Monitor", "PairEstimator", "RecordFit", "Responses", "ShotDecoder", "Shots",
    "Suspects", "Tally", "Unexplained", "both_gains", "column_counts", "decoder_for", "digits_of", "edges_of",
    "failures", "graphlike_model", "joint_rates", "matching", "outcomes", "packed", "packed_labels", "pair_counts",
    "per_round", "reordered", "response", "responses", "row_counts", "visit_counts", "visit_windows",
    "with_some_noise",
]  # fmt: skip
