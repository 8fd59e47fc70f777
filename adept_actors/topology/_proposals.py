"""Proposes a topology file from a circuit and what a calibration file holds. Each size in it is a guess."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from adept_actors._text import listing, read_exactly
from adept_actors.circuits import Code
from adept_actors.errors import TopologyError
from adept_actors.topology._documents import Document, Number, Steps
from adept_actors.topology._schema import FORMAT
from adept_actors.topology._writing import relative

_QUBIT_TABLES = ("qubits", "single_qubit")  # of QUAM and of qibolab
_KINDS = {
    "frequency": re.compile(r"freq|detuning"),
    "amplitude": re.compile(r"amp|gain"),
    "phase": re.compile(r"(?<!relative_)phase"),
    "other": re.compile(r"beta|alpha|drag|offset|flux|bias"),
}
_MEANINGLESS = {
    "configs",
    "native_gates",
    "single_qubit",
    "two_qubit",
    "qubits",
    "operations",
    "envelope",
    "value",
}
_RANGE = 10  # scales
_HEAD = """\
# Proposed from {calibration}. Before you tune a chip with it:
#  - make sure that qubit_names says which of your qubits each index of the circuit is;
#  - delete the parameters that the circuit's gates do not use;
#  - correct each scale (a change that raises zeta by about a tenth) and range. They are guesses.
# Then run `adept check`.
format = {format}
cycle_time_ns = 1000  # the length of one round

[code]
circuit = {circuit}
qubit_names = {{ {names} }}

[calibration]
file = {calibration}
"""

Found = list[tuple[tuple[str, ...], Number]]
"""Numbers under one path, each with its qubits."""


def proposal(code: Code, circuit: Path, calibration: Path, target: Path) -> str:
    document = Document(read_exactly(calibration, TopologyError)[0], str(calibration))
    used = sorted({qubit for site in code.program.sites for qubit in site.qubits})
    theirs = _their_qubits(document.root)
    names = _assigned(theirs, used)
    coupled = {frozenset(map(names.get, site.qubits)) for site in code.program.sites if site.kind == "pair"}
    entries, left_out = {}, []
    for path, found in _by_path(document, theirs).items():
        found = [
            (qubits, number)
            for qubits, number in found
            if (qubits[0] in names.values() if len(qubits) == 1 else frozenset(qubits) in coupled)
        ]
        name = _name(path)
        kind = next(
            (kind for kind, words in _KINDS.items() if words.search(name.rpartition(".")[2].lower())), ""
        )
        if found and kind:
            key = name, len(found[0][0])
            name = name if key not in entries else _name(path, numbered=True)
            entries[name, key[1]] = _entry(name, path, kind, found)
        elif found:
            left_out.append(name)
    if not entries:
        raise TopologyError(
            f"{calibration}: holds no frequency, amplitude, phase or offset under the name of a qubit.\n"
            f"    taken for qubits: {listing(theirs) or 'nothing'}\n"
            '    Leave out --calibration, and give each parameter its "path" yourself.'
        )
    head = _HEAD.format(
        format=FORMAT,
        circuit=_toml(relative(circuit, target)),
        calibration=_toml(relative(calibration, target)),
        names=", ".join(f"{qubit} = {_toml(name)}" for qubit, name in names.items()),
    )
    rest = f"\n# Also in the file, and not proposed: {listing(map(_toml, dict.fromkeys(left_out)), 30)}\n"
    return head + "".join(entries.values()) + (rest if left_out else "")


def _their_qubits(root: Any) -> list[str]:
    """The keys of a table of qubits, or else how the keys of the largest table begin."""
    tables = list(_tables(root, ""))
    if named := [table for key, table in tables if key in _QUBIT_TABLES and table]:
        return list(named[0])
    largest = max((table for _, table in tables), key=len, default={})
    starts = dict.fromkeys(re.split(r"[./: ]|_(?=\D)", key)[0] for key in largest)
    pairs = {name for name in starts if "-" in name and all(part in starts for part in name.split("-"))}
    return [name for name in starts if name and name not in pairs]


def _tables(node: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, dict):
        yield key, node
        for inner, value in node.items():
            yield from _tables(value, inner)


def _assigned(theirs: Sequence[str], used: Sequence[int]) -> dict[int, str]:
    """By the number in each name, if that fits the circuit, and otherwise in order."""
    numbered = {int(match[1]): name for name in theirs if (match := re.fullmatch(r"[qQ]?([0-9]{1,9})", name))}
    if len(numbered) == len(theirs) and (numbered.keys() <= set(used) or set(used) <= numbered.keys()):
        return {qubit: numbered[qubit] for qubit in used if qubit in numbered}
    return dict(zip(used, theirs))


def _by_path(document: Document, theirs: Sequence[str]) -> dict[Steps, Found]:
    """Paths with a placeholder in place of the first qubit or pair that they name."""
    one = "|".join(map(re.escape, sorted(theirs, key=len, reverse=True)))
    named = re.compile(rf"(?<![^\W_])({one})(?:([-_])({one}))?(?![^\W_])")
    paths: dict[Steps, Found] = defaultdict(list)
    for steps, number in document.numbers() if theirs else ():
        for depth, step in enumerate(steps):
            if math.isfinite(number.value) and isinstance(step, str) and (match := named.match(step)):
                word = f"{{first}}{match[2]}{{second}}" if match[3] else "{qubit}"
                path = (*steps[:depth], word + step[match.end() :], *steps[depth + 1 :])
                paths[path].append(((match[1], match[3]) if match[3] else (match[1],), number))
                break
    return paths


def _name(path: Steps, *, numbered: bool = False) -> str:
    steps = [
        re.sub(r"\{first\}.\{second\}|\{qubit\}", "", str(s)) for s in path if numbered or isinstance(s, str)
    ]
    words = [word for step in steps for word in re.findall(r"[^\W_][\w-]*|(?<!\w)-\w+", step)]
    return ".".join(word for word in words if word not in _MEANINGLESS)[-150:] or "value"


def _entry(name: str, path: Steps, kind: str, found: Found) -> str:
    size = max(abs(number.value) for _, number in found)
    if kind == "frequency":  # about 200 kHz, in whichever unit makes the value a qubit's
        unit, scale = ("Hz", 2e5) if size > 1e6 else ("MHz", 0.2) if size > 20 else ("GHz", 2e-4)
    else:
        unit, scale = ("rad", 0.03) if kind == "phase" else ("", float(f"{size / 100 or 0.001:.1g}"))
    single = len(found[0][0]) == 1
    keys: dict[str, Any] = {"each": "qubit" if single else "pair", "name": name}
    keys["qubits" if single else "pairs"] = [qubits[0] if single else qubits for qubits, _ in found]
    if not single:  # a file may hold a gate in both directions
        keys["pairs"] = list({frozenset(pair): pair for pair in reversed(keys["pairs"])}.values())[::-1]
    keys |= {"unit": unit} if unit and size else {}
    keys |= {"path": path, "scale": scale, "range": float(f"{_RANGE * scale:.1g}")}
    if scale >= 1 and all(number.whole for _, number in found):
        keys["resolution"] = 1
    lines = "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
    return f"\n[[parameter]]  # now {listing((f'{number.value:.10g}' for _, number in found), 4)}\n{lines}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
