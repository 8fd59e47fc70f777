"""Topology files that the program writes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import tomlkit

from adept_actors._text import read_text
from adept_actors.circuits import is_circuit
from adept_actors.topology._load import beside, find
from adept_actors.topology._schema import FORMAT
from adept_actors.topology._templates import DEFAULT_TEMPLATES
from adept_actors.topology._topology import LoadedTopology

_ABOUT = {
    "qubit": "Each qubit's own gates, and its time between gates.",
    "pair": "Each coupled pair.",
    "measurement": "Each measurement.",
}
_TEMPLATE = """
# {about}
[[parameter]]
name = "{name}"
each = "{each}"
unit = ""
initial = 0.0
bounds = [-20.0, 20.0]
scale = 1.0  # a change that raises zeta by about a tenth
# max_step = 3.0  # the largest change from one setting to the next
"""
_HIDES_ERRORS = "hides_errors = true  # so it is tuned only while logical results come\n"
_STARTER = """\
# Check this file with `adept check`. `adept schema` prints a JSON Schema for your editor.
format = {format}
name = {name}
cycle_time_ns = 1000  # the length of one round

[code]
circuit = {circuit}
# qubit_names = {{ 0 = "D1", 1 = "Z1" }}  # your names, for parameters, checks and alarms
# crosstalk_distance = 1  # checks left free between groupings that probe at once
{templates}
# To change single parameters, give a name or a glob, and no `each`.
# [[parameter]]
# name = "{example}"
# tune = false

# What only a simulation knows.
[simulation]
detune = 0.0  # how far each optimum starts from `initial`, in scales
"""


def starter(topology: LoadedTopology, circuit: Path, target: Path) -> str:
    """A commented file with the parameters of the bare circuit."""
    endings = {parameter.name.rpartition(".")[2] for parameter in topology.parameters}
    templates = (t for t in DEFAULT_TEMPLATES if t.name in endings)
    return _STARTER.format(
        format=FORMAT,
        name=tomlkit.item(topology.name).as_string(),
        circuit=tomlkit.item(relative(circuit, target)).as_string(),
        templates="".join(
            _TEMPLATE.format(about=_ABOUT[t.each or ""], name=t.name, each=t.each)
            + (_HIDES_ERRORS if t.each == "measurement" else "")
            for t in templates
        ),
        example=topology.parameters[0].name,
    )


def with_footprints(
    source: str, topology: LoadedTopology, footprints: Mapping[str, Sequence[str]], target: Path
) -> str:
    """The file `source`, comments and all, as it should stand at `target` with these footprints."""
    path = find(source)
    bare = is_circuit(path)
    document = tomlkit.parse(starter(topology, path, target) if bare else read_text(path))
    code = topology.document["code"]
    if "distance" in code:
        document["code"]["distance"] = code["distance"]
    naming_files = [
        (document["code"], "circuit"),
        (document.get("calibration", {}), "file"),
        *((entry, "table") for entry in document.get("parameter", [])),
        *((entry, "file") for entry in document.get("simulation", {}).get("drift", [])),
    ]
    for table, key in () if bare else naming_files:
        if key in table:
            table[key] = relative(beside(path.parent, table[key]), target)
    left = dict(footprints)
    entries = document.get("parameter", [])
    for entry in entries:
        if "each" not in entry and entry.get("name", "").strip() in left:
            entry["checks"] = list(left.pop(entry["name"].strip()))
    added = [{"name": name, "checks": list(checks)} for name, checks in left.items()]
    if isinstance(entries, tomlkit.items.Array):  # written inline, which no [[parameter]] may follow
        entries.extend(added)
        added = []
    found = f"\n# Found by sweeping.\n{tomlkit.dumps({'parameter': added})}" if added else ""
    return f"{tomlkit.dumps(document).rstrip()}\n{found}"


def relative(file: Path, target: Path) -> str:
    """How a topology file at `target` names `file`."""
    try:
        return Path(os.path.relpath(file.resolve(), target.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
