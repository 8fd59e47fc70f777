"""Turns a Cirq circuit into stim text. Qubits are numbered in their sorted order."""

from typing import Any

import stim

from adept_actors._imports import extra
from adept_actors.circuits._annotation import MAX_SEARCHED_OPERATIONS, too_long
from adept_actors.circuits._cliffords import clifford_lines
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
    known: dict[Any, Any] = {}

    def in_stims_gates(op: Any) -> Any:
        """stimcirq knows few of the ways to write a Clifford gate: not PhasedXZGate with most angles, for one."""
        if op.gate is None or not 1 <= len(op.qubits) <= 2 or not cirq.has_unitary(op):
            return op
        matrix = cirq.unitary(op)
        if (key := matrix.tobytes()) not in known:
            # Cirq's first qubit is the highest bit.
            lines = clifford_lines(matrix, list(reversed(range(len(op.qubits)))))
            if lines is None:
                raise TopologyError(f'{origin}: "{op}" is not a Clifford gate.')
            known[key] = list(stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(lines)).all_operations())
        return [gate.transform_qubits(lambda qubit: op.qubits[qubit.x]) for gate in known[key]]

    qubits = {qubit: index for index, qubit in enumerate(sorted(circuit.all_qubits()))}
    try:
        unrolled = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
        plain = cirq.Circuit()
        for moment in unrolled:
            plain += cirq.Circuit(in_stims_gates(op) for op in moment)
        return str(stimcirq.cirq_circuit_to_stim_circuit(plain, qubit_to_index_dict=qubits))
    except TopologyError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TopologyError(
            f"{origin}: stimcirq cannot convert it: {' '.join(str(error).split())[:300]}"
        ) from None


def _size(circuit: Any) -> int:
    """With loops in full."""
    return sum(
        _size(op.circuit) * abs(op.repetitions) if isinstance(getattr(op, "repetitions", None), int) else 1
        for op in (tagged.untagged for tagged in circuit.all_operations())
    )
