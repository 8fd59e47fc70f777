"""Counts what OpenQASM text expands to, since a few nested gates or wide registers would exhaust the memory."""

import re
from collections import Counter

from adept_actors.circuits._annotation import MAX_SEARCHED_OPERATIONS, too_long
from adept_actors.errors import TopologyError

MAX_REGISTERS = 100_000  # the bits and qubits of all of them
_MOST_DEFINED = 10_000  # operations in one gate's definition, whose matrix is worked out step by step

_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{;]*\{([^{}]*)\}")
_REGISTER = re.compile(r"reg\s+(\w+)\s*\[\s*(\d{1,20})|bit\s*\[\s*(\d{1,20})\s*\]\s*(\w+)")
_SLICE = re.compile(r"\w\[(\d{1,20}):(\d{1,20})\]")
_NAME = re.compile(r"\b[^\W\d]\w*\b(?!\s*\[)")  # of a gate, or of a whole register


def refuse_if_large(text: str, origin: str) -> dict[str, int]:
    """Gives the operations in each gate that it defines. `text` has no comments."""
    widths = {a or b: int(x or y) for a, x, y, b in _REGISTER.findall(text)}
    if max([sum(widths.values()), *map(int, re.findall(r"\$(\d{1,20})", text))]) > MAX_REGISTERS:
        raise TopologyError(f"{origin}: has registers or an index past the limit of {MAX_REGISTERS:,}.")
    sizes: dict[str, int] = {}
    for name, body in _DEFINITION.findall(text):
        sizes[name] = max(_size(body, sizes, {}), 1)
        if sizes[name] > _MOST_DEFINED:
            raise TopologyError(
                f'{origin}: the gate "{name}" expands past the limit of {_MOST_DEFINED:,} operations.'
            )
    if _size(_DEFINITION.sub("", text), sizes, widths) > MAX_SEARCHED_OPERATIONS:
        raise too_long(origin)
    return sizes


def _size(statements: str, sizes: dict[str, int], widths: dict[str, int]) -> int:
    total = 0
    for statement, count in Counter(statements.split(";")).items():
        if (names := _NAME.findall(statement)) and names[0] != "barrier":
            slices = [abs(int(last) - int(first)) for first, last in _SLICE.findall(statement)]
            width = max([*slices, *(widths.get(name, 1) for name in names)])
            total += count * max(sizes.get(name, 1) for name in names) * width
    return total
