"""Where a run starts, if that is not at the topology's own values: at what another run learned."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import listing
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Floats
from adept_actors.store._format import circuit_texts
from adept_actors.store._reading import Stored, read_run, stored_ledger
from adept_actors.topology import (
    LAB_FILE,
    Known,
    Ledger,
    LoadedTopology,
    Parameter,
    Review,
    note_earlier,
    objection,
    review_file,
)


class Start(NamedTuple):
    record: dict[str, Any]
    """`values`, `centres` and `footprints`, by parameter name. The run folder keeps it."""
    uncertainties: Floats
    signatures: Floats
    alarms: list[Alarm]
    known: Known | None
    """What that run knew of the lab's calibration file."""
    frozen: list[int]
    """The parameters that it froze for harm."""


def started(topology: LoadedTopology, record: dict[str, Any] | None) -> LoadedTopology:
    if not record:
        return topology
    found = {topology.index[name]: {"checks": tuple(checks)} for name, checks in record["footprints"].items()}
    return topology.changed(found).starting_at(record["values"], record["centres"])


def refusal_at_opening(cause: str, setting_id: int) -> Alarm:
    CALIBRATION_LOG.warning("%s\n    The run is paused at its own estimates, until you resume it.", cause)
    return Alarm("not-adopted", setting_id, f"the run opened paused: {cause.removesuffix('.')}")


def learned_in(path: Path, topology: LoadedTopology) -> Start:
    """Parameters are matched by name. One that is frozen keeps the topology's value."""
    stored = read_run(path)
    record, old = stored.record, {p.name: n for n, p in enumerate(stored.parameters)}
    if old.keys().isdisjoint(topology.index):
        raise InputError(
            f"{path}: has no parameter in common with {topology.name}.\n    it has: {listing(old)}"
        )
    matched = [
        p for p in topology.parameters if p.name in old and stored.parameters[old[p.name]].unit == p.unit
    ]
    review, known, alarms = _changes_in_file(stored, topology, matched)
    # The signatures of another circuit are on other signals.
    same_circuit = len(topology.in_circuits) == 1 and circuit_texts(stored.about["topology"]) == (
        [topology.code.text] if topology.code else []
    )
    signatures, count = record.signatures[: None if same_circuit else 2], len(topology.parameters)
    start = Start(
        {"values": {}, "centres": {}, "footprints": {}, "from": str(path), "newer": list(review.taken)},
        np.full(count, np.nan),
        np.zeros((len(signatures), count)),
        alarms,
        known,
        _frozen_for_harm(stored, topology, alarms),
    )
    clipped, checks = [], set(topology.checks)
    for parameter in matched:
        name, index, before = parameter.name, topology.index[parameter.name], old[parameter.name]
        is_in_file = bool(known and topology.calibration and name in topology.calibration.slots)
        value, centre = _inherited(stored, before, parameter, review, is_in_file)
        start.record["values"][name], start.record["centres"][name] = _within(
            topology, parameter, value, centre
        )
        clipped += [name] if start.record["values"][name] != value and not parameter.periodic else []
        if not parameter.tune:
            continue
        start.uncertainties[index] = np.nan if name in review.taken else record.uncertainties[before]
        if parameter.checks is None and (swept := record.footprints.get(name)) and checks.issuperset(swept):
            start.record["footprints"][name] = swept
        if stored.parameters[before].checks == parameter.checks:
            start.signatures[:, index] = signatures[:, before]
    unmatched = {
        "only in that run": [name for name in old if name not in topology.index],
        "new": [name for name in topology.index if name not in old],
        "in another unit": [
            name for name in topology.index if name in old and name not in start.record["values"]
        ],
        "outside the new bounds, and so started at the bound": clipped,
    }
    if causes := [f"{cause}: {listing(names)}" for cause, names in unmatched.items() if names]:
        names = tuple(sorted({name for each in unmatched.values() for name in each}))
        alarms.append(Alarm("unmatched", 0, f"not matched with {path}; {'; '.join(causes)}", (), names))
    return start


def _frozen_for_harm(stored: Stored, topology: LoadedTopology, alarms: list[Alarm]) -> list[int]:
    """Adds an alarm for them, so that they also stay frozen in the run after this one."""
    record = stored.record
    blamed = {name for each in record.conditions if each["kind"] == "harm" for name in each["parameters"]}
    frozen = (parameter.name for parameter, is_frozen in zip(stored.parameters, record.frozen) if is_frozen)
    if names := tuple(name for name in frozen if name in blamed and name in topology.index):
        message = f"these did harm in the run {stored.path}, and stay frozen: {listing(names)}"
        alarms.append(Alarm("harm", 0, message, (), names))
    return [topology.index[name] for name in names]


def _inherited(
    stored: Stored, before: int, parameter: Parameter, review: Review, is_in_file: bool
) -> tuple[float, float]:
    """The starting value, and the centre of its range. Only the lab moves that: in its file, or in the topology."""
    name, record = parameter.name, stored.record
    if name in review.taken:
        return review.taken[name], review.taken[name]
    estimate, centre = float(record.estimates[before]), float(record.centres[before])
    if is_in_file:
        # The review has passed what the file holds, unless it was refused.
        return (estimate if parameter.tune else review.seen.get(LAB_FILE, {}).get(name, estimate)), centre
    if not parameter.tune:
        return parameter.initial, parameter.initial
    return estimate, centre if parameter.initial == stored.parameters[before].initial else parameter.initial


def _within(
    topology: LoadedTopology, parameter: Parameter, value: float, centre: float
) -> tuple[float, float]:
    """The same two, for a topology whose limits may be narrower."""
    (low, high), span = parameter.bounds, topology.ranges.get(parameter.name)
    if parameter.periodic:
        return (value if low <= value <= high else low + (value - low) % (high - low)), centre
    if span:
        centre = min(max(centre, span.low), span.high)
        low, high = span.around(centre)
    return min(max(value, low), high), centre


def _changes_in_file(
    stored: Stored, topology: LoadedTopology, matched: list[Parameter]
) -> tuple[Review, Known | None, list[Alarm]]:
    """What the lab has changed since that run last read or wrote its file; and the ledger to go on with."""
    calibration, nothing = topology.calibration, Review("")
    if not (calibration and calibration.source and "calibration" in stored.about["topology"]["tables"]):
        return nothing, None, []
    old = stored_ledger(stored, calibration)
    ledger, names = Ledger(old.known), [parameter.name for parameter in stored.parameters]
    ledger.parameters, ledger.reference = matched, old.reference
    for name in topology.index.keys() & calibration.first_values.keys() - {p.name for p in matched}:
        ledger.known.seen[LAB_FILE][name] = calibration.first_values[name]
    estimates, centres = (
        dict(zip(names, row.tolist())) for row in (stored.record.estimates, stored.record.centres)
    )
    review = review_file(calibration, ledger, calibration.source, estimates)
    cause = objection(review, matched, topology.ranges, centres, force=False)
    if not cause:
        review.note_in(ledger, {})
    # The new run has another reference, but a stale copy of the file may still hold the old one.
    note_earlier(ledger.known, old.reference)
    known = dataclasses.replace(ledger.known, given=dict.fromkeys(review.taken, False))
    if cause:
        return nothing, known, [refusal_at_opening(cause, 0)]
    if review.taken:
        message = "%s has changed since the run %s, so its new values are taken: %s"
        CALIBRATION_LOG.warning(message, calibration.source, stored.path, listing(review.taken))
    return review, known, review.alarms(0)
