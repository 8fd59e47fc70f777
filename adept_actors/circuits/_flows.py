"""Finds every parity of measurement results that is certain without noise, each as short in time as it can be.

The state's stabilizers are followed through the circuit (Aaronson and Gottesman, quant-ph/0406196). Each remembers
the resets and measurements that made it known, and the results that give its sign. A measurement of something that is
already known closes a parity. Wherever there is a choice, the oldest knowledge is given up and the newest is kept,
so a result is compared with the round before, and not with the preparation.

stim's `missing_detectors` spans the same parities, but its basis reaches back over the whole circuit. tqecd needs
gates, measurements and resets in separate layers, which a transpiler does not leave, and finds no observables.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors.circuits._steps import Results, Step


@dataclass(slots=True)
class Flow:
    sources: set[int]
    """The resets and measurements that it starts from, numbered in time. The first ones are the preparation."""
    results: Results

    def absorb(self, other: "Flow") -> None:
        self.sources ^= other.sources
        self.results ^= other.results


class Stabilizers:
    def __init__(self, preparations: Sequence[int]) -> None:
        """The qubits start in |0>, and that is known from these sources. Later ones count from their number on."""
        self._count = qubits = len(preparations)
        # A column for each stabilizer, and then for each destabilizer; a row for each X, and then for each Z.
        self._paulis = np.roll(np.eye(2 * qubits, dtype=bool), qubits, axis=0)
        self._x, self._z = self._paulis[:qubits], self._paulis[qubits:]
        self._flows = [Flow({source}, set()) for source in preparations]
        self._starts = list(preparations)
        self._clock = itertools.count(qubits)

    def parities(self, steps: Iterable[Step]) -> Iterator[Flow]:
        """Runs the steps, and gives the parities that they close."""
        x, z = self._x, self._z
        for name, qubit, other in steps:
            if name == "H":
                x[qubit], z[qubit] = z[qubit], x[qubit].copy()
            elif name == "S":
                z[qubit] ^= x[qubit]
            elif name == "CX":
                x[other] ^= x[qubit]
                z[qubit] ^= z[other]
            elif name == "R":
                self._reset(qubit)
            elif name == "M":
                parity = self._measure(self._count + qubit, next(self._clock), {other})
                if parity and min(parity.sources) >= 0:
                    yield parity
            else:
                for flipped in np.flatnonzero(z[qubit, : self._count]):
                    self._flows[flipped].results ^= {other}

    def _reset(self, qubit: int) -> None:
        """A measurement of X whose result nobody learns, marked by a negative source, and then one of Z."""
        if self._z[qubit, : self._count].any():
            self._measure(qubit, -next(self._clock), set())
        self._measure(self._count + qubit, next(self._clock), set())

    def _measure(self, row: int, source: int, results: set[int]) -> Flow | None:
        """Of the Pauli in this row. None if the result is random."""
        count, paulis, parity = self._count, self._paulis, None
        anticommuting = np.flatnonzero(paulis[(row + count) % (2 * count)]).tolist()
        if disturbed := [column for column in anticommuting if column < count]:
            replaced = pivot = max(disturbed, key=self._starts.__getitem__)
            for column in disturbed:
                if column != pivot:
                    self._flows[column].absorb(self._flows[pivot])
        else:
            factors = [column - count for column in anticommuting]
            replaced = min(factors, key=self._starts.__getitem__)
            pivot = replaced + count
            parity = Flow(set(), set(results))
            for column in factors:
                parity.absorb(self._flows[column])
        kept = paulis[:, pivot].copy()
        paulis[np.flatnonzero(kept)[:, None], anticommuting] ^= True
        paulis[:, replaced + count] = kept
        paulis[:, replaced] = False
        paulis[row, replaced] = True
        self._flows[replaced], self._starts[replaced] = Flow({source}, results), source
        return parity
