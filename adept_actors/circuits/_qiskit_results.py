"""Reads Qiskit's results, whose bits are in the order of the registers, and backwards."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from adept_actors._imports import extra
from adept_actors._text import counted, listing
from adept_actors.circuits._qiskit import operations
from adept_actors.errors import SubmitError

Bits = npt.NDArray[np.bool_]


def measurements_from_qiskit(result: Any, circuit: Any) -> Bits:
    """Turns what Qiskit returned for one circuit into the `measurements` that `submit` takes.

    Args:
        result: A sampler's result, its pub result or that one's `data`; a `BitArray` of all the classical bits; or a
            backend's `Result`, its `get_memory()` or its `get_counts()`. Counts have no order in time, so their shots
            are shuffled, and a burst of errors cannot show in them.
        circuit: The `QuantumCircuit` that the topology was made from. A transpiler may reorder the measurements, so
            the circuit that ran need only write each of them to the same classical bit.

    Returns:
        A boolean array with a row for each shot, and a column for each measurement in the order of `circuit`.

    Raises:
        SubmitError: The result does not fit the circuit, or the circuit writes to a classical bit twice.
    """
    if not isinstance(circuit, extra("qiskit", "qiskit", "the result").QuantumCircuit):
        raise SubmitError(f"the circuit should be a QuantumCircuit, not {type(circuit).__name__}.")
    order = [
        operation.clbits[0]
        for operation in operations(circuit, "the circuit")
        if operation.name in ("measure", "measure_reset")
    ]
    if len(set(order)) < len(order):
        raise SubmitError(
            f"the circuit writes {len(order):,} measurements to {counted(len(set(order)), 'classical bit')}, so its "
            "results hold only the last of each.\n    Give each measurement a bit of its own."
        )
    return _classical_bits(result, circuit)[:, order]


def _classical_bits(result: Any, circuit: Any) -> Bits:
    """Shots by the circuit's classical bits."""
    from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult
    from qiskit.result import Result

    if isinstance(result, PrimitiveResult | Result):
        if (count := len(result.results if isinstance(result, Result) else result)) != 1:
            raise SubmitError(f"the result is of {count} circuits. Give one at a time.")
        if isinstance(result, Result):
            result = result.get_memory() if "memory" in result.data() else result.get_counts()
        else:
            result = result[0]
    if isinstance(result, PubResult):
        result = result.data
    if isinstance(result, DataBin):
        bits = None
        for register in circuit.cregs:
            if register.name not in result:
                raise SubmitError(
                    f'the result has no register "{register.name}".\n    known: {listing(result.keys())}'
                )
            register_bits = _unpacked(result[register.name], register.size, f'the register "{register.name}"')
            bits = np.zeros((len(register_bits), circuit.num_clbits), bool) if bits is None else bits
            bits[:, [circuit.find_bit(bit).index for bit in register]] = register_bits
        if bits is None or not all(circuit.find_bit(bit).registers for bit in circuit.clbits):
            raise SubmitError("a sampler returns only registers, and the circuit has bits outside of any.")
        return bits
    if isinstance(result, BitArray):
        return _unpacked(result, circuit.num_clbits, "the circuit")
    if isinstance(result, Mapping):
        if not all(isinstance(count, int | np.integer) and count >= 0 for count in result.values()):
            raise SubmitError("counts are whole numbers of shots, not probabilities.")
        shots = np.repeat(_parsed(list(result), circuit.num_clbits), list(result.values()), axis=0)
        # Equal shots side by side would look like bursts of errors.
        return np.random.default_rng(0).permutation(shots)
    if isinstance(result, list | tuple | np.ndarray):
        return _parsed(list(result), circuit.num_clbits)
    raise SubmitError(f"a {type(result).__name__} is not a result of Qiskit's. Of a job, give job.result().")


def _unpacked(array: Any, width: int, owner: str) -> Bits:
    if array.size != 1:
        raise SubmitError(f"the result is of {array.size} sets of parameter values. Give one at a time.")
    if array.num_bits != width:
        raise SubmitError(f"the result has {counted(array.num_bits, 'bit')} where {owner} has {width}.")
    packed = array.array.reshape(array.num_shots, -1)
    return np.unpackbits(packed[:, ::-1], axis=1, count=width, bitorder="little").view(bool)


def _parsed(shots: list[Any], width: int) -> Bits:
    if not shots:
        raise SubmitError("the result has no shots.")
    rows = []
    for number, shot in enumerate(shots):
        row = shot.replace(" ", "") if isinstance(shot, str) else ""
        if row.startswith("0x") and row[2:] and not row[2:].strip("0123456789abcdefABCDEF"):
            row = f"{int(row, 16):0{width}b}"
        if len(row) != width or row.strip("01"):
            raise SubmitError(
                f"shot {number} should be a string of the circuit's {width} classical bits, not {shot!r:.80}."
            )
        rows.append(row)
    return np.equal(np.frombuffer("".join(rows).encode(), np.uint8), ord("1")).reshape(-1, width)[:, ::-1]
