"""Turns a circuit, in a file or as an object, into stim text with detectors."""

import re
import sys
from pathlib import Path

import stim

from adept_actors._text import read_text
from adept_actors.circuits._annotation import with_detectors
from adept_actors.circuits._cirq import from_cirq, read_cirq_json
from adept_actors.circuits._qasm import read_qasm
from adept_actors.circuits._qiskit import from_qiskit
from adept_actors.errors import TopologyError

_QASM_SUFFIXES = (".qasm", ".qasm2", ".qasm3")
_DETECTOR = re.compile(r"(?im)^(?:[^#\n]*[{}])?[ \t]*DETECTOR\b")


def is_circuit(source: object) -> bool:
    """Whether this object, or the file at this path, is a bare circuit."""
    if isinstance(source, Path):
        return source.suffix.lower() in (".stim", ".json", *_QASM_SUFFIXES)
    return isinstance(source, stim.Circuit) or _is_qiskit(source) or _is_cirq(source)


def stim_text(source: object, origin: str) -> str:
    """`source` is a circuit or the `Path` of one, and `origin` names it in messages."""
    if isinstance(source, Path):
        suffix, text = source.suffix.lower(), read_text(source, TopologyError)
        if suffix in _QASM_SUFFIXES:
            source = read_qasm(text, source.parent, origin)
        else:
            source = read_cirq_json(text, origin) if suffix == ".json" else text
    if _is_qiskit(source):
        source = from_qiskit(source, origin)
    elif _is_cirq(source):
        source = from_cirq(source, origin)
    text = str(source)
    return text if _DETECTOR.search(text) else with_detectors(text, origin)


# Whoever holds such an object has imported its library, so nobody else waits for that import.
def _is_qiskit(source: object) -> bool:
    return isinstance(source, getattr(sys.modules.get("qiskit"), "QuantumCircuit", ()))


def _is_cirq(source: object) -> bool:
    return isinstance(source, getattr(sys.modules.get("cirq"), "AbstractCircuit", ()))
