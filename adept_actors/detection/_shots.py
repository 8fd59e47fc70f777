"""What a lab's results say about logical errors, and the decoder that a live controller reads them with."""

import functools
import time
from typing import NamedTuple

from adept_actors.circuits import Code, in_full
from adept_actors.detection._decoding import Decode, Unexplained, decoder_for, failures
from adept_actors.detection._pairs import with_some_noise
from adept_actors.errors import InputError
from adept_actors.messages import Bytes

_MATCHING = "pymatching"
_BYTES_AT_ONCE = 2**13  # PyMatching holds the interpreter's lock, for a millisecond or two on this many


class Shots(NamedTuple):
    """Still to be decoded. Each array has a packed row for each shot."""

    events: Bytes
    observables: Bytes

    def rows(self, which: slice) -> "Shots":
        """A copy, so that it keeps no larger array alive, and the lab may use its buffer again."""
        return Shots(self.events[which].copy(), self.observables[which].copy())


class Tally(NamedTuple):
    """Shots that have been decoded, and how many of them wrongly."""

    errors: int = 0
    shots: int = 0


class ShotDecoder:
    """It is built when it is first needed, since that can take seconds. Only one thread may decode at a time."""

    def __init__(self, code: Code | None, name: str | None) -> None:
        self._code, self._name = code, name or _MATCHING
        self._decode: Decode | None = None
        self._noise_everywhere = False

    @functools.cached_property
    def shot_rounds(self) -> int:
        return self._code.rounds(self._code.program.block, in_full) if self._code else 1

    @property
    def is_built(self) -> bool:
        return self._decode is not None

    def build(self) -> Decode:
        if (code := self._code) is None:
            raise InputError("a decoder needs a topology with a circuit.")
        try:
            circuit, _ = with_some_noise(code, always=self._noise_everywhere)
            self._decode = decoder_for(circuit, self._name, code)
        except InputError:
            raise
        except ValueError as error:  # stim's, for an observable that is not deterministic
            raise InputError(f"{code.origin}: cannot be decoded: {str(error).splitlines()[0]}") from None
        return self._decode

    def errors_in(self, shots: Shots) -> int:
        try:
            return self._count(self._decode or self.build(), shots)
        except Unexplained:
            if self._noise_everywhere:
                raise
        # A real chip has faults that its circuit leaves out.
        self._noise_everywhere = True
        return self._count(self.build(), shots)

    def _count(self, decode: Decode, shots: Shots) -> int:
        (count, width), errors = shots.events.shape, 0
        # Other decoders may pay dearly for each call, as those that work through files do.
        step = max(_BYTES_AT_ONCE // width, 1) if self._name == _MATCHING else count
        for start in range(0, count, step):
            if start:
                time.sleep(0)  # lets the controller's thread run
            errors += failures(decode, *shots.rows(slice(start, start + step)))
        return errors
