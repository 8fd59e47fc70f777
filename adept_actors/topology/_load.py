"""Finds, reads and assembles a topology."""

import dataclasses
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import stim

from adept_actors._checked import whole_number
from adept_actors._text import hint, read_text
from adept_actors.circuits import FAMILIES, Code
from adept_actors.errors import TopologyError
from adept_actors.topology._schema import FORMAT, CodeTable, validate
from adept_actors.topology._templates import build_parameters
from adept_actors.topology._topology import LoadedTopology, select

MAX_TOML_NESTING = 20

_TOML_TEXT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*')


def load_topology(
    source: str | os.PathLike[str] | stim.Circuit, *, distance: int | None = None
) -> LoadedTopology:
    """Reads a TOML file, a bare `.stim` file, a `stim.Circuit`, or the shipped topology of that name.

    `distance` replaces that of a topology with a `family`.
    Raises `TopologyError`, which names the file, the place and the cause.
    """
    if isinstance(source, stim.Circuit):
        document, origin, text = _bare("circuit"), "the circuit", str(source)
    elif isinstance(source, str | os.PathLike):
        path, origin = find(source), os.fspath(source)
        text = read_text(path, TopologyError)
        if path.suffix.lower() != ".stim":
            document = _at_distance({"name": path.stem, **_parse_toml(text, origin)}, distance, origin)
            file = validate(document, origin)
            traces = {
                drift.file: read_text(path.parent / drift.file.replace("\\", "/"), TopologyError)
                for drift in file.simulation.drift
                if drift.file
            }
            return assemble(document, origin, _read_circuit(file.code, path, origin), traces)
        document = _bare(path.stem)
    else:
        raise TopologyError(f"a topology is a path, a shipped name or a stim.Circuit, not {source!r}.")
    return assemble(_at_distance(document, distance, origin), origin, Code(text, origin))


def assemble(
    document: Mapping[str, Any], origin: str, code: Code | None, files: Mapping[str, str] | None = None
) -> LoadedTopology:
    """A topology from tables that are already read, and the circuit that they name."""
    file = validate(document, origin)
    code = code or _family_circuit(file.code, origin)
    checks = code.checks.names if code else tuple(file.code.checks or ())
    for name, count in Counter(checks).items():
        if count > 1:
            raise TopologyError(f'{origin}: duplicate name: [code] lists the check "{name}" twice.')
    index = {name: number for number, name in enumerate(checks)}
    watched = select(index, file.code.watch_only, f"{origin}: [code] watch_only", TopologyError, "check")
    parameters, channels = build_parameters(file.parameter, code, checks, set(watched), origin)
    return LoadedTopology(
        name=file.name or origin,
        cycle_time_ns=float(file.cycle_time_ns),
        checks=checks,
        parameters=parameters,
        origin=origin,
        crosstalk_distance=file.code.crosstalk_distance,
        code=code,
        channels=channels,
        document=document,
        files=files or {},
    )


def with_trace(topology: LoadedTopology, path: Path) -> LoadedTopology:
    """The same chip, whose only drift is the one in this CSV file."""
    simulation = {**topology.document.get("simulation", {}), "drift": [{"kind": "trace", "file": path.name}]}
    document = {**topology.document, "simulation": simulation}
    return dataclasses.replace(topology, document=document, files={path.name: read_text(path)})


def shipped() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "_shipped"
    if not folder.is_dir():  # a checkout keeps them at its top level
        folder = package.parent / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _bare(name: str) -> dict[str, Any]:
    return {"format": FORMAT, "name": name, "code": {"circuit": f"{name}.stim"}}


def find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    names = shipped()
    if isinstance(source, str) and source in names and not os.path.isfile(path):
        return names[source]
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise TopologyError(f"{source}: no such file or shipped topology.{hint(str(source), names)}")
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


def _at_distance(document: dict[str, Any], distance: int | None, origin: str) -> dict[str, Any]:
    if distance is None:
        return document
    if validate(document, origin).code.family is None:
        raise TopologyError(
            f"{origin}: a distance can be chosen only for a topology with a family in [code]."
        )
    return {
        **document,
        "code": {**document["code"], "distance": whole_number(distance, "the distance", error=TopologyError)},
    }


def _read_circuit(table: CodeTable, path: Path, origin: str) -> Code | None:
    given = [key for key in ("circuit", "family", "checks") if getattr(table, key) is not None]
    if len(given) != 1:
        raise TopologyError(
            f'{origin}: [code] takes exactly one of "circuit", "family" and "checks".\n'
            f"    given: {', '.join(given) or 'none'}"
        )
    stray = sorted(table.model_fields_set & {"distance", "rounds", "noise"})
    if stray and table.family is None:
        raise TopologyError(f'{origin}: [code]: "{stray[0]}" goes with "family".')
    if table.circuit is None:
        return None
    circuit = path.parent / table.circuit.replace("\\", "/")
    if not os.path.exists(circuit):
        raise TopologyError(f"{origin}: [code] names a circuit that does not exist.\n    circuit: {circuit}")
    return Code(read_text(circuit, TopologyError), str(circuit))


def _family_circuit(table: CodeTable, origin: str) -> Code | None:
    if table.family is None:
        return None
    distances, circuit = FAMILIES[table.family]
    distance = distances[0] if table.distance is None and len(distances) == 1 else table.distance
    if distance is None:
        raise TopologyError(f'{origin}: [code]: the key "distance" is missing.')
    if distance not in distances:
        odd = "an odd" if distances.step == 2 else "a"
        allowed = (
            f"{odd} distance from {distances[0]} to {distances[-1]}"
            if len(distances) > 1
            else f"distance {distances[0]} only"
        )
        raise TopologyError(f"{origin}: the {table.family} code has {allowed}, not {distance}.")
    return Code(circuit(distance, table.rounds, table.noise), origin)
