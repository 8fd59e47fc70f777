"""Tells what each result measures, whichever qubit it was read from.

Pauli errors are followed from the preparation through the gates, and a measurement takes its qubit's errors with it, as
a reset would. An error on a measurement qubit then ends at its first result, and one on the data lasts. The errors of
the data that flip a result name the stabilizer that it measures. Relays do not change that.
"""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from adept_actors.circuits._steps import Results, Step

Errors = frozenset[int]
"""2q and 2q + 1 stand for X and Z on qubit q at its preparation, and ~r for the result r, left behind on its qubit."""

_NONE: Errors = frozenset()


class Meaning:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.last_gate = {q: time for time, step in enumerate(steps) if step.name == "CX" for q in step[1:]}
        """For each qubit, when it meets its last other one."""
        self._flips = dict(_flips(steps, self.last_gate))
        qubit_of = {result: qubit for name, qubit, result in steps if name == "M"}
        early = [s for time, s in enumerate(steps) if s.name in ("M", "R") and time < self.last_gate[s.qubit]]
        self.final = qubit_of.keys() - {step.other for step in early}
        """The results of qubits that meet no other afterwards."""
        self.is_short = len(early) == len({(step.name, step.qubit) for step in early})
        """No qubit serves in more than two rounds."""
        self.data, self.relays = self._roles({step.qubit for step in early}, set(qubit_of.values()))
        self.of_data = {result for result, qubit in qubit_of.items() if qubit in self.data}
        self.measured = {
            result: frozenset(error for error in errors if error // 2 in self.data)
            for result, errors in self._flips.items()
        }
        """For each result in order, its stabilizer. It is empty for a flag."""
        self.times = Counter(self.measured.values())
        self.readout = set(self._measured_once_and_late())
        self.rounds = {result: each for result, each in self.measured.items() if result not in self.readout}

    @functools.cached_property
    def is_steady(self) -> bool:
        """False where the rounds measure the data themselves: what the first one measured never comes again."""
        once = {bool(measured) and self.times[measured] == 1 for measured in self.rounds.values()}
        return (
            len(once) == 1 and bool(self.data) and not any(self.rounds.get(result) for result in self.of_data)
        )

    def as_if_reset(self, result: int) -> Results:
        """Without a reset, a result also holds earlier ones. Their sum with it does not."""
        return {result, *(~error for error in self._flips.get(result, ()) if error < 0)}

    def repeated_in(self, parity: Results) -> frozenset[Errors]:
        """The stabilizers that this parity compares, of those that are measured more than once."""
        rest, found = set(parity), set[Errors]()
        while rest:
            found.add(self.measured.get(max(rest), _NONE))
            rest ^= self.as_if_reset(max(rest))
        return frozenset(measured for measured in found if measured and self.times[measured] > 1)

    def _roles(self, reused: set[int], read: set[int]) -> tuple[set[int], set[int]]:
        """The data and the relays."""
        lasting = self.last_gate.keys() - reused
        if not reused:
            # Each round has measurement qubits of its own, and an error on one of those shows only once.
            flipped = Counter(error for errors in self._flips.values() for error in errors)
            lasting = {qubit for qubit in lasting if flipped[2 * qubit] > 1 or qubit not in read}
        unread = lasting - read
        # If some check sees unread qubits alone, they are data and not relays.
        seen = ({error // 2 for error in errors} & lasting for errors in self._flips.values())
        return (
            (lasting, set())
            if any(qubits and qubits <= unread for qubits in seen)
            else (lasting & read, unread)
        )

    def _measured_once_and_late(self) -> Iterator[int]:
        seen, has_repeated = set[Errors](), False
        for result, measured in self.measured.items():
            if measured:
                has_repeated |= measured in seen
                seen.add(measured)
                if self.times[measured] == 1 and (has_repeated or result in self.of_data):
                    yield result


def _flips(steps: Sequence[Step], qubits: Iterable[int]) -> Iterator[tuple[int, Errors]]:
    """Each result, with the errors that flip it."""
    # Those that would flip a measurement of each qubit, in Z and in X.
    x, z = ({qubit: frozenset([2 * qubit + side]) for qubit in qubits} for side in (0, 1))
    for name, qubit, other in steps:
        if name == "CX":
            x[other] ^= x[qubit]
            z[qubit] ^= z[other]
        elif name == "H":
            x[qubit], z[qubit] = z[qubit], x[qubit]
        elif name == "S":
            z[qubit] ^= x[qubit]
        elif name == "X":
            x[qubit] ^= {~other}
        elif name == "R":
            x[qubit] = z[qubit] = _NONE
        else:
            yield other, x[qubit]
            x[qubit], z[qubit] = frozenset([~other]), _NONE
