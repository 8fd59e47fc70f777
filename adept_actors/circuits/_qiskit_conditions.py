"""Reads the condition of a Qiskit `if`, however it is spelled."""

import operator
from collections.abc import Callable
from typing import Any

from adept_actors.errors import TopologyError

_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
}


def single_bit(condition: Any, origin: str) -> tuple[Any, bool]:
    """The classical bit that it tests, and the value at which it holds."""
    from qiskit.circuit.classical import expr

    bits: set[Any] = set()
    try:
        if isinstance(condition, tuple):
            condition = expr.equal(_bit_of(condition[0]), bool(condition[1])) if condition[1] < 2 else None
        outcomes = [bool(_value(condition, value, bits)) for value in (0, 1)]
        (bit,) = bits
    except (ValueError, KeyError):
        outcomes = []
    if len(set(outcomes)) != 2:
        raise TopologyError(
            f"{origin}: has an if that tests more than a single bit, or none, which stim cannot express."
        )
    return bit, outcomes[1]


def _bit_of(target: Any) -> Any:
    from qiskit.circuit import ClassicalRegister, Clbit

    (bit,) = target if isinstance(target, ClassicalRegister) else [target]
    if not isinstance(bit, Clbit):
        raise ValueError("it is a variable")
    return bit


def _value(node: Any, bit_value: int, bits: set[Any]) -> int:
    """If all its bits have this value. They are added to `bits`."""
    from qiskit.circuit import ClassicalRegister
    from qiskit.circuit.classical import expr

    match node:
        case expr.Value():
            return int(node.value)
        case expr.Cast():
            return _value(node.operand, bit_value, bits)
        case expr.Unary() if node.op.name in ("LOGIC_NOT", "BIT_NOT"):
            return int(not _value(node.operand, bit_value, bits))
        case expr.Binary():
            sides = (_value(side, bit_value, bits) for side in (node.left, node.right))
            return int(_OPERATORS[node.op.name](*sides))
        case expr.Index(target=expr.Var(var=ClassicalRegister() as register), index=expr.Value(value=place)):
            bits.add(register[place])
        case expr.Var():
            bits.add(_bit_of(node.var))
        case _:
            raise ValueError("it is no expression of one bit")
    return bit_value
