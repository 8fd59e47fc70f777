"""Proposes a topology file from a circuit and what a calibration file holds. Each size in it is a guess."""

import json
import math
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from adept_actors._text import listing, read_exactly
from adept_actors.circuits import Code
from adept_actors.errors import TopologyError
from adept_actors.topology._families import families
from adept_actors.topology._quantities import Guess, can_hide_errors, frequency_unit, guess, kind_of
from adept_actors.topology._schema import FORMAT
from adept_actors.topology._their_qubits import TheirQubits, assigned, entry_name, their_qubits
from adept_actors.topology._tree import Number, Steps
from adept_actors.topology._trees import tree_of
from adept_actors.topology._writing import relative

_MEANINGLESS = re.compile(
    r"(?i)configs|native_gates|(single|two)_qubit|chip|qubits?|qubit_pairs|elements|operations|envelope|values?|data"
)
_RANGE = 10  # scales

_HEAD = """\
# Proposed from {calibration}. Before you tune a chip with it:
#  - {check_names};
#  - delete the parameters that the circuit's gates do not use;
#  - correct each unit, scale (a change that raises zeta by about a tenth) and range. They are guesses;
#  - set bounds to your hardware's limits.
# Then run `adept check`.
format = {format}
cycle_time_ns = 1000  # the length of one round

[code]
circuit = {circuit}
{names}
[calibration]
file = {calibration}
"""
_BY_NUMBER = "make sure that the number in each qubit's name is its index in the circuit"
_IN_ORDER = "correct qubit_names. Nothing says which qubit is which, so they were only taken in order"


class Proposal(NamedTuple):
    text: str
    left_out: dict[str, list[str]]
    """By the reason."""


class _Found(NamedTuple):
    qubits: tuple[str, ...]
    number: Number
    unit: str
    """As the file states it."""


def proposal(code: Code, circuit: Path, calibration: Path, target: Path) -> Proposal:
    root = (tree := tree_of(read_exactly(calibration, TopologyError), str(calibration))).root
    used = code.program.qubits
    theirs = their_qubits(root, used, str(calibration))
    names, by_number = assigned(theirs.names, used)
    gates = {frozenset(map(names.get, site.qubits)) for site in code.program.sites if site.kind == "pair"}
    gates |= {frozenset([name]) for name in names.values()}

    left_out: dict[str, list[str]] = defaultdict(list)
    paths: dict[Steps, list[_Found]] = defaultdict(list)
    for steps, number, unit in _numbers(root, (), "", set()):
        path, qubits = _with_placeholders(steps, theirs)
        if not qubits:
            left_out["they stand under no qubit's name"].append(_name(steps))
        elif number in tree.shared:
            left_out["a YAML anchor shares them between several places"].append(_name(steps))
        elif frozenset(qubits) not in gates:
            left_out["the circuit has no such qubit or pair"].append("-".join(qubits))
        else:
            paths[path].append(_Found(qubits, number, unit))

    entries = list(_entries(paths, left_out))
    if not entries:
        raise TopologyError(
            f"{calibration}: holds nothing that is surely a qubit's frequency, amplitude, phase or offset.\n"
            f"    taken for qubits: {listing(theirs.names)}\n"
            + "".join(
                f"    left out, since {why}: {listing(dict.fromkeys(value))}\n"
                for why, value in left_out.items()
            )
            + '    Leave out --calibration, and give each parameter its "path" yourself.'
        )
    listed = ", ".join(f"{qubit} = {_toml(name)}" for qubit, name in names.items())
    head = _HEAD.format(
        format=FORMAT,
        circuit=_toml(relative(circuit, target)),
        calibration=_toml(relative(calibration, target)),
        check_names=_BY_NUMBER if by_number else _IN_ORDER,
        names=f"qubit_names = {{ {listed} }}\n",
    )
    left_out = {why: list(dict.fromkeys(value)) for why, value in left_out.items()}
    notes = (f"Left out, since {why}: {', '.join(map(_toml, value))}" for why, value in left_out.items())
    foot = "".join(
        f"\n{textwrap.fill(note, 118, initial_indent='# ', subsequent_indent='#   ')}\n" for note in notes
    )
    return Proposal(head + "".join(entries) + foot, left_out)


