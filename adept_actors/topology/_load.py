"""Finds, reads and assembles a topology."""

import dataclasses
import json
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import stim

from adept_actors._checked import whole_number
from adept_actors._text import hint, read_exactly, read_text
from adept_actors.circuits import FAMILIES, Code, Codes, is_circuit, stim_text
from adept_actors.errors import TopologyError
from adept_actors.topology._calibration import Calibration, shared_through_anchor
from adept_actors.topology._entries import Entries
from adept_actors.topology._format_1 import read_format_1
from adept_actors.topology._ignored import ignored_keys
from adept_actors.topology._parameter import refuse_start_outside_bounds
from adept_actors.topology._qubits import QubitNames
from adept_actors.topology._schema import FORMAT, CodeTable, TopologyFile
from adept_actors.topology._templates import Templates, checked_parameter, derive_footprints
from adept_actors.topology._toml import MAX_TOML_NESTING, parse_toml
from adept_actors.topology._topology import LoadedTopology, select
from adept_actors.topology._validation import validate


def load_topology(
    source: str | os.PathLike[str] | stim.Circuit | Mapping[str, Any], *, distance: int | None = None
) -> LoadedTopology:
    """Reads the description of a chip, and returns it as a `Topology`.

    Args:
        source: The path of a TOML file, the name of a shipped topology, or a dict with the tables of a topology file.
            Files that a dict names are looked for from the current folder. Or a bare circuit: a `stim.Circuit`, a
            Qiskit `QuantumCircuit`, a `cirq.Circuit`, or the path of a `.stim`, `.qasm` or Cirq `.json` file. If it has
            no detectors, they are found.
        distance: Replaces the distance of a topology that has a `family`.

    Raises:
        TopologyError: The topology cannot be used. The message names the file, the place and the cause.
    """
    if not isinstance(source, os.PathLike) and is_circuit(source):
        return _from_circuit(source, "circuit", distance, "the circuit")
    if isinstance(source, Mapping):
        origin = "the topology"
        return _from_tables({"name": "topology", **_plain(source, origin)}, distance, origin, Path(), ())
    if not isinstance(source, str | os.PathLike):
        raise TopologyError(
            f"a topology is a path, a shipped name, a dict or a circuit of stim, Qiskit or Cirq, not {source!r:.60}."
        )
    path, origin = find(source), os.fspath(source)
    if not is_circuit(path):
        text = read_text(path, TopologyError)
        return _from_tables(
            {"name": path.stem, **parse_toml(text, origin)}, distance, origin, path.parent, (path,)
        )
    return dataclasses.replace(_from_circuit(path, path.stem, distance, origin), sources=(path,))


def _from_circuit(source: object, name: str, distance: int | None, origin: str) -> LoadedTopology:
    code = Code(stim_text(source, origin), origin)
    document = {"format": FORMAT, "name": name, "code": {"circuit": f"{name}.stim"}}
    return assemble(_at_distance(document, distance, origin), origin, Codes([code]))


def _from_tables(
    document: dict[str, Any], distance: int | None, origin: str, folder: Path, sources: tuple[Path, ...]
) -> LoadedTopology:
    document = _at_distance(document, distance, origin)
    file = validate(document, origin)
    if file.code.noise >= 0.5:
        raise TopologyError(
            f"{origin}: [code]: noise = {file.code.noise} is the chance of an error at each step, so every check "
            "would fire at random.\n    Real chips have 0.001 to 0.01. To set ζ itself, use floor in [simulation]."
        )
    named = [*(drift.file for drift in file.simulation.drift), *(entry.table for entry in file.parameter)]
    paths = {name: beside(folder, name) for name in named if name}
    files = {name: read_text(path, TopologyError) for name, path in paths.items()}
    source = None
    if file.calibration:
        source = paths[file.calibration.file] = beside(folder, file.calibration.file)
        files[file.calibration.file] = read_exactly(source, TopologyError)
    topology = _assemble(file, document, origin, _read_circuits(file.code, folder, origin), files, source)
    _refuse_shared_numbers(topology)
    circuit = [beside(folder, each) for each in _circuit_files(file.code)]
    return dataclasses.replace(topology, sources=(*sources, *circuit, *paths.values()))


def _refuse_shared_numbers(topology: LoadedTopology) -> None:
    """Not for a stored run, which must still open."""
    if (calibration := topology.calibration) is None:
        return
    for parameter in topology.parameters:
        for slot in calibration.slots.get(parameter.name, ()) if parameter.tune else ():
            if cause := shared_through_anchor(calibration.first, slot.first.number):
                raise TopologyError(
                    f'{topology.origin}: parameter "{parameter.name}" cannot be tuned at '
                    f"{json.dumps(slot.steps, ensure_ascii=False)} in {slot.first.number.file}.\n    {cause}"
                )


def assemble(
    document: Mapping[str, Any],
    origin: str,
    code: Codes | None,
    files: Mapping[str, str] | None = None,
    source: Path | None = None,
) -> LoadedTopology:
    """A topology from tables that are already read, and the circuit and the files that they name.

    `source` is where the calibration file lies.
    """
    return _assemble(validate(document, origin), document, origin, code, files or {}, source)


