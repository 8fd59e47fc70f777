"""Counts a circuit's operations in its text, since reading millions of them would take minutes and gigabytes."""

import functools
import re
from collections import Counter
from collections.abc import Iterator

import stim

_INSTRUCTION = re.compile(r"\s*(\w+)(?:\[[^\]\n]*\])?(?:\([^)]*\))?")
_LOOP_EDGE = re.compile(r"(?im)^[ \t]*(?:REPEAT(?:\[[^\]\n]*\])?[ \t]+(\d{1,30})[ \t]*\{|\})")
_UNCOUNTED = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II", "I_ERROR", "II_ERROR")
_PIECE = 2**20  # characters
SHORTENED_TO = 3  # repeats of each loop


def exceeds(text: str, limit: int) -> bool:
    """Whether there are more operations than `limit`, with loops cut short."""
    if len(text) < _PIECE:  # quickly read in full
        return False
    total = 0
    for piece, repeats in _pieces(text):
        total += repeats * sum(
            count * _operations(line) for line, count in Counter(piece.split("\n")).items()
        )
        if total > limit:
            return True
    return False


def _pieces(text: str) -> Iterator[tuple[str, int]]:
    """Runs of whole lines, each with how often the loops around it repeat it."""
    start, repeats = 0, [1]
    for edge in [*_LOOP_EDGE.finditer(text), None] if "{" in text else [None]:
        end = edge.start() if edge else len(text)
        while start < end:
            newline = text.find("\n", start + _PIECE, end)
            cut = end if newline < 0 else newline
            yield text[start:cut], repeats[-1]
            start = cut + 1
        if edge:
            start = edge.end()
            repeats = (
                [*repeats, repeats[-1] * min(int(edge[1]), SHORTENED_TO)] if edge[1] else repeats[:-1] or [1]
            )


def _operations(line: str) -> int:
    if not (match := _INSTRUCTION.match(line)) or not (width := _targets_in_each(match[1])):
        return 0
    rest = line[match.end() :].partition("#")[0]
    # A long line of gates is cut up wherever a qubit comes again.
    words = rest[:_PIECE].split()
    targets = len(words) * max(len(rest), _PIECE) // _PIECE
    runs = targets // max(len(set(words)), 1) if stim.gate_data(match[1]).is_unitary else 1
    return targets // width + runs


@functools.lru_cache(256)
def _targets_in_each(name: str) -> int:
    try:
        gate = stim.gate_data(name)
    except IndexError:
        return 0
    pairs = gate.is_two_qubit_gate and (gate.is_unitary or gate.produces_measurements)
    return 0 if gate.name in _UNCOUNTED else 2 if pairs else 1
