"""Finds, reads and assembles a topology."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import stim

from adept_actors._text import read_text
from adept_actors.errors import TopologyError, _hint
from adept_actors.topology._code import Code
from adept_actors.topology._model import Topology
from adept_actors.topology._schema import FORMAT, TopologyFile, validate
from adept_actors.topology._templates import build_parameters

MAX_TOML_NESTING = 20

_TOML_TEXT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*')


def load_topology(source: str | os.PathLike[str] | stim.Circuit) -> Topology:
    """Reads a TOML file, a bare `.stim` file, a `stim.Circuit`, or the shipped topology of that name.

    Raises `TopologyError`, which names the file, the place and the cause.
    """
    if isinstance(source, stim.Circuit):
        return assemble(_bare("circuit"), "the circuit", Code(str(source), "the circuit"))
    if not isinstance(source, str | os.PathLike):
        raise TopologyError(f"a topology is a path, a shipped name or a stim.Circuit, not {source!r}.")
    path = _find(source)
    origin = os.fspath(source)
    text = read_text(path, TopologyError)
    if path.suffix.lower() == ".stim":
        return assemble(_bare(path.stem), origin, Code(text, origin))
    document = {"name": path.stem, **_parse_toml(text, origin)}
    file = validate(document, origin)
    return _assemble(file, document, origin, _code(file, path, origin))


def assemble(document: Mapping[str, Any], origin: str, code: Code | None) -> Topology:
    """A topology from tables that are already read, and the circuit that they name."""
    return _assemble(validate(document, origin), document, origin, code)


def shipped() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "_shipped"
    if not folder.is_dir():  # a checkout keeps them at its top level
        folder = package.parent / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _bare(name: str) -> dict[str, Any]:
    return {"format": FORMAT, "name": name, "code": {"circuit": f"{name}.stim"}}


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    names = shipped()
    if isinstance(source, str) and source in names and not os.path.isfile(path):
        return names[source]
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise TopologyError(f"{source}: no such file or shipped topology.{_hint(str(source), names)}")
    return path


def _parse_toml(text: str, origin: str) -> dict[str, Any]:
    bare = _TOML_TEXT.sub("", text)
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if bracket.group() in "[{" else -1
        if depth > MAX_TOML_NESTING:
            line = bare.count("\n", 0, bracket.start()) + 1
            raise TopologyError(f"{origin}, line {line}: is nested past the limit of {MAX_TOML_NESTING}.")
    # The parser's time grows with the square of a dotted key's length.
    if dotted := re.search(rf"(?m)^(?:[^.,=\n]*\.){{{MAX_TOML_NESTING}}}", bare):
        line = bare.count("\n", 0, dotted.start()) + 1
        raise TopologyError(f"{origin}, line {line}: is nested past the limit of {MAX_TOML_NESTING}.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(at.group(1)) - 1].strip()[:80] if at else ""
        detail = f"\n    line: {shown}" if shown else ""
        if set(shown) & set("“”‘’"):
            detail += "\n    Use straight quotes."
        raise TopologyError(f"{origin}: is not valid TOML: {error}.{detail}") from None


def _code(file: TopologyFile, path: Path, origin: str) -> Code | None:
    table = file.code
    given = [key for key in ("circuit", "checks") if getattr(table, key) is not None]
    if len(given) != 1:
        raise TopologyError(
            f'{origin}: [code] takes exactly one of "circuit" and "checks".\n'
            f"    given: {', '.join(given) or 'none'}"
        )
    if table.circuit is None:
        return None
    circuit = path.parent / table.circuit.replace("\\", "/")
    if not os.path.exists(circuit):
        raise TopologyError(f"{origin}: [code] names a circuit that does not exist.\n    circuit: {circuit}")
    return Code(read_text(circuit, TopologyError), str(circuit))


def _assemble(file: TopologyFile, document: Mapping[str, Any], origin: str, code: Code | None) -> Topology:
    checks = code.checks.names if code else tuple(file.code.checks or ())
    for name, count in Counter(checks).items():
        if count > 1:
            raise TopologyError(f'{origin}: duplicate name: [code] lists the check "{name}" twice.')
    parameters, channels = build_parameters(file.parameter, code, checks, origin)
    return Topology(
        name=file.name or origin,
        cycle_time_ns=float(file.cycle_time_ns),
        checks=checks,
        parameters=parameters,
        _origin=origin,
        _crosstalk_distance=file.code.crosstalk_distance,
        _code=code,
        _channels=channels,
        _document=document,
    )
