"""Turns a Cirq circuit into stim text. Qubits are numbered in their sorted order."""

import contextlib
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import stim

from adept_actors._imports import extra
from adept_actors.circuits._annotation import MAX_SEARCHED_OPERATIONS, too_long
from adept_actors.circuits._cliffords import Matrix, clifford_lines
from adept_actors.errors import TopologyError


def read_cirq_json(text: str, origin: str) -> Any:
    if '"cirq_type"' not in text:
        raise TopologyError(
            f"{origin}: is not a circuit that cirq.to_json wrote. A topology file is TOML, and ends in .toml."
        )
    cirq, stimcirq = extra("cirq", "cirq", origin), extra("stimcirq", "cirq", origin)
    try:
        circuit = cirq.read_json(json_text=text, resolvers=[stimcirq.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS])
    except Exception as error:  # each class that the file names may raise its own
        raise TopologyError(f"{origin}: Cirq cannot read it: {str(error)[:200]}") from None
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise TopologyError(f"{origin}: holds a {type(circuit).__name__}, not a Cirq circuit.")
    return circuit


def from_cirq(circuit: Any, origin: str) -> str:
    cirq, stimcirq = extra("cirq", "cirq", origin), extra("stimcirq", "cirq", origin)
    if _size(circuit) > MAX_SEARCHED_OPERATIONS:
        raise too_long(origin)

    class InStimsWords(cirq.Gate):  # type: ignore[name-defined,misc]
        def __init__(self, matrix: Matrix) -> None:
            self._matrix = matrix

        def _num_qubits_(self) -> int:
            return len(self._matrix) // 2

        def _stim_conversion_(self, edit_circuit: stim.Circuit, targets: list[int], **_: Any) -> None:
            edit_circuit += stim.Circuit(clifford_lines(self._matrix, targets))

    @functools.cache
    def is_known(gate: Any) -> bool:
        """stimcirq knows few of the ways to write a Clifford gate. It splits up or refuses the others."""
        alone = cirq.Circuit(gate(*cirq.LineQubit.range(gate.num_qubits())))
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            found = stimcirq.cirq_circuit_to_stim_circuit(alone)
            return len(found) == 2 and len(found[0].targets_copy()) == gate.num_qubits()
        return False

    has_feedback = _has_feedback(circuit)

    def convertible(op: Any) -> Any:
        inner = op.untagged
        if cause := _misread_by_stimcirq(inner, cirq):
            raise TopologyError(f"{origin}: has {cause}, which stim cannot express.")
        if isinstance(inner, cirq.CircuitOperation):
            # stimcirq takes a loop's body as it is written, and counts its results once when it looks back for one.
            if inner.repetitions < 1 or inner.param_resolver or inner.qubit_map or has_feedback:
                inner = cirq.CircuitOperation(inner.mapped_circuit().freeze())
            return inner.replace(circuit=rewritten(inner.circuit).freeze())
        if isinstance(op.gate, cirq.GlobalPhaseGate):
            return ()
        if has_feedback and isinstance(op.gate, cirq.MeasurementGate) and len(op.qubits) > 1:
            # Nor can it look back past a measurement of several qubits.
            masks = zip(op.qubits, op.gate.full_invert_mask())
            return [cirq.measure(qubit, invert_mask=(mask,)) for qubit, mask in masks]
        if op.gate is None or hasattr(op.gate, "_stim_conversion_") or not 1 <= len(op.qubits) <= 2:
            return op
        if not cirq.has_unitary(op) or (isinstance(op.gate, Hashable) and is_known(op.gate)):
            return op
        # Cirq's first qubit is the highest bit.
        order = [0, 2, 1, 3] if len(op.qubits) == 2 else [0, 1]
        matrix = cirq.unitary(op)[np.ix_(order, order)]
        if clifford_lines(matrix, [0, 1][: len(op.qubits)]) is None:
            raise TopologyError(f'{origin}: "{op}" is not a Clifford gate.')
        return InStimsWords(matrix)(*op.qubits)

    def rewritten(part: Any) -> Any:
        return cirq.Circuit(cirq.Moment(map(convertible, moment)) for moment in part)

    qubits = {qubit: index for index, qubit in enumerate(sorted(circuit.all_qubits()))}
    try:
        return str(stimcirq.cirq_circuit_to_stim_circuit(rewritten(circuit), qubit_to_index_dict=qubits))
    except TopologyError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TopologyError(
            f"{origin}: stimcirq cannot convert it: {' '.join(str(error).split())[:300]}"
        ) from None


def _misread_by_stimcirq(op: Any, cirq: Any) -> str | None:
    if getattr(op, "repeat_until", None):
        return "a loop that depends on results"
    if getattr(op.gate, "confusion_map", None):
        return "a measurement with a confusion map"
    if any(getattr(control, "index", -1) != -1 for control in op.classical_controls):
        return "a condition on an earlier result of a repeated key"
    if any(size != 2 for size in cirq.qid_shape(op)):
        return "a qudit"
    return None


def _has_feedback(circuit: Any) -> bool:
    return any(
        _has_feedback(op.circuit) if hasattr(op, "repetitions") else op.classical_controls
        for op in (tagged.untagged for tagged in circuit.all_operations())
    )


def _size(circuit: Any) -> int:
    """With loops in full."""
    return sum(
        _size(op.circuit) * abs(op.repetitions) if isinstance(getattr(op, "repetitions", None), int) else 1
        for op in (tagged.untagged for tagged in circuit.all_operations())
    )
