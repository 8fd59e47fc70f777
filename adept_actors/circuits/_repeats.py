"""The detectors of a code whose stabilizers are each measured whole, again and again: most codes.

Each result is compared with the last one that measured the same, and the last of them with the data's readout. That
does not depend on the order of the measurements, nor on the qubits that make them.
"""

from collections.abc import Iterable

from adept_actors.circuits._meaning import Errors, Meaning
from adept_actors.circuits._steps import Results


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

    def __contains__(self, member: Iterable[int]) -> bool:
        return not self.reduced(member)[0]

    def add(self, member: Iterable[int], carried: Iterable[int] = ()) -> bool:
        """False if it was there already."""
        rest, carried = self.reduced(member, carried)
        if rest:
            self._by_last[max(rest)] = rest, carried
        return bool(rest)


def by_repeats(meaning: Meaning, certain: list[Results]) -> tuple[list[Results], list[Results]] | None:
    """The detectors and the observables; None if the code is of another kind.

    `certain` spans all the certain parities, with likely observables first.
    """
    readout, rounds = meaning.readout, meaning.rounds
    is_certain, latest, detectors = _Span(certain), dict[Errors, int](), []
    for result, measured in rounds.items():
        parity = meaning.as_if_reset(result)
        if measured in latest:
            parity ^= meaning.as_if_reset(latest[measured])
        if parity in is_certain:
            detectors.append(parity)
        elif measured in latest or not measured:
            return None
        if measured:
            latest[measured] = result
    read = _Span()
    for result in readout:
        read.add(meaning.measured[result], meaning.as_if_reset(result))
    for measured, result in latest.items():
        rest, parity = read.reduced(measured, meaning.as_if_reset(result))
        if rest:  # the readout may still give its product with a later one
            read.add(rest, parity)
        elif parity & readout and parity in is_certain:
            detectors.append(parity)
    explained = _Span([*map(meaning.as_if_reset, rounds), *detectors])
    observables = [parity for parity in certain if explained.add(parity)]
    # Only the relations of redundant checks, which are not local, may be left out.
    found = _Span([*detectors, *observables])
    is_complete = is_redundant(meaning) or all(parity in found for parity in certain)
    return (detectors, observables) if is_complete else None


def is_redundant(meaning: Meaning) -> bool:
    """Whether some stabilizer that is measured in the rounds is a product of the others."""
    span = _Span()
    return not all(map(span.add, filter(None, set(meaning.rounds.values()))))
