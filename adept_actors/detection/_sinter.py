"""Other people's decoders, through sinter's interface."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stim

from adept_actors._imports import imported
from adept_actors._text import hint
from adept_actors.errors import InputError
from adept_actors.messages import Bytes


def sinter_decoder(name: str, model: stim.DetectorErrorModel) -> Callable[[Bytes], Bytes]:
    decoder, width = _found(name), -(-model.num_observables // 8)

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


def _found(name: str) -> Any:
    if ":" not in name:
        try:
            import sinter
        except ImportError:
            raise InputError("other decoders need sinter: pip install sinter") from None
        if name not in sinter.BUILT_IN_DECODERS:
            raise InputError(f'there is no decoder "{name}".{hint(name, sinter.BUILT_IN_DECODERS)}')
        return sinter.BUILT_IN_DECODERS[name]
    found = imported(name, "decoder")
    found = found() if callable(found) else found
    found = next(iter(found.values()), None) if isinstance(found, dict) else found
    if not (hasattr(found, "compile_decoder_for_dem") or hasattr(found, "decode_via_files")):
        raise InputError(f'"{name}" is not a sinter decoder, nor a function that returns one.')
    return found