def _assemble(
    file: TopologyFile,
    document: Mapping[str, Any],
    origin: str,
    code: Codes | None,
    files: Mapping[str, str],
    source: Path | None,
) -> LoadedTopology:
    traps = list(ignored_keys(file))
    if traps and file.format > 1:
        raise TopologyError(f"{origin}: {traps[0]}")
    code = code or _family_circuit(file.code, origin)
    names = QubitNames(file.code.qubit_names, code, origin)
    code = code.named(names.given) if code and names.given else code
    checks = code.checks if code else tuple(file.code.checks or ())
    for name, count in Counter(checks).items():
        if count > 1:
            raise TopologyError(f'{origin}: duplicate name: [code] lists the check "{name}" twice.')
    index = {name: number for number, name in enumerate(checks)}
    watched = select(index, file.code.watch_only, f"{origin}: [code] watch_only", TopologyError, "check")
    calibration = Calibration(file.calibration.file, files, source) if file.calibration else None
    entries = Entries(templates := Templates(code, names), calibration, file.format)
    if file.format == 1:
        fields, channels, more = read_format_1(file.parameter, templates, origin)
        traps += more
    else:
        entries.read(file.parameter, files, origin)
        fields, channels = entries.fields, entries.channels
        traps += entries.warnings()
    if not fields:
        raise TopologyError(f"{origin}: has no parameters. Add a [[parameter]] table.")
    derived = derive_footprints(code, channels, fields, set(watched)) if code else []
    if derived and (unplaced := [name for name, field in fields.items() if "checks" not in field]):
        raise TopologyError(
            f'{origin}: parameter "{unplaced[0]}" needs "qubits" or "checks", since a sweep cannot find footprints '
            "in several circuits."
        )
    known = dict.fromkeys(checks)
    parameters = [
        checked_parameter(n, field, known, entries.origins.get(n, origin)) for n, field in fields.items()
    ]
    for parameter in parameters:
        # A value of the lab's file is judged when a run begins. One that carries on need not take it.
        if not (calibration and parameter.name in calibration.slots):
            refuse_start_outside_bounds(parameter, entries.origins.get(parameter.name, origin))
    return LoadedTopology(
        name=file.name or origin,
        cycle_time_ns=float(file.cycle_time_ns),
        checks=checks,
        parameters=tuple(parameters),
        origin=origin,
        crosstalk_distance=file.code.crosstalk_distance,
        circuits=tuple(file.code.circuits or ()),
        codes=code,
        derived=derived,
        channels=channels,
        document=document,
        files={**files, **(calibration.texts if calibration else {})},
        ranges=entries.ranges,
        qubit_names=names,
        calibration=calibration,
        traps=tuple(traps),
    )


def with_trace(topology: LoadedTopology, path: Path) -> LoadedTopology:
    """The same chip, whose only drift is the one in this CSV file."""
    before = topology.document.get("simulation", {})
    traces = {drift.get("file") for drift in before.get("drift", ())}
    files = {name: text for name, text in topology.files.items() if name not in traces}
    name = path.name if path.name not in files else f"drift/{path.name}"
    document = {**topology.document, "simulation": {**before, "drift": [{"kind": "trace", "file": name}]}}
    return dataclasses.replace(
        topology, document=document, files={**files, name: read_text(path)}, sources=(*topology.sources, path)
    )


def beside(folder: Path, name: str) -> Path:
    return folder / name.strip().replace("\\", "/")


def _plain(value: Any, origin: str, depth: int = 0) -> Any:
    """A copy that holds only what a TOML file could, so that a run folder can store it."""
    if depth > MAX_TOML_NESTING:
        raise TopologyError(f"{origin}: is nested past the limit of {MAX_TOML_NESTING}.")
    if isinstance(value, Mapping):
        return {str(key): _plain(each, origin, depth + 1) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(each, origin, depth + 1) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def shipped() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "_shipped"
    if not folder.is_dir():  # a checkout keeps them at its top level
        folder = package.parent / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    names = shipped()
    if isinstance(source, str) and source in names and not os.path.isfile(path):
        return names[source]
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise TopologyError(f"{source}: no such file or shipped topology.{hint(str(source), names)}")
    return path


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


def _circuit_files(table: CodeTable) -> list[str]:
    if table.circuits:
        return list(table.circuits.values())
    return [] if table.circuit is None else [table.circuit]


def _read_circuits(table: CodeTable, folder: Path, origin: str) -> Codes | None:
    given = [key for key in ("circuit", "circuits", "family", "checks") if getattr(table, key) is not None]
    if len(given) != 1:
        raise TopologyError(
            f'{origin}: [code] takes exactly one of "circuit", "circuits", "family" and "checks".\n'
            f"    given: {', '.join(given) or 'none'}"
        )
    stray = sorted(table.model_fields_set & {"distance", "rounds", "noise"})
    if stray and table.family is None:
        raise TopologyError(f'{origin}: [code]: "{stray[0]}" goes with "family".')
    each = [_read_circuit(name, folder, origin) for name in _circuit_files(table)]
    return Codes(each) if each else None


def _read_circuit(name: str, folder: Path, origin: str) -> Code:
    circuit = beside(folder, name)
    if not os.path.exists(circuit):
        advice = "" if name.isprintable() else "\n    In TOML, a backslash begins an escape. Write / instead."
        raise TopologyError(
            f"{origin}: [code] names a circuit that does not exist.\n    circuit: {circuit}{advice}"
        )
    return Code(stim_text(circuit, str(circuit)), str(circuit))


def _family_circuit(table: CodeTable, origin: str) -> Codes | None:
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
    return Codes([Code(circuit(distance, table.rounds, table.noise), origin)])
