"""The run folder's format. docs/reference/run-folder.md describes it; a change needs a new version and a migration."""

import dataclasses
import importlib.metadata
import json
import platform
import zlib
from pathlib import Path
from typing import Any

from adept_actors import _codec
from adept_actors.circuits import Code, Codes
from adept_actors.topology import LoadedTopology, Parameter, assemble

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"ADPT")
DATABASE = "run.sqlite"
GROUPING = "grouping "
"""Followed by a number, it names the snapshot of one grouping."""

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE about (key TEXT PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE snapshots (name TEXT PRIMARY KEY, msgpack BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE history (bucket INTEGER PRIMARY KEY, msgpack BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE alarms (
    number INTEGER PRIMARY KEY, kind TEXT, setting_id INTEGER, message TEXT, checks TEXT, parameters TEXT,
    suspects TEXT
);
"""
TABLES_OF_FORMAT_3 = (
    "journal (number INTEGER PRIMARY KEY, time REAL, setting_id INTEGER, kind TEXT, message TEXT, topic TEXT)",
    "marks (setting_id INTEGER PRIMARY KEY, time REAL, msgpack BLOB NOT NULL, crc INTEGER NOT NULL)",
)


def with_checksum(data: bytes) -> tuple[bytes, int]:
    return data, zlib.crc32(data)


def sealed_json(value: object) -> tuple[str, int]:
    text = json.dumps(value, default=lambda v: v.item() if hasattr(v, "item") else type(v).__name__)
    return text, zlib.crc32(text.encode())


def unsealed(data: bytes | str, crc: int) -> Any:
    if zlib.crc32(data.encode() if isinstance(data, str) else data) != crc:
        raise ValueError("a record fails its checksum")
    return json.loads(data) if isinstance(data, str) else _codec.unpack(data)


def versions() -> dict[str, str]:
    names = ("adept-actors", "stim", "numpy", "scipy", "trio", "msgpack")
    return {"python": platform.python_version(), **{name: importlib.metadata.version(name) for name in names}}


def topology_record(topology: LoadedTopology) -> dict[str, Any]:
    codes = topology.codes
    return {
        "name": topology.name,
        "cycle_time_ns": topology.cycle_time_ns,
        "checks": topology.checks,
        "parameters": [{key: getattr(p, key) for key in Parameter.__slots__} for p in topology.parameters],
        "tables": topology.document,
        "circuit": topology.code and topology.code.text,
        **({"circuits": [own.text for own in codes.each]} if codes and len(codes.each) > 1 else {}),
        "files": topology.files,
        "calibration_file": str(source)
        if (source := topology.calibration and topology.calibration.source)
        else None,
    }


def parameters_from(record: dict[str, Any]) -> tuple[Parameter, ...]:
    return tuple(
        Parameter(**{key: tuple(value) if isinstance(value, list) else value for key, value in p.items()})  # type: ignore[arg-type]
        for p in record["parameters"]
    )


def circuit_texts(record: dict[str, Any]) -> list[str]:
    return list(record.get("circuits") or filter(None, [record["circuit"]]))


def topology_from(record: dict[str, Any], origin: str) -> LoadedTopology:
    texts = circuit_texts(record)
    code = Codes([Code(text, origin) for text in texts]) if texts else None
    source = record.get("calibration_file")
    topology = assemble(record["tables"], origin, code, record["files"], source and Path(source))
    return dataclasses.replace(topology, name=record["name"], parameters=parameters_from(record))
