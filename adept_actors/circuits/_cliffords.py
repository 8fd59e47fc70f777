"""Writes gates that are given as matrices in stim's words."""

import functools

import numpy as np
import numpy.typing as npt
import stim

Matrix = npt.NDArray[np.complex128]
"""With the first qubit as the lowest bit."""

_TOLERANCE = 1e-5  # OpenQASM files often round π to six digits


def clifford_lines(matrix: Matrix, qubits: list[int]) -> str | None:
    """For one or two qubits. None if the gate is not a Clifford gate."""
    template = _template(np.ascontiguousarray(matrix, np.complex128).tobytes(), len(qubits))
    return None if template is None else template.format(*qubits)


def moved_past(single: Matrix, pair: Matrix, place: int) -> tuple[Matrix, Matrix] | None:
    """Splits a gate on the qubit at `place` of `pair` into a Clifford gate before `pair`, and a rotation after it."""
    cliffords = _single_qubit_matrices()
    rests = single @ cliffords.conj().transpose(0, 2, 1)
    widened = np.kron(rests, np.eye(2)) if place else np.kron(np.eye(2), rests)
    moved = (pair @ widened @ pair.conj().T).reshape(-1, 2, 2, 2, 2)
    # Tracing out the other qubit leaves a unitary only if the rotation has not spread to it.
    afters = np.einsum("nakbk->nab" if place else "nkakb->nab", moved) / 2
    stays = np.flatnonzero(np.abs(np.linalg.det(afters)) > 1 - _TOLERANCE**2)
    if not len(stays):
        return None
    smallest = stays[np.argmax(np.abs(np.trace(rests[stays], axis1=1, axis2=2)))]
    return cliffords[smallest], afters[smallest]


@functools.cache
def _single_qubit_matrices() -> Matrix:
    rounded = np.array(
        [gate.to_unitary_matrix(endian="little") for gate in _gates(1).values()], np.complex128
    )
    # stim's are of single precision, which would add up over many gates.
    left, _, right = np.linalg.svd(rounded)
    return np.asarray(left @ right)


@functools.lru_cache(1024)
def _template(data: bytes, width: int) -> str | None:
    matrix = np.frombuffer(data, np.complex128).reshape(2**width, -1)
    try:
        tableau = stim.Tableau.from_unitary_matrix(matrix, endian="little")
    except ValueError:
        return None
    # stim takes the nearest Clifford gate, even for a rotation that is well off.
    nearest = tableau.to_unitary_matrix(endian="little")
    if not np.allclose(matrix, nearest * np.vdot(nearest, matrix) / len(matrix), rtol=0, atol=_TOLERANCE):
        return None
    return fewest_gates(tableau)


def fewest_gates(tableau: stim.Tableau) -> str:
    """Stim text for one or two qubits, which stand there as {0} and {1}."""
    if (lines := _single_qubit_gates(tableau)) is not None:
        return lines
    # One gate on the chip must stay one gate here, since each is a place for errors.
    ways = [
        f"{name} {{0}} {{1}}\n{after}"
        for name, gate in _gates(2).items()
        if (after := _single_qubit_gates(gate.inverse().then(tableau))) is not None
    ]
    return min(ways, key=len, default=None) or "".join(
        f"{gate.name} {' '.join(f'{{{target.value}}}' for target in gate.targets_copy())}\n"
        for gate in tableau.to_circuit()
    )


def _single_qubit_gates(tableau: stim.Tableau) -> str | None:
    """None if the tableau joins its qubits."""
    lines = ""
    for qubit in range(len(tableau)):
        outputs = tableau.x_output(qubit), tableau.z_output(qubit)
        if any(output.pauli_indices() != [qubit] for output in outputs):
            return None
        x, z = (output[qubit : qubit + 1] * output.sign for output in outputs)
        wanted = stim.Tableau.from_conjugated_generators(xs=[x], zs=[z])
        name = next(name for name, gate in _gates(1).items() if gate == wanted)
        lines += "" if name == "I" else f"{name} {{{qubit}}}\n"
    return lines


@functools.cache
def _gates(width: int) -> dict[str, stim.Tableau]:
    return {
        name: gate.tableau
        for name, gate in stim.gate_data().items()
        if gate.is_unitary and (gate.is_single_qubit_gate if width == 1 else gate.is_two_qubit_gate)
    }
