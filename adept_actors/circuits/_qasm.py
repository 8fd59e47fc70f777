"""Reads OpenQASM 2 and 3 into a Qiskit circuit."""

import dataclasses
import math
import operator
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from adept_actors._imports import extra
from adept_actors._text import read_text
from adept_actors.circuits._qasm_size import MAX_REGISTERS, refuse_if_large
from adept_actors.errors import TopologyError

MAX_QASM_CHARACTERS = {2: 16_000_000, 3: 1_000_000}  # the parser of version 3 is written in Python
MAX_UNROLLED = 100_000

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]{1,200})"\s*;')
_DECLARATION = re.compile(r"\b(?:gate|opaque)\s+(\w+)")
_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: int(a / b),  # whole numbers are divided towards zero
    "%": lambda a, b: int(math.fmod(a, b)),
}
_DIALECTS = {
    r"hqslib": "Quantinuum's dialect. Read it with pytket, and give load_topology the result of tk_to_qiskit.",
    r"#pragma braket|\bcnot\b": "Amazon Braket's dialect. Convert it with to_qiskit of qiskit-braket-provider.",
}


def read_qasm(text: str, folder: Path, origin: str) -> Any:
    bare = _bare(text)
    version = 2 if re.search(r"\bOPENQASM\s+2|qelib1\.inc", bare) else 3
    if version == 2:  # so that the limits hold for included files too
        bare = _INCLUDE.sub(lambda line: _included(line, folder), bare)
    if max(len(text), len(bare)) > MAX_QASM_CHARACTERS[version]:
        raise TopologyError(
            f"{origin}: is longer than the limit of {MAX_QASM_CHARACTERS[version]:,} characters for OpenQASM {version}."
        )
    refuse_if_large(bare, origin)
    qasm2 = extra("qiskit.qasm2", "qiskit", origin)
    importer = extra("qiskit_qasm3_import", "qiskit", origin) if version == 3 else None
    try:
        if importer:
            tree = extra("openqasm3", "qiskit", origin).parse(_without_ibms_names(bare))
            return importer.convert(_Unroller().plain(tree, {}))
        # Qiskit puts its own gate in place of one that the file declares, and after an opaque one mixes up the rest.
        declared = set(_DECLARATION.findall(bare))
        known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in declared]
        return qasm2.loads(bare, include_path=[], custom_instructions=known)
    except Exception as error:  # the parsers share no base class
        dialect = next(
            (f"\n    It may be in {name}" for mark, name in _DIALECTS.items() if re.search(mark, bare)), ""
        )
        raise TopologyError(
            f"{origin}: Qiskit cannot read it as OpenQASM {version}: {_reason(error)}{dialect}"
        ) from None


def _bare(text: str) -> str:
    """Without comments, and with each line in its place."""
    return _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)


def _included(line: re.Match[str], folder: Path) -> str:
    path = folder / line[1]
    if line[1] == "qelib1.inc" or not path.is_file():
        return line[0]
    return " ".join(_bare(read_text(path, TopologyError)).split())


def _without_ibms_names(text: str) -> str:
    """Qiskit writes IBM's own measurements and resets, but cannot read them."""
    text = re.sub(r"(=\s*measure)_reset\w*(\s[^;]+;)", r"\1\2 reset\2", text)
    declared = set(_DECLARATION.findall(text))
    return re.sub(
        r"\b(measure|reset)_\w+(?= +[\w$])", lambda name: name[0 if name[0] in declared else 1], text
    )


def _reason(error: BaseException) -> str:
    # The parser of version 3 gives a syntax error no text, and keeps the place in its cause.
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return f'line {token.line}: "{token.text[:40]}" is not expected here.'
    text = str(getattr(error, "message", error)).partition("\n")[0][:200] or type(error).__name__
    return re.sub(r"^(?:<input>:|L)?(\d+)(?:,|:C)\d+:", r"line \1:", text)


