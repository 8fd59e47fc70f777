"""Turns a Qiskit circuit into stim text, with its measurements in the same order."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from adept_actors.circuits._annotation import MAX_SEARCHED_OPERATIONS, too_long
from adept_actors.circuits._cliffords import Matrix, clifford_lines, moved_past
from adept_actors.circuits._qiskit_conditions import single_bit
from adept_actors.errors import TopologyError

_COLLAPSING = {"measure": "M", "reset": "R", "measure_reset": "MR"}
_STEM = re.compile(r"(measure_reset|(?:measure|reset|delay|save)(?=_))")
_RESYNTHESIS = (
    "\n    If a transpiler has merged its gates into other rotations, transpile with optimization_level=1."
)


class Placed(NamedTuple):
    """An operation, with the indices that its bits have in the whole circuit."""

    operation: Any
    qubits: list[int]
    clbits: list[int]
    condition: tuple[int, bool] | None = None
    """The classical bit that it depends on, and the value at which it runs."""

    @property
    def name(self) -> str:
        """IBM's mid-circuit instructions, and the delays of an exported file, are known by how their names begin."""
        stem = _STEM.match(self.operation.name)
        return str(stem[1] if stem and self.operation.definition is None else self.operation.name)


def operations(circuit: Any, origin: str) -> Iterator[Placed]:
    """In the order of the circuit, with loops unrolled and compound instructions opened."""
    whole = _opened(circuit, range(circuit.num_qubits), range(circuit.num_clbits), origin)
    try:
        for count, placed in enumerate(whole):
            if count >= MAX_SEARCHED_OPERATIONS:
                raise too_long(origin)
            yield placed
    except RecursionError:
        raise TopologyError(f"{origin}: its gates or loops are nested too deeply.") from None


def _opened(circuit: Any, qubits: Sequence[int], clbits: Sequence[int], origin: str) -> Iterator[Placed]:
    from qiskit.circuit import Gate

    index = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits]))
    for item in circuit.data:
        op = item.operation
        operands = [index[bit] for bit in item.qubits], [index[bit] for bit in item.clbits]
        if op.name == "for_loop":
            values, variable, body = op.params
            if len(values) * _size(body) > MAX_SEARCHED_OPERATIONS:
                raise too_long(origin)
            for value in values:
                bound = body.assign_parameters({variable: value}) if variable in body.parameters else body
                yield from _opened(bound, *operands, origin)
        elif op.name == "box":
            yield from _opened(op.body, *operands, origin)
        elif op.name == "if_else":
            bit, wanted = single_bit(op.condition, origin)
            for body, value in zip(op.blocks, (wanted, not wanted)):
                for placed in _opened(body, *operands, origin):
                    if placed.condition:
                        raise TopologyError(f"{origin}: has an if inside an if, which stim cannot express.")
                    yield placed._replace(condition=(index[bit], value))
        elif (
            (len(item.qubits) > 2 or not isinstance(op, Gate))
            and not item.is_standard_gate()
            and getattr(op, "definition", None) is not None
        ):
            yield from _opened(op.definition, *operands, origin)
        else:
            yield Placed(op, *operands)


def _size(circuit: Any) -> int:
    """With loops in full, and at least 1."""
    nested = [item.operation for item in circuit.data if item.is_control_flow()]
    return max(len(circuit), 1) + sum(
        (len(op.params[0]) if op.name == "for_loop" else 1) * sum(map(_size, op.blocks)) for op in nested
    )


def from_qiskit(circuit: Any, origin: str) -> str:
    writer = _Writer(origin)
    for placed in operations(circuit, origin):
        writer.add(placed)
    return writer.text()


