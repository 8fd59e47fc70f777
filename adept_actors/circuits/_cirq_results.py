"""Reads Cirq's results, whose bits are sorted by key."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from adept_actors._imports import extra
from adept_actors._text import listing
from adept_actors.errors import SubmitError
from adept_actors.messages import Flags


def measurements_from_cirq(result: Any, circuit: Any) -> Flags:
    """Turns the `cirq.Result` of one circuit into the `measurements` that `submit` takes.

    Args:
        result: What a sampler's `run` returned.
        circuit: The `cirq.Circuit` that the topology was made from. It may use a key several times.

    Returns:
        A boolean array with a row for each shot, and a column for each measurement in the order of `circuit`.

    Raises:
        SubmitError: The result does not fit the circuit.
    """
    cirq = extra("cirq", "cirq", "the result")
    if not (isinstance(result, cirq.Result) and isinstance(circuit, cirq.AbstractCircuit)):
        given = f"{type(result).__name__} and {type(circuit).__name__}"
        raise SubmitError(f"give one cirq.Result and its cirq.Circuit, not {given}.")
    records, measured = result.records, list(_measurements(circuit, cirq))
    uses, columns = Counter(key for key, _ in measured), []
    for key, qubits in measured:
        if key not in records or records[key].shape[1:] != (uses[key], qubits):
            raise SubmitError(
                f'the result does not hold the circuit\'s measurements "{key}".\n    its keys: {listing(records)}'
            )
    uses.clear()
    for key, _ in measured:
        columns.append(records[key][:, uses[key]])
        uses[key] += 1
    if not columns or any((column > 1).any() for column in columns):
        raise SubmitError("the result should hold measurements of qubits, each of them 0 or 1.")
    return np.hstack(columns).astype(bool)


def _measurements(circuit: Any, cirq: Any) -> Iterator[tuple[str, int]]:
    """Each one's key and its number of results. A loop runs to its end before the next one in its moment."""
    for op in circuit.all_operations():
        if isinstance(op.untagged, cirq.CircuitOperation):
            yield from _measurements(op.untagged.mapped_circuit(), cirq)
        # The second is stimcirq's own gate, which Cirq does not take for a measurement.
        elif isinstance(op.gate, cirq.PauliMeasurementGate) or getattr(op.gate, "measure", False):
            yield op.gate.key, 1
        elif cirq.is_measurement(op):
            yield cirq.measurement_key_name(op), len(op.qubits)
