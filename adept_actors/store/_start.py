"""Where a run starts, if that is not at the topology's own values: at what another run learned."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import listing
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Floats
from adept_actors.store._format import circuit_texts
from adept_actors.store._ledger import FolderLedger
from adept_actors.store._reading import Stored, read_run
from adept_actors.topology import Ledger, LoadedTopology, is_estimate


class Start(NamedTuple):
    record: dict[str, Any]
    """`values` and `footprints`, by parameter name. The run folder keeps it, since they are the reference."""
    uncertainties: Floats
    curvatures: Floats
    alarms: list[Alarm]


def started(topology: LoadedTopology, record: dict[str, Any] | None) -> LoadedTopology:
    if not record:
        return topology
    changes: dict[int, dict[str, Any]] = {
        topology.index[n]: {"initial": x} for n, x in record["values"].items()
    }
    for name, checks in record["footprints"].items():
        changes.setdefault(topology.index[name], {})["checks"] = tuple(checks)
    return topology.changed(changes)


def learned_in(path: Path, topology: LoadedTopology) -> Start:
    """Parameters are matched by name. One that is frozen keeps the topology's value."""
    stored, count = read_run(path), len(topology.parameters)
    latest, old = stored.snapshots["latest"], {p.name: n for n, p in enumerate(stored.parameters)}
    if old.keys().isdisjoint(topology.index):
        raise InputError(
            f"{path}: has no parameter in common with {topology.name}.\n    it has: {listing(old)}"
        )
    # The signatures of another circuit are on other signals.
    same_circuit = len(topology.in_circuits) == 1 and circuit_texts(stored.about["topology"]) == (
        [topology.code.text] if topology.code else []
    )
    curvatures = stored.curvatures[: None if same_circuit else 2]
    newer = _newer_in_file(stored, topology)
    start = Start(
        {"values": {}, "footprints": {}, "from": str(path), "newer": newer},
        np.full(count, np.nan),
        np.zeros((len(curvatures), count)),
        [],
    )
    unmatched: dict[str, list[str]] = {
        "only in that run": [name for name in old if name not in topology.index]
    }
    swept, checks = _swept_footprints(stored), set(topology.checks)
    for index, parameter in enumerate(topology.parameters):
        name, before = parameter.name, old.get(parameter.name)
        if before is None or stored.parameters[before].unit != parameter.unit:
            unmatched.setdefault("new" if before is None else "in another unit", []).append(name)
            continue
        value, (low, high) = float(latest["estimates"][before]), parameter.bounds
        if parameter.periodic and not low <= value <= high:
            value = low + (value - low) % (high - low)
        if not parameter.tune:
            continue
        if name in newer:
            value = parameter.initial
        if not low <= value <= high:
            unmatched.setdefault("outside the new bounds, and so started at the bound", []).append(name)
        start.record["values"][name] = min(max(value, low), high)
        start.uncertainties[index] = np.nan if name in newer else latest["uncertainties"][before]
        if parameter.checks is None and swept.get(before) and checks.issuperset(swept[before]):
            start.record["footprints"][name] = swept[before]
        if stored.parameters[before].checks == parameter.checks:
            start.curvatures[:, index] = curvatures[:, before]
    if causes := [f"{cause}: {listing(names)}" for cause, names in unmatched.items() if names]:
        names = tuple(name for own in unmatched.values() for name in own)
        start.alarms.append(Alarm("unmatched", 0, f"not matched with {path}; {'; '.join(causes)}", (), names))
    return start


def _newer_in_file(stored: Stored, topology: LoadedTopology) -> list[str]:
    """The parameters whose values in the calibration file that run has neither read nor written."""
    calibration, chip = topology.calibration, stored.about["topology"]
    if not (calibration and calibration.source and "calibration" in chip["tables"]):
        return []
    ledger, newer = Ledger(Path(chip.get("calibration_file") or calibration.source)), []
    ledger.begin_run(FolderLedger(stored.path), resumed=True)
    for old, estimate in zip(stored.parameters, stored.snapshots["latest"]["estimates"].tolist()):
        if old.name in calibration.paths and (new := topology.parameters[topology.index[old.name]]).tune:
            is_known = ledger.knows(old, new.initial, calibration.source) or is_estimate(
                old, new.initial, estimate
            )
            newer += [] if is_known else [old.name]
    if newer:
        message = "%s has changed since the run %s, so its new values are taken: %s"
        CALIBRATION_LOG.warning(message, calibration.source, stored.path, listing(newer))
    return newer


def _swept_footprints(stored: Stored) -> dict[int, list[str]]:
    names, found = (
        stored.about["topology"]["checks"],
        stored.snapshots["controller"]["tuning"]["discovery"]["found"],
    )
    return {index: [names[check] for check in checks] for index, checks in found.items()}
