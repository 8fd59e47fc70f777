"""The detectors of a code whose stabilizers are each measured whole, again and again: most codes.

Each result is compared with the last one that measured the same, and the last of them with the data's readout. That
does not depend on the order of the measurements, nor on the qubits that make them.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from adept_actors.circuits._meaning import Errors, Meaning

Results = set[int]


class Found(NamedTuple):
    """Each parity is given by the indices of its results."""

    detectors: list[Results]
    observables: list[Results]
    checks: list[int] | None = None
    """A number for each detector's check, if they are known. A flag measures nothing of the data, and has -1."""


class _Span:
    """The sums of some sets, in which an element that comes twice cancels. Each set may carry a second one along."""

    def __init__(self, members: Iterable[Iterable[int]] = ()) -> None:
        self._by_last: dict[int, tuple[set[int], set[int]]] = {}
        for member in members:
            self.add(member)

    def reduced(self, member: Iterable[int], carried: Iterable[int] = ()) -> tuple[set[int], set[int]]:
        """The first is empty if `member` is such a sum."""
        rest, carried = set(member), set(carried)
        while rest and (known := self._by_last.get(max(rest))):
            rest ^= known[0]
            carried ^= known[1]
        return rest, carried

    def add(self, member: Iterable[int], carried: Iterable[int] = ()) -> bool:
        """False if it was there already."""
        rest, carried = self.reduced(member, carried)
        if rest:
            self._by_last[max(rest)] = rest, carried
        return bool(rest)


def by_repeats(meaning: Meaning, certain: list[Results]) -> Found | None:
    """`certain` spans all the certain parities, with likely observables first. None if the code is of another kind."""
    latest: dict[Errors, int] = {}
    times, read_out = Counter(meaning.measured.values()), set[int]()
    numbers, readout, is_certain = dict[Errors, int](), _Span(), _Span(certain)
    candidates: list[tuple[Results, int]] = []
    for result, measured in meaning.measured.items():
        if measured and times[measured] == 1 and (result in meaning.final or len(measured) == 1):
            readout.add(measured, [result])
            read_out |= measured
            continue
        parity = meaning.as_if_reset(result)
        if measured in latest:
            parity ^= meaning.as_if_reset(latest[measured])
            if is_certain.reduced(parity)[0]:
                return None
        candidates.append((parity, numbers.setdefault(measured, len(numbers)) if measured else -1))
        latest |= {measured: result} if measured else {}
    in_rounds = _Span(parity for parity, _ in candidates)
    for measured, result in latest.items():
        rest, parity = readout.reduced(measured & read_out)  # less any relay, which is never read
        candidates += (
            [] if rest or not parity else [(parity ^ meaning.as_if_reset(result), numbers[measured])]
        )
    found = [(parity, check) for parity, check in candidates if parity and not is_certain.reduced(parity)[0]]
    span = _Span()
    if not (latest and all(span.add(parity) for parity, _ in found)):
        return None
    observables = [parity for parity in certain if span.add(parity)]
    # One that needs no readout is a detector that this search does not know.
    if not all(in_rounds.add(parity) for parity in observables):
        return None
    return Found([parity for parity, _ in found], observables, [check for _, check in found])
