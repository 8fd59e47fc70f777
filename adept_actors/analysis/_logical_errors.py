"""Decodes the second half of a record."""

from collections import defaultdict

import numpy as np

from adept_actors.analysis._decoding import logical_rate
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.circuits import Code, in_full
from adept_actors.detection import (
    PairEstimator,
    Unexplained,
    decoder_for,
    graphlike_model,
    matching,
    outcomes,
    with_some_noise,
)
from adept_actors.errors import InputError

Cases = dict[str, dict[str, float]]

_SURE_FLIPS, _SURE_SHARE = 10, 0.01  # predicted, before a record without any is refused


def why_undecodable(code: Code, decoder: str) -> str | None:
    try:
        decoder_for(with_some_noise(code)[0], decoder, code)
    except InputError as error:
        return str(error)
    return None


def logical_errors(
    code: Code, record: RecordedExperiment, shots: int, decoder: str
) -> tuple[Cases, list[str]]:
    """With the circuit's weights, and with those estimated from the first half; and any warnings."""
    try:
        return _decoded(code, record, shots, decoder, any_fault=False), []
    except Unexplained:
        warning = (
            f"{code.origin}: its noise cannot explain these events: they need faults that it does not have, such as "
            "wrong measurements. They are decoded with a little noise added everywhere."
        )
    try:
        return _decoded(code, record, shots, decoder, any_fault=True), [warning]
    except Unexplained:
        return {}, [f"{code.origin}: no noise in it can explain these events, so they cannot be decoded."]


def _decoded(code: Code, record: RecordedExperiment, shots: int, decoder: str, *, any_fault: bool) -> Cases:
    circuit, noisy = with_some_noise(code, always=any_fault)
    plain = "circuit_weights" if noisy else "uniform_weights"
    decoders, half, seen = {plain: decoder_for(circuit, decoder, code)}, shots // 2, 0
    estimator = PairEstimator(graphlike_model(circuit, code.origin)) if decoder == "pymatching" else None
    sums, any_flip = defaultdict[str, np.ndarray](lambda: np.zeros(2, dtype=int)), False
    for events, observables in record.batches():
        assert observables is not None
        cut, seen, any_flip = max(half - seen, 0), seen + len(events), any_flip or bool(observables.any())
        if estimator and cut:
            estimator.add(events[:cut])
        if cut < len(events):
            if estimator and not sums:
                decoders["pair_weights"] = matching(estimator.model())
            for name, decode in decoders.items():
                sums[name] += outcomes(decode, events[cut:], observables[cut:])
    if not any_flip and (flips := min(each[0] for each in sums.values())) > max(
        _SURE_FLIPS, _SURE_SHARE * (shots - half)
    ):
        raise InputError(
            f"{record.observables_path}: holds no observables: none flips in any shot, "
            "though the events show that about "
            f"{flips:,} of the last {shots - half:,} did.\n    Give --observables FILE, or save the record with them."
        )
    rounds = code.rounds(code.program.block, in_full)
    return {
        name: logical_rate(errors, shots - half - discards, rounds, code.circuit.num_observables)
        | {"discards": discards}
        for name, (errors, discards) in ((name, each.tolist()) for name, each in sums.items())
    }
