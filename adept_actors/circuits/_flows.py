"""Finds every parity of measurement results that is certain without noise, each as short in time as it can be.

The state's stabilizers are followed through the circuit (Aaronson and Gottesman, quant-ph/0406196). Each remembers
the resets and measurements that made it known, and the results that give its sign. A measurement of something that is
already known closes a parity. Wherever there is a choice, the oldest knowledge is given up and the newest is kept,
so a result is compared with the round before, and not with the preparation.

stim's `missing_detectors` spans the same parities, but its basis reaches back over the whole circuit.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    name: str
    """H, S, CX, M or R; or X, for that gate if the result `other` is 1."""
    qubit: int
    other: int = -1
    """The target of a CX, or the index of a result."""


@dataclass(slots=True)
class Flow:
    sources: set[int]
    """The resets and measurements that it starts from, numbered in time. The first ones are the preparation."""
    results: set[int]

    def absorb(self, other: "Flow") -> None:
        self.sources ^= other.sources
        self.results ^= other.results


class Stabilizers:
    """The qubits start in |0>, and qubit q's preparation is source q."""

    def __init__(self, qubits: int) -> None:
        self._count = qubits
        # A column for each stabilizer, and then for each destabilizer; a row for each X, and then for each Z.
        self._paulis = np.roll(np.eye(2 * qubits, dtype=bool), qubits, axis=0)
        self._x, self._z = self._paulis[:qubits], self._paulis[qubits:]
        self._flows = [Flow({qubit}, set()) for qubit in range(qubits)]
        self._starts = list(range(qubits))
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

    def start_of(self, qubit: int) -> int:
        """The oldest source from which its Z is known, or -1 if it is not."""
        if self._x[qubit, : self._count].any():
            return -1
        sources: set[int] = set()
        for column in np.flatnonzero(self._x[qubit, self._count :]).tolist():
            sources ^= self._flows[column].sources
        return min(sources, default=-1)

    def renew(self, qubit: int, steps: Iterable[Step]) -> None:
        """After these steps its Z is certain. That is taken for new knowledge, so no parity reaches back for it."""
        deque(self.parities(steps), maxlen=0)
        self._measure(self._count + qubit, next(self._clock), set())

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
