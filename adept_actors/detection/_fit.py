"""Tests whether a record is read in the right way, by which of its detectors fire together.

One fault sets off only certain detectors, so the circuit says which pairs can be *linked*. Under a wrong reading,
the coincidences move to other pairs. Real chips have stray coincidences too, so a reading is wrong only if another one
explains most of its strays, or if its strays skip rounds. Crosstalk acts at once, and leakage and bursts show in every
round that they last, so no chip does that.
"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from adept_actors.circuits import Channel, Code, Renderer, read_errors, shortened
from adept_actors.errors import InputError
from adept_actors.messages import Bytes, Flags, Floats

DETECTORS, SHOTS = 768, 4096
"""The first so many are looked at."""
BIT_ORDERS = ("little", "big", "reversed")

_MOST_OPERATIONS = 500_000
_BY_CHANCE = 10.0  # a pair's deviance counts only above this
_CLEAR = 80.0  # a sum of deviances
_LEAST_STRAYING = 0.02  # strays, over linked coincidences
_SKIPPING_SIGMAS = 5.0  # hardly reached by chance, among the 300,000 pairs of so many detectors
_FLIPPED_BYTES = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


class Evidence(NamedTuple):
    linked: float
    stray: float
    """Each is a sum over pairs, of how surely they fire together more often than by chance."""
    zeta: float
    shots: int
    misfit: str | None
    """Why this reading is wrong, whatever the others are like."""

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

    def better_reading(
        self, given: Evidence | None, others: Mapping[str, Callable[[], Bytes | None]]
    ) -> str | None:
        """Each of the `others` gives the events under another reading, or None if the data does not allow it."""
        if given is None or (given.stray < max(_CLEAR, _LEAST_STRAYING * given.linked) and given.zeta <= 0.2):
            return None
        found = {name: self.evidence(rows) for name, read in others.items() if (rows := read()) is not None}
        better = {
            name: (value.stray, value.zeta)
            for name, value in found.items()
            if value and value.explains(given)
        }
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
        sigmas = np.zeros_like(both)
        sigmas[seen] = np.sqrt(np.maximum(deviance, 0))
        misfit = self._skipping(sigmas, linked)
        return Evidence(surely @ linked[seen], surely @ ~linked[seen], float(bits.mean()), shots, misfit)

    def _skipping(self, sigmas: Floats, linked: Flags) -> str | None:
        check = self._code.check_of_detector[: len(linked)]
        order = np.argsort(check, kind="stable")
        joined = np.diff(check[order]) == 0
        before = np.arange(len(check))  # the detector before each in its check; for the first, itself
        before[order[1:][joined]] = order[:-1][joined]
        early, late = np.nonzero(~linked & (sigmas > _SKIPPING_SIGMAS))
        members = np.eye(check.max() + 1)[check]
        are_neighbours = (members.T @ linked @ members)[check[early], check[late]] > 0
        # Near a fault, its traces may last, with a period of two rounds under an echo. Far away, only a burst shows.
        lasting = np.maximum(sigmas[early, before[late]], sigmas[early, before[before[late]]])
        burst = ((sigmas + sigmas.T) @ members / np.maximum(members.sum(axis=0), 1))[early, check[late]]
        skips = sigmas[early, late] > _SKIPPING_SIGMAS + 1.5 * np.where(are_neighbours, lasting, burst)
        skips &= before[before[late]] > early
        # A check's last detector reads the data qubits, and may show an old error that the check has missed.
        skips &= ~are_neighbours | np.isin(late, order[:-1][joined])
        if np.count_nonzero(skips) < 2:
            return None
        return (
            f"detectors such as D{early[skips][0]} and D{late[skips][0]} fire together, though they are rounds "
            "apart and no fault joins them.\n"
            "    The shots seem to be of another circuit, or their bits in another order, such as qubit by qubit."
        )

    @functools.cached_property
    def _linked(self) -> Flags | None:
        """Detectors by detectors."""
        try:
            text = with_any_fault(self._code, DETECTORS // len(self._code.checks.names) + 3)
            flips = read_errors(text).flips[:, :DETECTORS]
        except (ValueError, IndexError):
            return None
        return np.asarray((flips.T @ flips).toarray() > 0)


def with_any_fault(code: Code, least_repeats: int, *, observables: bool = False) -> str:
    """The circuit with its loops cut short and noise everywhere, since a chip has more faults than its circuit.

    Raises ValueError if that is too large to analyse quickly.
    """
    program, repeats = code.program, shortened(least_repeats, 12)
    with contextlib.suppress(InputError):
        if code.refuse_if_large(repeats) <= _MOST_OPERATIONS:
            channels = [Channel(site, "any") for site in range(len(program.sites))]
            renderer = Renderer(
                program, channels, lambda *_: "(0.005)", own_noise=True, observables=observables
            )
            return renderer.text(program.block, repeats)
    raise ValueError("the circuit is too large")
