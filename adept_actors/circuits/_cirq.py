"""Turns a Cirq circuit into stim text. Qubits are numbered in their sorted order."""

import contextlib
import functools
import re
from collections.abc import Hashable, Iterator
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
    if re.search(r'"repetitions":\s*-?\d{8}', text):  # Cirq may list a name for each as it reads them
        raise too_long(origin)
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
    if _size(circuit, {}) > MAX_SEARCHED_OPERATIONS:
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

    # Loops are then written out, since stimcirq counts their results only once when it looks back for one.
    has_feedback = _has_feedback(circuit)

    def convertible(op: Any) -> Any:
        if isinstance(op.untagged, cirq.CircuitOperation):
            return op.untagged.replace(circuit=cirq.FrozenCircuit.from_moments(*moments(op.untagged.circuit)))
        if isinstance(op.gate, cirq.GlobalPhaseGate):
            return ()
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

    def moments(part: Any) -> Iterator[Any]:
        for moment in part:
            waiting: list[Any] = []
            for op in moment:
                if cause := _misread_by_stimcirq(inner := op.untagged, cirq):
                    raise TopologyError(f"{origin}: has {cause}, which stim cannot express.")
                if isinstance(inner, cirq.CircuitOperation) and (has_feedback or not _is_plain_loop(inner)):
                    yield from (cirq.Moment(waiting), *moments(inner.mapped_circuit()))
                elif has_feedback and (plainer := _for_feedback(inner, cirq)) is not None:
                    yield from map(cirq.Moment, [waiting, *plainer])
                else:
                    waiting.append(convertible(op))
                    continue
                waiting = []
            yield cirq.Moment(waiting)

    qubits = {qubit: index for index, qubit in enumerate(sorted(circuit.all_qubits()))}
    try:
        plain = cirq.Circuit.from_moments(*moments(circuit))
        return str(stimcirq.cirq_circuit_to_stim_circuit(plain, qubit_to_index_dict=qubits))
    except TopologyError:
        raise
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TopologyError(
            f"{origin}: stimcirq cannot convert it: {' '.join(str(error).split())[:300]}"
        ) from None


def _is_plain_loop(op: Any) -> bool:
    """stimcirq takes a loop's body as it is written, and may lose the end of one that runs only once."""
    return bool(op.repetitions > 1 and not (op.param_resolver or op.qubit_map))


def _for_feedback(op: Any, cirq: Any) -> list[Any] | None:
    """stimcirq knows one spelling of a condition, and cannot look back past a measurement of several qubits."""
    if isinstance(op.gate, cirq.MeasurementGate) and len(op.qubits) > 1:
        masks = zip(op.qubits, op.gate.full_invert_mask())
        return [cirq.measure(qubit, key="one of several", invert_mask=(mask,)) for qubit, mask in masks]
    if len(op.classical_controls) != 1 or len(keys := cirq.control_keys(op)) != 1 or len(op.qubits) != 1:
        return None
    (condition,), (key,), gate = op.classical_controls, keys, op.without_classical_controls()
    lines = clifford_lines(cirq.unitary(gate), [0]) if cirq.has_unitary(gate) else None
    if lines not in ("X 0\n", "Y 0\n", "Z 0\n"):
        return None
    pauli, stores = getattr(cirq, lines[0])(*op.qubits), [cirq.ClassicalDataDictionaryStore() for _ in "01"]
    for bit, store in enumerate(stores):
        store.record_measurement(key, [bit], op.qubits)
    at_0, at_1 = (bool(condition.resolve(store)) for store in stores)
    if at_0 == at_1:  # it is about other bits of the key
        return None
    return [*([pauli] if at_0 else []), pauli.with_classical_controls(key)]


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


def _size(circuit: Any, known: dict[int, int]) -> int:
    """With loops in full. A part that is used in several places is counted through only once."""
    if id(circuit) not in known:
        operations = [tagged.untagged for tagged in circuit.all_operations()]
        loops = [op for op in operations if isinstance(getattr(op, "repetitions", None), int)]
        known[id(circuit)] = max(len(operations), len(circuit), 1) + sum(
            _size(op.circuit, known) * abs(op.repetitions) for op in loops
        )
    return known[id(circuit)]
