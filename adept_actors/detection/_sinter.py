"""Other people's decoders, through sinter's interface."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stim

from adept_actors._imports import imported
from adept_actors._text import hint, listing
from adept_actors.errors import InputError
from adept_actors.messages import Bytes


def is_matching(decoder: Any) -> bool:
    return any(word in type(decoder).__name__.lower() for word in ("pymatching", "fusionblossom"))


def sinter_decoder(decoder: Any, name: str, model: stim.DetectorErrorModel) -> Callable[[Bytes], Bytes]:
    width = -(-model.num_observables // 8)

    def failure(error: Exception) -> InputError:
        return InputError(f'the decoder "{name}" cannot be used on this circuit: {str(error).strip():.600}')

    try:
        compiled = (
            decoder.compile_decoder_for_dem(dem=model)
            if hasattr(decoder, "compile_decoder_for_dem")
            else None
        )
    except NotImplementedError:
        compiled = None
    except Exception as error:
        raise failure(error) from error

    def decode(events: Bytes) -> Bytes:
        try:
            if compiled is None:
                found = _via_files(decoder, model, events)
            else:
                found = np.asarray(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events))
        except Exception as error:
            raise failure(error) from error
        if found.shape not in ((len(events), width), (len(events), width + 1)):
            raise InputError(
                f'the decoder "{name}" gave predictions of shape {found.shape}, not {len(events), width}.'
            )
        if found.dtype != np.uint8:
            raise InputError(
                f'the decoder "{name}" gave predictions of {found.dtype}, not bits packed in uint8.'
            )
        return found

    return decode


def _via_files(decoder: Any, model: stim.DetectorErrorModel, events: Bytes) -> Bytes:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        model.to_file(folder / "model.dem")
        events.tofile(folder / "events.b8")
        (folder / "own").mkdir()
        decoder.decode_via_files(
            num_shots=len(events),
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "events.b8",
            obs_predictions_b8_out_path=folder / "predictions.b8",
            tmp_dir=folder / "own",
        )
        return np.fromfile(folder / "predictions.b8", dtype=np.uint8).reshape(len(events), -1)


def decoder_named(name: str) -> Any:
    """One of sinter's; or MODULE:NAME, with a further :KEY if that is a dict of several."""
    if ":" not in name:
        try:
            import sinter
        except ImportError:
            raise InputError("other decoders need sinter: pip install sinter") from None
        if name not in sinter.BUILT_IN_DECODERS:
            raise InputError(f'there is no decoder "{name}".{hint(name, sinter.BUILT_IN_DECODERS)}')
        return sinter.BUILT_IN_DECODERS[name]
    module, attribute, *key = name.split(":", 2)
    found = imported(f"{module}:{attribute}", "decoder")
    found = found() if callable(found) else found
    if isinstance(found, dict) or key:
        choices = found if isinstance(found, dict) else {}
        if (chosen := key[0] if key else next(iter(choices)) if len(choices) == 1 else None) not in choices:
            known = listing(f"{module}:{attribute}:{choice}" for choice in choices) or f"{module}:{attribute}"
            raise InputError(f'"{name}" does not name one decoder.\n    known: {known}')
        found = choices[chosen]
    if not (hasattr(found, "compile_decoder_for_dem") or hasattr(found, "decode_via_files")):
        raise InputError(f'"{name}" is not a sinter decoder, nor a function that returns one.')
    return found
