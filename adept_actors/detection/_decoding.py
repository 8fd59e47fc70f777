"""Decoders: from detection events to the number of shots that ended in a logical error."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import stim

from adept_actors.circuits import Code, in_full
from adept_actors.detection._pairs import edges_of, graphlike_model
from adept_actors.detection._sinter import decoder_named, is_matching, sinter_decoder
from adept_actors.errors import InputError
from adept_actors.messages import Bytes

Decode = Callable[[Bytes], Bytes]
"""From packed detection events to packed predictions of the observables."""

_MOST_LOSS = 4.0  # matching may fail on single faults so many times as often as a table of them would


class Unexplained(InputError):
    """No set of the model's errors gives these events."""


def matching(model: stim.DetectorErrorModel) -> Decode:
    import pymatching

    graph = pymatching.Matching.from_detector_error_model(model)

    def decode(events: Bytes) -> Bytes:
        try:
            return np.asarray(graph.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True))
        except ValueError:
            raise Unexplained("the circuit's noise cannot explain these events.") from None

    return decode


def decoder_for(circuit: stim.Circuit, name: str, code: Code) -> Decode:
    """With the weights of the noise in `circuit`, which has the detectors of `code`."""
    origin = code.origin
    if not circuit.num_observables:
        raise InputError(f"{origin}: has no OBSERVABLE_INCLUDE, so there is no logical error to count.")
    decoder = None if name == "pymatching" else decoder_named(name)
    matches = decoder is None or is_matching(decoder)
    try:
        model = graphlike_model(circuit, origin)
        if matches:
            _refuse_if_matching_loses_distance(model, origin)
        if decoder is None:
            return matching(model)
    except InputError as error:
        try:
            model = circuit.detector_error_model(approximate_disjoint_errors=True)
        except ValueError as cause:
            raise code.explain(cause, code.program.block, in_full) from None
        if matches:
            raise InputError(
                f"{error}\n    It needs another decoder: give --decoder a sinter decoder's name, or MODULE:NAME."
            ) from None
    return sinter_decoder(decoder, name, _with_coordinates(model, code))


def _with_coordinates(model: stim.DetectorErrorModel, code: Code) -> stim.DetectorErrorModel:
    """Circuits are rewritten without them, but a decoder may need them: chromobius reads the colours there."""
    if model.num_detectors != code.circuit.num_detectors or any(model.get_detector_coordinates([0]).values()):
        return model
    places = code.circuit.get_detector_coordinates().items()
    lines = (f"detector({', '.join(map(repr, each))}) D{number}" for number, each in places if each)
    errors = (line for line in str(model.flattened()).split("\n") if not line.startswith("detector"))
    bare = (f"detector D{number}" for number, each in places if not each)
    return stim.DetectorErrorModel("\n".join([*errors, *lines, *bare]))


def _refuse_if_matching_loses_distance(model: stim.DetectorErrorModel, origin: str) -> None:
    """stim can split some colour codes' errors into pairs, but matching then fails on single faults."""
    known: dict[tuple[int, ...], tuple[int, ...]] = {(): ()}
    if all(len(ends) == 1 or known.setdefault(ends, flips) == flips for ends, flips, _ in edges_of(model)):
        return
    # No decoder could tell apart faults that are alike as a whole, as those of an encoding gate may be.
    faults = defaultdict[tuple[int, ...], dict[tuple[int, ...], float]](lambda: defaultdict(float))
    for ends, flips, chance in edges_of(stim.DetectorErrorModel(str(model).replace("^", ""))):
        faults[ends][flips] += chance
    events = np.zeros((len(faults), model.num_detectors), dtype=bool)
    for row, ends in zip(events, faults):
        row[list(ends)] = True
    guesses = np.unpackbits(
        matching(model)(np.packbits(events, axis=1, bitorder="little")), axis=1, bitorder="little"
    )
    right = sum(each.get(tuple(np.flatnonzero(guess)), 0) for each, guess in zip(faults.values(), guesses))
    best, total = (sum(pick(each.values()) for each in faults.values()) for pick in (max, sum))
    if total - right > _MOST_LOSS * (total - best) + 1e-12:
        raise InputError(f"{origin}: matching cannot tell some of its single faults apart.")


def outcomes(decode: Decode, events: Bytes, observables: Bytes) -> tuple[int, int]:
    """The wrong predictions, and the shots that the decoder discarded, which sinter marks in one more byte."""
    predictions, width = decode(events), observables.shape[1]
    discarded = predictions[:, width:].any(axis=1)
    return int(((predictions[:, :width] != observables).any(axis=1) & ~discarded).sum()), int(discarded.sum())


def failures(decode: Decode, events: Bytes, observables: Bytes) -> int:
    """A computer that keeps running cannot throw a shot away, so a discard counts too."""
    return sum(outcomes(decode, events, observables))


def per_round(per_shot: float, rounds: int, observables: int = 1) -> float:
    """As sinter has it: each observable is flipped by itself, and a shot is wrong if any one is."""
    each = 1 - math.pow(1 - per_shot, 1 / observables)
    each = (1 - math.pow(max(1 - 2 * each, 0), 1 / rounds)) / 2 if rounds > 1 else each
    return 1 - math.pow(1 - each, observables)