class _Unroller:
    """Rewrites what Qiskit's importer does not take: constants, a loop's variable as an index, stretches, and `!=`."""

    def __init__(self) -> None:
        from openqasm3 import ast

        self._ast: Any = ast
        self._statements = 0
        self._bit_sizes: dict[str, int | None] = {}

    def plain(self, node: Any, values: dict[str, Any]) -> Any:
        ast = self._ast
        if isinstance(node, list):
            values = dict(values)
            return [plain for item in node for plain in self._in_place_of(item, values)]
        if isinstance(node, ast.Identifier):
            return values.get(node.name, node)
        if not isinstance(node, ast.QASMNode):
            return node
        parts = {field.name: getattr(node, field.name) for field in dataclasses.fields(node) if field.init}
        plain = type(node)(**{name: self.plain(part, values) for name, part in parts.items()})
        plain.span = node.span
        if isinstance(plain, ast.QubitDeclaration | ast.BitType) and (
            max(self._integers([plain.size]) or [0]) > MAX_REGISTERS
        ):
            raise ValueError(f"a register is larger than the limit of {MAX_REGISTERS:,}.")
        if isinstance(plain, ast.BinaryExpression) and (calculate := _ARITHMETIC.get(plain.op.name)):
            sides = self._integers([plain.lhs, plain.rhs])
            if sides and abs(value := calculate(*sides)) < 2**63:
                return ast.IntegerLiteral(value)
        if (
            isinstance(plain, ast.UnaryExpression)
            and plain.op.name == "-"
            and self._integers([plain.expression])
        ):
            return ast.IntegerLiteral(-plain.expression.value)
        if isinstance(plain, ast.ClassicalDeclaration) and isinstance(plain.type, ast.BitType):
            self._bit_sizes[plain.identifier.name] = getattr(plain.type.size, "value", None)
        if isinstance(plain, ast.BranchingStatement) and (test := self._test_of_one_bit(plain.condition)):
            plain.condition = ast.BinaryExpression(
                ast.BinaryOperator["=="], test[0], ast.BooleanLiteral(test[1])
            )
        return plain

    def _test_of_one_bit(self, node: Any) -> tuple[Any, bool] | None:
        """The bit, and the value at which the condition holds."""
        ast = self._ast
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
                if getattr(other, "value", None) in (0, 1) and (test := self._test_of_one_bit(bit)):
                    return test[0], test[1] == (bool(other.value) == (node.op.name == "=="))
        return None

    def _in_place_of(self, node: Any, values: dict[str, Any]) -> list[Any]:
        ast = self._ast
        if isinstance(node, ast.ConstantDeclaration):
            value = self.plain(node.init_expression, values)
            is_whole_float = isinstance(node.type, ast.FloatType | ast.AngleType) and self._integers([value])
            values[node.identifier.name] = ast.FloatLiteral(float(value.value)) if is_whole_float else value
            return []
        if isinstance(node, ast.DelayInstruction) or isinstance(getattr(node, "type", None), ast.StretchType):
            return []
        if not isinstance(node, ast.ForInLoop) or f"name={node.identifier.name!r}" not in repr(node.block):
            return [self.plain(node, values)]
        given = self.plain(node.set_declaration, values)
        steps: Sequence[int] | None = None
        if isinstance(given, ast.DiscreteSet):
            steps = self._integers(given.values)
        elif isinstance(given, ast.RangeDefinition) and (
            ends := self._integers([given.start, given.end, given.step or ast.IntegerLiteral(1)])
        ):
            steps = range(ends[0], ends[1] + (1 if ends[2] > 0 else -1), ends[2])
        if steps is None:
            return [self.plain(node, values)]
        self._statements += len(steps) * len(node.block)
        if self._statements > MAX_UNROLLED:
            raise ValueError(f"its loops unroll past the limit of {MAX_UNROLLED:,} statements.")
        return [
            statement
            for step in steps
            for statement in self.plain(
                node.block, {**values, node.identifier.name: ast.IntegerLiteral(step)}
            )
        ]

    def _integers(self, nodes: list[Any]) -> list[int] | None:
        is_known = all(isinstance(node, self._ast.IntegerLiteral) for node in nodes)
        return [node.value for node in nodes] if is_known else None
