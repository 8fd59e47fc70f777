"""Decoders, and logical error rates with their confidence intervals."""

import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import stim

from adept_actors._text import hint
from adept_actors.detection import edges_of, graphlike_model
from adept_actors.errors import InputError
from adept_actors.messages import Bytes
from adept_actors.store import Stored

Decode = Callable[[Bytes], Bytes]
"""From packed detection events to packed predictions of the observables."""

_Z_95 = 1.96


def matching(model: stim.DetectorErrorModel) -> Decode:
    import pymatching

    graph = pymatching.Matching.from_detector_error_model(model)
    return lambda events: np.asarray(
        graph.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    )


def decoder_for(circuit: stim.Circuit, name: str, origin: str) -> Decode:
    """With the weights of the circuit's noise."""
    if not circuit.num_observables:
        raise InputError(f"{origin}: has no OBSERVABLE_INCLUDE, so there is no logical error to count.")
    try:
        model = graphlike_model(circuit, origin)
        if name == "pymatching":
            _refuse_if_matching_loses_distance(model, origin)
            return matching(model)
    except InputError as error:
        if name == "pymatching":
            raise InputError(
                f"{error}\n    It needs another decoder: give --decoder a sinter decoder's name, or MODULE:NAME."
            ) from None
        model = circuit.detector_error_model(approximate_disjoint_errors=True)
    try:
        compiled = _sinter_decoder(name).compile_decoder_for_dem(dem=model)
    except (ImportError, NotImplementedError) as error:
        raise InputError(f'the decoder "{name}" cannot be used: {error}') from None
    return lambda events: np.asarray(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events))


def _refuse_if_matching_loses_distance(model: stim.DetectorErrorModel, origin: str) -> None:
    """stim can split some colour codes' errors into pairs, but matching then fails on single faults."""
    known: dict[tuple[int, ...], tuple[int, ...]] = {(): ()}
    for ends, flips, _ in edges_of(model):
        if len(ends) != 1 and known.setdefault(ends, flips) != flips:
            raise InputError(f"{origin}: matching cannot tell some of its single faults apart.")


def _sinter_decoder(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if not attribute:
        try:
            import sinter
        except ImportError:
            raise InputError("other decoders need sinter: pip install sinter") from None
        if name not in sinter.BUILT_IN_DECODERS:
            raise InputError(f'there is no decoder "{name}".{hint(name, sinter.BUILT_IN_DECODERS)}')
        return sinter.BUILT_IN_DECODERS[name]
    found: Any = getattr(importlib.import_module(module), attribute, None)
    found = found() if callable(found) else found
    found = next(iter(found.values()), None) if isinstance(found, dict) else found
    if not hasattr(found, "compile_decoder_for_dem"):
        raise InputError(f'"{name}" is not a sinter decoder, nor a function that returns one.')
    return found


def failures(decode: Decode, events: Bytes, observables: Bytes) -> int:
    return int(np.any(decode(events) != observables, axis=1).sum())


def per_round(per_shot: float, rounds: int) -> float:
    return (1 - math.pow(max(1 - 2 * per_shot, 0), 1 / rounds)) / 2 if rounds > 1 else per_shot


def logical_rate(errors: int, shots: int, rounds: int) -> dict[str, float]:
    """With Wilson's 95% interval."""
    middle = (errors + _Z_95**2 / 2) / (shots + _Z_95**2)
    half = _Z_95 * math.sqrt(errors * (shots - errors) / shots + _Z_95**2 / 4) / (shots + _Z_95**2)
    rates = {"per_round": errors / shots, "low": max(middle - half, 0), "high": middle + half}
    return {"errors": errors, "shots": shots, "per_shot": errors / shots} | {
        name: per_round(rate, rounds) for name, rate in rates.items()
    }


def logical_of_run(stored: Stored) -> dict[str, dict[str, float]] | None:
    simulation, history = stored.about.get("simulation", {}), stored.history
    if "logical" not in history:
        return None
    shots, counted = history.windows * simulation["world"]["logical_shots"], simulation["logical"]
    errors = history.sums("logical").sum(axis=0)
    return {
        case: logical_rate(int(own), shots, counted["rounds"]) for case, own in zip(counted["cases"], errors)
    }