def _numbers(node: Any, steps: Steps, unit: str, seen: set[int]) -> Iterator[tuple[Steps, Number, str]]:
    """Each under its own path, not under references to it. A list's entries are picked by name if they have one."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, Number) and math.isfinite(node.value):
        yield steps, node, unit
    elif isinstance(node, dict):
        holders = (node, node.get("meta"), node.get("metadata"))
        stated = [
            holder["unit"]
            for holder in holders
            if isinstance(holder, dict) and isinstance(holder.get("unit"), str)
        ]
        for key, inner in node.items():
            yield from _numbers(inner, (*steps, key), stated[0] if stated else unit, seen)
    elif isinstance(node, list):
        names = Counter(map(entry_name, node))
        for position, inner in enumerate(node):
            step = "=".join(name) if (name := entry_name(inner)) and names[name] == 1 else position
            yield from _numbers(inner, (*steps, step), unit, seen)


def _with_placeholders(steps: Steps, theirs: TheirQubits) -> tuple[Steps, tuple[str, ...]]:
    """The path, with a placeholder for the first qubit or pair that it names; and those qubits."""
    depth = len(theirs.table)
    if steps[:-2] == theirs.table and steps[-2:-1] and steps[-2] in theirs.columns:
        return (*steps[:-1], "{qubit}"), (str(steps[-1]),)
    if theirs.by_position and not theirs.columns:
        if steps[:depth] != theirs.table or len(steps) == depth:
            return steps, ()
        return (*theirs.table, "{qubit}", *steps[depth + 1 :]), (str(steps[depth]),)
    one = "|".join(map(re.escape, sorted(theirs.names, key=len, reverse=True)))
    # A bare number is a qubit only at the start of a key, or of a tuple.
    start = r"(?:^|(?<=[=(\[]))" if theirs.names[0].isdecimal() else r"(?<![^\W_])"
    pattern = rf"{start}({one})(?:([-_:, ]{{0,2}})({one})|-([0-9]+))?(?:(?![^\W_])|(?<=[0-9])(?![0-9]))"
    for depth, step in enumerate(steps):
        if not (isinstance(step, str) and (match := re.search(pattern, step))):
            continue
        if match[4]:  # as in q1-2, which no placeholder can spell
            return steps, (match[1], match[1].rstrip("0123456789") + match[4])
        if match[3] and not match[2] and match[1].isdecimal():
            continue
        word = f"{{first}}{match[2]}{{second}}" if match[3] else "{qubit}"
        path = (*steps[:depth], step[: match.start()] + word + step[match.end() :], *steps[depth + 1 :])
        return path, (match[1], match[3]) if match[3] else (match[1],)
    return steps, ()


def _entries(paths: dict[Steps, list[_Found]], left_out: dict[str, list[str]]) -> Iterator[str]:
    def facts(path: Steps) -> tuple[str, str, list[float]]:
        key = _name(path, paths[path][0].qubits).rpartition(".")[2]
        return key, paths[path][0].unit, [each.number.value for each in paths[path]]

    units = {frequency_unit(*each) for each in map(facts, paths) if kind_of(*each[:2]) == "frequency"} - {""}
    usual_hertz = units.pop() if len(units) == 1 else ""
    proposed: dict[Steps, tuple[str, Guess]] = {}
    taken: set[tuple[str, frozenset[str]]] = set()
    for path, found in paths.items():
        kind, owners = kind_of(*facts(path)[:2]), [frozenset(each.qubits) for each in found]
        name = _name(path, found[0].qubits) or kind or "value"
        if any((name, owner) in taken for owner in owners):
            name = _name(path, found[0].qubits, numbered=True)
        if not kind:
            left_out["their names are not those of a frequency, amplitude, phase or offset"].append(name)
        elif (size := guess(kind, *facts(path), usual_hertz)) is None:
            left_out["their units cannot be told"].append(name)
        elif any((name, owner) in taken for owner in owners):
            left_out["another entry has the same name"].append(name)
        else:
            taken.update((name, owner) for owner in owners)
            proposed[path] = name, size
    values = {path: {each.qubits: each.number.value for each in paths[path]} for path in proposed}
    for path, followers in families(values, proposed).items():
        yield _entry(path, *proposed[path], paths[path], followers)


def _name(path: Steps, qubits: tuple[str, ...] = (), *, numbered: bool = False) -> str:
    """From the keys that say something. One that names the `qubits` in a way of its own is left out."""
    is_literal = bool(qubits) and not any("{" in str(step) for step in path)
    steps = [
        str(s) for s in path if (numbered or isinstance(s, str)) and not (is_literal and qubits[0] in str(s))
    ]
    steps = [re.sub(r"^(name|id)=|\{first\}.{0,2}\{second\}|\{qubit\}", "", step) for step in steps]
    words = [word.strip("_") for step in steps for word in re.findall(r"[^\W_][\w-]*|(?<!\w)-\w+", step)]
    return ".".join(word for word in words if not _MEANINGLESS.fullmatch(word))[-150:]


def _entry(path: Steps, name: str, size: Guess, found: list[_Found], followers: dict[Steps, float]) -> str:
    keys: dict[str, Any] = {"each": "qubit" if len(found[0].qubits) == 1 else "pair", "name": name}
    if keys["each"] == "qubit":
        keys["qubits"] = [each.qubits[0] for each in found]
    else:  # a file may hold a gate in both directions
        keys["pairs"] = list({frozenset(each.qubits): each.qubits for each in reversed(found)}.values())[::-1]
    keys |= {"unit": size.unit} if size.unit else {}
    values, reach = [each.number.value for each in found], float(f"{_RANGE * size.scale:.1g}")
    keys |= {"path": path, "scale": size.scale, "range": reach}
    keys |= {"bounds": size.bounds} if size.bounds else {}
    keys |= {"periodic": True} if size.kind == "phase" else {}
    keys |= {"hides_errors": True} if can_hide_errors(" ".join(map(str, path))) else {}
    if size.scale >= 1 and all(each.number.whole for each in found):
        keys["resolution"] = 1
    lines = "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
    also = "".join(
        f"  {{ path = {_toml(other)}, factor = {factor} }},\n" for other, factor in followers.items()
    )
    lines += f"also = [  # the file has these in fixed ratios to it\n{also}]\n" if also else ""
    return f"\n[[parameter]]  # now {listing((f'{value:.10g}' for value in values), 4)}\n{lines}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