class _Writer:
    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._lines: list[str] = []
        self._used: set[int] = set()
        self._results = 0
        self._result_in: dict[int, int] = {}
        # A transpiler may split a Clifford gate into rotations that are not. These wait for the rest.
        self._unfinished: dict[int, tuple[Matrix, Placed]] = {}

    def text(self) -> str:
        self._refuse_unfinished(list(self._unfinished))
        return f"R {' '.join(map(str, sorted(self._used)))}\n{''.join(self._lines)}"

    def add(self, placed: Placed) -> None:
        name, (_, qubits, clbits, condition) = placed.name, placed
        if name == "barrier":
            self._lines.append("TICK\n")
        elif name in ("delay", "global_phase", "save"):
            return
        elif name == "store":
            raise self._refusal(placed, "changes a classical value, which stim cannot express")
        elif name in _COLLAPSING and condition is None:
            self._refuse_unfinished(qubits)
            self._used.update(qubits)
            self._lines.append(f"{_COLLAPSING[name]} {qubits[0]}\n")
            if clbits:
                self._result_in[clbits[0]] = self._results
                self._results += 1
        elif lines := self._conditional(placed, *condition) if condition else self._gate(placed):
            self._used.update(qubits)
            self._lines.append(lines)

    def _gate(self, placed: Placed) -> str | None:
        matrix, qubits = self._matrix(placed), placed.qubits
        if len(qubits) > 1:
            for place, qubit in enumerate(qubits):
                self._carry(qubit, matrix, place)
        elif qubits[0] in self._unfinished:
            before, placed = self._unfinished.pop(qubits[0])
            matrix = matrix @ before
        if (lines := clifford_lines(matrix, qubits)) is None:
            if len(qubits) > 1:
                raise self._refusal(placed, "is not a Clifford gate")
            self._unfinished[qubits[0]] = matrix, placed
        return lines

    def _carry(self, qubit: int, pair: Matrix, place: int) -> None:
        """The rest of a gate may come after a two-qubit gate that it commutes with."""
        if qubit in self._unfinished:
            single, first = self._unfinished[qubit]
            if (parts := moved_past(single, pair, place)) is None:
                raise self._refusal(first, "is not a Clifford gate")
            self._lines.append(clifford_lines(parts[0], [qubit]) or "")
            self._unfinished[qubit] = parts[1], first

    def _conditional(self, placed: Placed, clbit: int, value: bool) -> str:
        self._refuse_unfinished(placed.qubits)
        is_gate = placed.name not in _COLLAPSING
        lines = clifford_lines(self._matrix(placed), placed.qubits) if is_gate else None
        if lines is None or not re.fullmatch(r"([XYZ] \d+\n)*", lines):
            raise self._refusal(placed, "depends on a result, which only X, Y and Z gates may")
        always = "" if value else lines
        if clbit not in self._result_in:  # it is still 0
            return always
        return always + re.sub(r"([XYZ]) ", rf"C\1 rec[{self._result_in[clbit] - self._results}] ", lines)

    def _matrix(self, placed: Placed) -> Matrix:
        from qiskit.exceptions import QiskitError
        from qiskit.quantum_info import Operator

        op = placed.operation
        if getattr(op, "blocks", None) or op.name.endswith("_loop"):
            raise self._refusal(placed, "makes the gates that run depend on results")
        if len(placed.qubits) > 2:
            raise self._refusal(placed, "is not a Clifford gate on one or two qubits")
        if hasattr(op, "is_parameterized") and op.is_parameterized():
            raise self._refusal(placed, "has a parameter with no value. Assign its ideal value first")
        try:
            matrix: Matrix = op.to_matrix() if hasattr(op, "__array__") else Operator(op).data
        except (QiskitError, TypeError, RecursionError):
            raise self._refusal(
                placed, "is neither a gate with a matrix, a measurement nor a reset"
            ) from None
        return matrix

    def _refuse_unfinished(self, qubits: list[int]) -> None:
        for qubit in qubits:
            if qubit in self._unfinished:
                raise self._refusal(self._unfinished[qubit][1], "is not a Clifford gate")

    def _refusal(self, placed: Placed, cause: str) -> TopologyError:
        op, qubits = placed.operation, placed.qubits
        angles = ", ".join(f"{angle:.6g}" for angle in getattr(op, "params", ()) if isinstance(angle, float))
        gate = f'"{op.name}({angles})"' if angles else f'"{op.name}"'
        if qubits:
            gate += f" on {'qubits' if qubits[1:] else 'qubit'} {', '.join(map(str, qubits[:12]))}"
        advice = _RESYNTHESIS if "Clifford" in cause else ""
        return TopologyError(
            f"{self._origin}: {gate} {cause}.\n"
            f"    Detectors can be found only in the ideal circuit of a memory experiment.{advice}"
        )
