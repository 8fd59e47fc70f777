"""Rewrites what Qiskit's importer of OpenQASM 3 does not take, or misreads, and counts what it will expand to."""

import dataclasses
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from openqasm3 import ast

from adept_actors.circuits._annotation import MAX_SEARCHED_OPERATIONS
from adept_actors.circuits._qasm_size import MAX_REGISTERS

MAX_UNROLLED = 100_000  # statements
_LONGEST_CONSTANT = 100_000  # characters of its expression, with all other constants written out

_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: int(a / b),  # whole numbers are divided towards zero
    "%": lambda a, b: int(math.fmod(a, b)),
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
Values = dict[str, Any]
"""Of the constants and the loops' variables."""


class Unroller:
    def __init__(self, gate_sizes: Mapping[str, int]) -> None:
        self._gate_sizes = gate_sizes
        self._widths: dict[str, int] = {}
        self._bit_sizes: dict[str, int | None] = {}
        self._statements = self._operations = 0
        self._repeats = 1  # of the loops around this place that stay loops

    def plain(self, node: Any, values: Values) -> Any:
        if isinstance(node, list):
            values = dict(values)
            return [plain for item in node for plain in self._in_place_of(item, values)]
        if isinstance(node, ast.Identifier):
            return values.get(node.name, node)
        if not isinstance(node, ast.QASMNode):
            return node
        if isinstance(node, ast.QuantumGateDefinition):
            values = values | {name.name: name for name in (*node.arguments, *node.qubits)}
        parts = {field.name: getattr(node, field.name) for field in dataclasses.fields(node) if field.init}
        plain = type(node)(**{name: self.plain(part, values) for name, part in parts.items()})
        plain.span = node.span
        self._count(plain)
        return self._simplified(plain)

    def _simplified(self, node: Any) -> Any:
        if isinstance(node, ast.BinaryExpression) and (calculate := _ARITHMETIC.get(node.op.name)):
            sides = _integers([node.lhs, node.rhs])
            if sides and abs(value := calculate(*sides)) < 2**63:
                return ast.IntegerLiteral(int(value))
        elif isinstance(node, ast.UnaryExpression) and node.op.name == "-":
            if operand := _integers([node.expression]):
                return ast.IntegerLiteral(-operand[0])
        elif isinstance(node, ast.BranchingStatement) and (test := self._test_of_one_bit(node.condition)):
            node.condition = ast.BinaryExpression(
                ast.BinaryOperator["=="], test[0], ast.BooleanLiteral(test[1])
            )
        elif isinstance(node, ast.IndexedIdentifier | ast.IndexExpression):
            for index in node.indices if isinstance(node, ast.IndexedIdentifier) else [node.index]:
                for span in index if isinstance(index, list) else ():
                    _open_at_the_edge(span)
        return node

    def _count(self, node: Any) -> None:
        if isinstance(node, ast.QubitDeclaration):
            self._widths[node.qubit.name] = max(_integers([node.size]) or [1])
        elif isinstance(node, ast.ClassicalDeclaration) and isinstance(node.type, ast.BitType):
            size = self._bit_sizes[node.identifier.name] = getattr(node.type.size, "value", None)
            self._widths[node.identifier.name] = size or 1
        elif isinstance(node, ast.QuantumGate):
            if len(node.qubits) > 2 and any(each.modifier.name == "pow" for each in node.modifiers):
                raise ValueError("pow is past its limit of two qubits.")  # Qiskit works out the whole matrix
            size = self._gate_sizes.get(node.name.name, 1)
            self._operations += self._repeats * size * max(map(self._width, node.qubits), default=1)
        elif isinstance(node, ast.QuantumMeasurement):
            self._operations += self._repeats * self._width(node.qubit)
        elif isinstance(node, ast.QuantumReset):
            self._operations += self._repeats * self._width(node.qubits)
        if (
            isinstance(node, ast.QubitDeclaration | ast.ClassicalDeclaration)
            and sum(self._widths.values()) > MAX_REGISTERS
        ):
            raise ValueError(f"its registers are larger than the limit of {MAX_REGISTERS:,}.")
        if max(self._operations, self._repeats) > MAX_SEARCHED_OPERATIONS:
            raise ValueError(f"it expands past the limit of {MAX_SEARCHED_OPERATIONS:,} operations.")

    def _width(self, operand: Any) -> int:
        """How many qubits it names. An open slice counts as its whole register."""
        if isinstance(operand, ast.Identifier):
            return self._widths.get(operand.name, 1)
        index = operand.indices[-1]
        if isinstance(index, list) and not isinstance(index := index[0], ast.RangeDefinition):
            return 1
        steps = _steps(index)
        return len(steps) if steps else self._widths.get(operand.name.name, 1)

    def _test_of_one_bit(self, node: Any) -> tuple[Any, bool] | None:
        """The bit, and the value at which the condition holds."""
        if isinstance(node, ast.IndexExpression):
            return node, True
        if isinstance(node, ast.Identifier) and (size := self._bit_sizes.get(node.name, 0)) in (None, 1):
            return (ast.IndexExpression(node, [ast.IntegerLiteral(0)]) if size else node), True
        if isinstance(node, ast.Cast):
            return self._test_of_one_bit(node.argument)
        if isinstance(node, ast.UnaryExpression) and node.op.name in ("!", "~"):
            test = self._test_of_one_bit(node.expression)
            return test and (test[0], not test[1])
        if isinstance(node, ast.BinaryExpression) and node.op.name in ("==", "!="):
            for bit, other in ((node.lhs, node.rhs), (node.rhs, node.lhs)):
                value = getattr(other, "value", None)
                if value in (0, 1) and (test := self._test_of_one_bit(bit)):
                    return test[0], test[1] == (bool(value) == (node.op.name == "=="))
        return None

    def _in_place_of(self, node: Any, values: Values) -> list[Any]:
        if isinstance(node, ast.ConstantDeclaration):
            value = self.plain(node.init_expression, values)
            if len(repr(value)) > _LONGEST_CONSTANT:
                raise ValueError(f'the constant "{node.identifier.name}" expands past the limit.')
            is_whole_float = isinstance(node.type, ast.FloatType | ast.AngleType) and _integers([value])
            values[node.identifier.name] = ast.FloatLiteral(float(value.value)) if is_whole_float else value
            return []
        if isinstance(node, ast.DelayInstruction) or isinstance(
            getattr(node, "type", None), ast.StretchType | ast.DurationType
        ):
            return []
        if isinstance(node, ast.BranchingStatement):
            condition = self.plain(node.condition, values)
            if isinstance(condition, ast.IntegerLiteral | ast.BooleanLiteral):
                return list(self.plain(node.if_block if condition.value else node.else_block, values))
        if isinstance(node, ast.ForInLoop):
            steps = _steps(self.plain(node.set_declaration, values))
            if steps is not None:
                return self._loop(node, steps, values)
        return [self.plain(node, values)]

    def _loop(self, node: Any, steps: Sequence[int], values: Values) -> list[Any]:
        """Qiskit takes no variable as an index, so a loop that uses its own is written out."""
        count, name = len(steps[: MAX_SEARCHED_OPERATIONS + 1]), node.identifier.name
        if f"name={name!r}" not in repr(node.block):
            outer, self._repeats = self._repeats, self._repeats * count
            loop, self._repeats = self.plain(node, values), outer
            return [loop]
        self._statements += count * len(node.block)
        if self._statements > MAX_UNROLLED:
            raise ValueError(f"its loops unroll past the limit of {MAX_UNROLLED:,} statements.")
        return [
            each
            for step in steps
            for each in self.plain(node.block, values | {name: ast.IntegerLiteral(step)})
        ]


def _open_at_the_edge(span: Any) -> None:
    """Qiskit adds one step to a slice's end, which at the edge of a register wraps round and selects nothing."""
    if isinstance(span, ast.RangeDefinition) and (
        ends := _integers([span.end, span.step or ast.IntegerLiteral(1)])
    ):
        span.end = None if ends[0] == (-1 if ends[1] > 0 else 0) else span.end


def _steps(given: Any) -> Sequence[int] | None:
    if isinstance(given, ast.DiscreteSet):
        return _integers(given.values)
    if isinstance(given, ast.RangeDefinition) and (
        ends := _integers([given.start, given.end, given.step or ast.IntegerLiteral(1)])
    ):
        return range(ends[0], ends[1] + (1 if ends[2] > 0 else -1), ends[2])
    return None


def _integers(nodes: list[Any]) -> list[int] | None:
    is_known = all(isinstance(node, ast.IntegerLiteral) for node in nodes)
    return [node.value for node in nodes] if is_known else None
