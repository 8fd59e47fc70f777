"""The run folder's format. docs/reference/run-folder.md describes it; a change needs a new version and a migration."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import platform
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from adept_actors import _codec
from adept_actors.circuits import Code, Codes
from adept_actors.topology import LoadedTopology, Parameter, assemble

FORMAT, LEDGER_FORMAT = 4, 2
APPLICATION_ID = int.from_bytes(b"ADPT")
DATABASE, LEDGER = "run.sqlite", "ledger.sqlite"
GROUPING = "grouping "
"""Followed by a number, it names the cached state of one grouping."""

_SEALED = "msgpack BLOB NOT NULL, crc INTEGER NOT NULL"
TABLES = {
    "about": "key TEXT PRIMARY KEY, json TEXT NOT NULL, crc INTEGER NOT NULL",
    "snapshots": f"name TEXT PRIMARY KEY, {_SEALED}",
    "history": f"bucket INTEGER PRIMARY KEY, {_SEALED}",
    "alarms": "number INTEGER PRIMARY KEY, kind TEXT, setting_id INTEGER, message TEXT, checks TEXT, parameters TEXT, "
    "suspects TEXT",
    "journal": "number INTEGER PRIMARY KEY, time REAL, setting_id INTEGER, kind TEXT, message TEXT, topic TEXT",
    "marks": f"setting_id INTEGER PRIMARY KEY, time REAL, {_SEALED}, lab_values TEXT",
    "lab_values": f"key TEXT PRIMARY KEY, {_SEALED}",
    "optimizers": f"parameters TEXT PRIMARY KEY, {_SEALED}",
    "cache": f"name TEXT PRIMARY KEY, {_SEALED}",
}


@functools.cache
def release() -> str:
    """It owns the cache. Any change to the source makes another, so inner state may change at any time."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return f"{versions()['adept-actors']}+{source[:16]}"


def with_checksum(data: bytes) -> tuple[bytes, int]:
    return data, zlib.crc32(data)


def sealed_json(value: object) -> tuple[str, int]:
    text = json.dumps(value, default=lambda v: v.item() if hasattr(v, "item") else type(v).__name__)
    return text, zlib.crc32(text.encode())


def unsealed(data: bytes | str, crc: int, read: Callable[[bytes], Any] = _codec.unpack) -> Any:
    if zlib.crc32(data.encode() if isinstance(data, str) else data) != crc:
        raise ValueError("a record fails its checksum")
    return json.loads(data) if isinstance(data, str) else read(data)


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
        **({"circuits": [each.text for each in codes.each]} if codes and len(codes.each) > 1 else {}),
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
    source = record["calibration_file"]
    topology = assemble(record["tables"], origin, code, record["files"], source and Path(source))
    return dataclasses.replace(topology, name=record["name"], parameters=parameters_from(record))
