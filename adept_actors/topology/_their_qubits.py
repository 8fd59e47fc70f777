"""Finds which keys of a lab's calibration file are its qubits, with the circuit's qubits as the evidence."""

import functools
import operator
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from adept_actors._text import listing
from adept_actors.errors import TopologyError
from adept_actors.topology._tree import Number, Steps

# Such as q0, Q12, D1, qubit_3, q3_4 or 7. No word of a calibration file ends like these, unlike amp180 or f01.
_QUBIT_LIKE = re.compile(r"(?i)(?:q|qb|qubit|qr|[dxzam])[_-]?[0-9]{1,4}(?:_[0-9]{1,3})?|[0-9]{1,4}")
_TABLE_OF_QUBITS = re.compile(r"(?i)(single_?)?qubits?")
_SOMETHING_ELSE = re.compile(r"(?i).*(port|channel|input|output|octave|controller|coupler|pair).*")
_OF_PAIRS = re.compile(r"(?i)(?<![a-z])(c[xzr]|cnot|ecr|zz|i?swap|coupl|pair|edge|two|2q)")
_LABELS = re.compile(r"(?i)(qubit_?)?(qubits?|ids?|index|indices|names?|labels?)")
_ENOUGH = 3  # points of evidence


class TheirQubits(NamedTuple):
    names: list[str]
    table: Steps
    """Where they were found."""
    by_position: bool
    """They are the entries of a list, and have no names but their positions."""
    columns: tuple[str, ...] = ()
    """The keys of such lists, if there is one for each quantity."""


def their_qubits(root: Any, used: Sequence[int], file: str) -> TheirQubits:
    scored: dict[tuple[str, ...], tuple[int, TheirQubits]] = {}
    for points, found in _candidates(root, (), set()):
        is_of_larger_chip = found.columns and len(found.table) < 2 and len(found.names) > len(used)
        points += 2 * bool(len(found.names) == len(used) or is_of_larger_chip) + bool(
            _by_number(found.names, used)
        )
        key = tuple(sorted(found.names))
        scored[key] = max(scored.get(key, (-99, found)), (points, found), key=lambda candidate: candidate[0])
    best = max((points for points, _ in scored.values()), default=0)
    rivals = [found for points, found in scored.values() if points == best >= _ENOUGH]
    largest = max(rivals, key=lambda candidate: len(candidate.names), default=None)
    if largest and all(set(rival.names) <= set(largest.names) for rival in rivals):
        _refuse_other_order(root, largest, file)
        return largest
    seen = "".join(f"\n    perhaps: {listing(rival.names)}" for rival in rivals)
    raise TopologyError(
        f"{file}: cannot tell which of its keys are the qubits.{seen}\n"
        '    Leave out --calibration, and give each parameter its "path" yourself.'
    )


def _refuse_other_order(root: Any, found: TheirQubits, file: str) -> None:
    """A template's path can pick a list's entry only by the qubit's own number."""
    table = functools.reduce(operator.getitem, found.table, root)
    for key in filter(_LABELS.fullmatch, table if found.columns else ()):
        if not isinstance(table[key], list):
            continue
        labels = [f"{each.value:g}" if isinstance(each, Number) else str(each) for each in table[key]]
        if [re.sub(r"^\D*", "", label) for label in labels] != found.names:
            raise TopologyError(
                f'{file}: its lists are in the order of "{key}", which does not count from 0: {listing(labels)}.\n'
                '    Leave out --calibration, and give each parameter its "path" yourself.'
            )


def assigned(theirs: Sequence[str], used: Sequence[int]) -> tuple[dict[int, str], bool]:
    """To the circuit's indices. True if the numbers in the names say so; otherwise they are only taken in order."""
    by_number = _by_number(theirs, used)
    return by_number or dict(zip(used, theirs)), bool(by_number)


def entry_name(entry: Any) -> tuple[str, str] | None:
    """The field that names a list's entry, and its value."""
    fields = entry.items() if isinstance(entry, dict) else ()
    return next(
        ((key, each) for key, each in fields if key in ("name", "id") and isinstance(each, str)), None
    )


def _by_number(theirs: Sequence[str], used: Sequence[int]) -> dict[int, str]:
    numbered = {
        int(m[1]): name for name in theirs if (m := re.fullmatch(r"(?i)(?:q[a-z]*_?)?([0-9]{1,9})", name))
    }
    fits = len(numbered) == len(theirs) and (numbered.keys() <= set(used) or set(used) <= numbered.keys())
    return {qubit: numbered[qubit] for qubit in used if qubit in numbered and fits}


def _candidates(node: Any, steps: Steps, seen: set[int]) -> Iterator[tuple[int, TheirQubits]]:
    if not isinstance(node, dict | list) or id(node) in seen:
        return
    seen.add(id(node))
    title = str(steps[-1]) if steps else ""
    is_titled = bool(_TABLE_OF_QUBITS.fullmatch(title))
    keys = list(node) if isinstance(node, dict) else [each[1] for each in map(entry_name, node) if each]
    starts = dict.fromkeys(re.split(r"[./: ]|_(?=\D)", key)[0] for key in keys)
    alike = [start for start in starts if _QUBIT_LIKE.fullmatch(start)]
    lengths = {
        key: len(value)
        for key, value in (node.items() if isinstance(node, dict) else ())
        if isinstance(value, list) and all(isinstance(x, Number) for x in value) and not _OF_PAIRS.search(key)
    }
    # The commonest length is the number of qubits. In a tie it is the longer, since a line has fewer pairs.
    count = max(statistics.multimode(lengths.values()), default=0)
    if count > 2 and not alike and not _QUBIT_LIKE.fullmatch(title):
        columns = tuple(key for key, length in lengths.items() if length == count)
        yield 5 * is_titled, TheirQubits([str(n) for n in range(count)], steps, True, columns)
    elif is_titled and keys:
        yield 5, TheirQubits(keys, steps, False)
    elif is_titled and node and all(isinstance(each, dict | list) for each in node):
        yield 5, TheirQubits([str(n) for n in range(len(node))], steps, True)
    elif alike and not _SOMETHING_ELSE.fullmatch(title):
        yield 2 + any(each[0] in "qQ" for each in alike) + (len(steps) < 2), TheirQubits(alike, steps, False)
    elif not steps and keys and not any(isinstance(each, list) for each in node):
        # Rows with any names, if there is one for each qubit.
        yield 1, TheirQubits(list(starts), steps, False)
    for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
        yield from _candidates(inner, (*steps, key), seen)
