"""Turns a circuit, in a file or as an object, into stim text."""

from pathlib import Path

import stim

from adept_actors._text import read_text
from adept_actors.errors import TopologyError


def is_circuit(source: object) -> bool:
    """Whether this object, or the file at this path, is a bare circuit."""
    return source.suffix.lower() == ".stim" if isinstance(source, Path) else isinstance(source, stim.Circuit)


def stim_text(source: object, origin: str) -> str:
    """`source` is a circuit or the `Path` of one, and `origin` names it in messages."""
    return read_text(source, TopologyError) if isinstance(source, Path) else str(source)
