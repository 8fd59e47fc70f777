"""Tells what each result measures, whichever qubit it was read from.

Pauli errors are followed from the preparation through the gates, and a measurement in mid-circuit takes its qubit's
errors with it, as a reset would. An error on a measurement qubit then ends at its first result, and one on the data
lasts. The errors of the data that flip a result name the stabilizer that it measures. Swaps and relays change neither.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from adept_actors.circuits._flows import Step

Errors = frozenset[int]
"""2q and 2q + 1 stand for X and Z on qubit q at its preparation, and ~r for the result r, left behind on its qubit."""

_NONE: Errors = frozenset()


class Meaning:
    def __init__(self, steps: Sequence[Step]) -> None:
        last_gate = _last_gates(steps)
        self.final = {
            result
            for time, (name, q, result) in enumerate(steps)
            if name == "M" and time > last_gate.get(q, time)
        }
        """The results of qubits that meet no other afterwards."""
        self._flips = {
            step.other: errors for step, errors in zip(steps, _x_errors(steps)) if step.name == "M"
        }
        # A router may pass through a qubit after its readout, which is then not final.
        flipped = Counter(error for errors in self._flips.values() for error in errors)
        errors = {error for error, results in flipped.items() if results > 2}
        errors.update(*(self._flips[result] for result in self.final))
        self.data = {error // 2 for error in errors if error >= 0 and error % 2 == 0}
        """The qubits whose preparation shows to the end. It is all of them, if there is only one round."""
        self.measured = {
            result: frozenset(error for error in errors if error >= 0 and error // 2 in self.data)
            for result, errors in self._flips.items()
        }
        """For each result in order, its stabilizer. It is empty for a flag."""

    def as_if_reset(self, result: int) -> set[int]:
        """Without a reset, a result also holds earlier ones. Their sum with it does not."""
        return {result, *(~error for error in self._flips[result] if error < 0)}


def without_idle_resets(steps: Sequence[Step]) -> list[Step]:
    """A router may swap a qubit before it is first reset. That reset does nothing, and is no fresh start."""
    return [
        step for step, errors in zip(steps, _x_errors(steps)) if not (step.name == "R" and _is_fresh(errors))
    ]


def _is_fresh(x_errors: Errors) -> bool:
    """The qubit is as some qubit was prepared."""
    return len(x_errors) == 1 and min(x_errors) >= 0 and min(x_errors) % 2 == 0


def _last_gates(steps: Sequence[Step]) -> dict[int, int]:
    return {qubit: time for time, step in enumerate(steps) if step.name == "CX" for qubit in step[1:]}


def _x_errors(steps: Sequence[Step]) -> Iterator[Errors]:
    """Before each step, the errors that would flip a measurement of its qubit. None, until that has met another."""
    last_gate, begun = _last_gates(steps), set[int]()
    qubits = {step.qubit for step in steps} | last_gate.keys()
    x, z = ({qubit: frozenset([2 * qubit + side]) for qubit in qubits} for side in (0, 1))
    for time, (name, qubit, other) in enumerate(steps):
        yield x[qubit] if qubit in begun else _NONE
        if name == "CX":
            begun.update((qubit, other))
            x[other] ^= x[qubit]
            z[qubit] ^= z[other]
        elif name == "H":
            x[qubit], z[qubit] = z[qubit], x[qubit]
        elif name == "S":
            z[qubit] ^= x[qubit]
        elif name == "X":
            x[qubit] ^= {~other}
        elif qubit not in begun:
            x[qubit], z[qubit] = frozenset([2 * qubit]), frozenset([2 * qubit + 1])
        elif name == "R" and not _is_fresh(x[qubit]):
            x[qubit] = z[qubit] = _NONE
        elif name == "M" and time < last_gate[qubit]:
            x[qubit], z[qubit] = frozenset([~other]), _NONE
