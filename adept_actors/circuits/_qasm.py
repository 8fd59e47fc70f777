"""Reads OpenQASM 2 and 3 into a Qiskit circuit."""

import re
from pathlib import Path
from typing import Any

from adept_actors._imports import extra
from adept_actors._text import read_text
from adept_actors.circuits._qasm_size import refuse_if_large
from adept_actors.errors import TopologyError

MAX_QASM_CHARACTERS = {2: 16_000_000, 3: 1_000_000}  # the parser of version 3 is written in Python
_MOST_INCLUDES = 100

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_INCLUDE = re.compile(r'\binclude\s*"([^"\n]{1,200})"\s*;')
_DECLARATION = re.compile(r"\b(?:gate|opaque)\s+(\w+)")
_WAY_OUT = "\n    Qiskit reads only part of the language: no def, and no variables but bits and constants."
_DIALECTS = {
    r"hqslib": "Quantinuum's dialect. Read it with pytket, and give load_topology the result of tk_to_qiskit.",
    r"#pragma braket|\bcnot\b": "Amazon Braket's dialect. Convert it with to_qiskit of qiskit-braket-provider.",
}


def read_qasm(text: str, folder: Path, origin: str) -> Any:
    if not (bare := _bare(text)).strip():
        raise TopologyError(f"{origin}: is empty.")
    version = 2 if re.search(r"\bOPENQASM\s+2|qelib1\.inc", bare) else 3
    if version == 2:  # so that the limits hold for included files too
        bare = _INCLUDE.sub(lambda line: _included(line, folder), bare, count=_MOST_INCLUDES)
    if max(len(text), len(bare)) > MAX_QASM_CHARACTERS[version]:
        raise TopologyError(
            f"{origin}: is longer than the limit of {MAX_QASM_CHARACTERS[version]:,} characters for OpenQASM {version}."
        )
    gate_sizes = refuse_if_large(bare, origin)
    qasm2 = extra("qiskit.qasm2", "qiskit", origin)
    importer = extra("qiskit_qasm3_import", "qiskit", origin) if version == 3 else None
    try:
        if importer:
            tree = extra("openqasm3", "qiskit", origin).parse(_without_ibms_names(bare))
            from adept_actors.circuits._qasm3 import Unroller

            return importer.convert(Unroller(gate_sizes).plain(tree, {}))
        # Qiskit puts its own gate in place of one that the file declares, and after an opaque one mixes up the rest.
        declared = set(_DECLARATION.findall(bare))
        known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in declared]
        return qasm2.loads(bare, include_path=[], custom_instructions=known)
    except Exception as error:  # the parsers share no base class
        reason = _reason(error)
        advice = next(
            (f"\n    It may be in {name}" for mark, name in _DIALECTS.items() if re.search(mark, bare)),
            _WAY_OUT if importer and "support" in reason else "",
        )
        raise TopologyError(
            f"{origin}: Qiskit cannot read it as OpenQASM {version}: {reason}{advice}"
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
        r"((?:=\s*measure|[;{}]\s*reset)(?=_))_\w+(?= +[\w$])",
        lambda use: use[0] if use[0].lstrip("=;{} \t\n") in declared else use[1],
        text,
    )


def _reason(error: BaseException) -> str:
    # The parser of version 3 gives a syntax error no text, and keeps the place in its cause.
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return f'line {token.line}: "{token.text[:40]}" is not expected here.'
    text = str(getattr(error, "message", error)).partition("\n")[0][:200] or type(error).__name__
    return re.sub(r"^(?:<input>:|L)?(\d+)(?:,|:C)\d+:", r"line \1:", text)
