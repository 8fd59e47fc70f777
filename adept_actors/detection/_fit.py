"""Tests whether a record is read in the right way, by which of its detectors fire together.

One fault sets off only certain detectors, so the circuit says which pairs can be *linked*. Under a wrong reading,
the coincidences move to other pairs. Real chips have stray coincidences too, so a reading is never judged alone:
it is wrong only if another one explains most of its strays.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from adept_actors.circuits import Channel, Code, Renderer, read_errors, shortened
from adept_actors.errors import InputError
from adept_actors.messages import Bytes, Flags

DETECTORS, SHOTS = 768, 4096
"""The first so many are looked at."""
BIT_ORDERS = ("little", "big", "reversed")

_MOST_OPERATIONS = 500_000
_BY_CHANCE = 10.0  # a pair's deviance counts only above this
_CLEAR = 80.0  # a sum of deviances
_LEAST_STRAYING = 0.02  # strays, over linked coincidences
_FLIPPED_BYTES = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


class Evidence(NamedTuple):
    linked: float
    stray: float
    """Each is a sum over pairs, of how surely they fire together more often than by chance."""
    zeta: float
    shots: int

    def explains(self, other: "Evidence") -> bool:
        """True if this reading is clearly better."""
        if other.shots >= 20 and other.zeta > 0.2 and self.zeta < other.zeta / 2:
            return True
        return self.linked > max(_CLEAR, self.stray) and other.stray > 2 * self.stray + _CLEAR


def reordered(rows: Bytes, bits: int, order: str) -> Bytes:
    """Packed as stim packs them, from rows in one of the `BIT_ORDERS`."""
    if order == "reversed":
        flipped = np.unpackbits(rows, axis=1, count=bits, bitorder="little")[:, ::-1]
        return np.packbits(flipped, axis=1, bitorder="little")
    return np.asarray(_FLIPPED_BYTES[rows]) if order == "big" else rows


class RecordFit:
    def __init__(self, code: Code) -> None:
        self._code = code

    def better_reading(self, events: Bytes, others: Mapping[str, Callable[[], Bytes | None]]) -> str | None:
        """Each of the `others` gives the events under another reading, or None if the data does not allow it."""
        given = self.evidence(events)
        if given is None or (given.stray < max(_CLEAR, _LEAST_STRAYING * given.linked) and given.zeta <= 0.2):
            return None
        found = {name: self.evidence(rows) for name, read in others.items() if (rows := read()) is not None}
        better = {name: (own.stray, own.zeta) for name, own in found.items() if own and own.explains(given)}
        return min(better, key=better.__getitem__, default=None)

    def evidence(self, events: Bytes) -> Evidence | None:
        """None if the circuit is too large to tell."""
        if (linked := self._linked) is None:
            return None
        bits = np.unpackbits(events[:SHOTS], axis=1, count=len(linked), bitorder="little").astype(np.float32)
        shots, both = len(bits), (bits.T @ bits).astype(float)
        chance = np.outer(both.diagonal(), both.diagonal()) / shots
        seen = np.triu(both > chance, 1)
        deviance = 2 * (both[seen] * np.log(both[seen] / chance[seen]) - both[seen] + chance[seen])
        surely = np.maximum(deviance - _BY_CHANCE, 0)
        return Evidence(surely @ linked[seen], surely @ ~linked[seen], float(bits.mean()), shots)

    @functools.cached_property
    def _linked(self) -> Flags | None:
        """Detectors by detectors. Any fault anywhere counts, since a chip has more kinds than its circuit."""
        code, program = self._code, self._code.program
        repeats = shortened(DETECTORS // len(code.checks.names) + 3, 12)
        channels = [Channel(site, "any") for site in range(len(program.sites))]
        try:
            if code.refuse_if_large(repeats) > _MOST_OPERATIONS:
                return None
            renderer = Renderer(program, channels, lambda *_: "(0.005)", own_noise=True)
            flips = read_errors(renderer.text(program.block, repeats)).flips[:, :DETECTORS]
        except (InputError, ValueError, IndexError):
            return None
        return np.asarray((flips.T @ flips).toarray() > 0)
