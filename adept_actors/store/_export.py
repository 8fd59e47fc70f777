"""A run as CSV."""

import csv
import dataclasses
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TextIO

import numpy as np

from adept_actors._text import printable
from adept_actors._units import duration
from adept_actors.messages import Response
from adept_actors.optimizers import emulated_seconds
from adept_actors.store._reading import Stored, stored_ledger
from adept_actors.topology import Merge, calibration_of, write_back

Rows = Iterator[Sequence[object]]


def write_csv(stored: Stored, table: str, file: TextIO) -> None:
    rows = _TABLES[table](stored)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)


def merge_estimates(stored: Stored, path: Path, *, dry: bool) -> Merge:
    """Writes a run's estimates into a calibration file, as its controller would."""
    topology, record = stored.topology, stored.record
    ledger = stored_ledger(stored, calibration := calibration_of(topology), lambda: record.next_id)
    estimates, centres = (
        dict(zip(topology.index, row.tolist())) for row in (record.estimates, record.centres)
    )
    parameters = topology.starting_at({}, centres).parameters
    return write_back(calibration, ledger, parameters, estimates, path, dry=dry, by=", by adept export")


def _sampler(stored: Stored) -> str:
    return str(stored.about.get("simulation", {}).get("world", {}).get("sampler", ""))


def _clock(time: float | datetime | None) -> str:
    if isinstance(time, float):
        time = None if math.isnan(time) else datetime.fromtimestamp(time).astimezone()
    return time.isoformat(timespec="milliseconds") if time else ""


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value if value == value else ""
    # A spreadsheet would run a cell that starts like a formula.
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def _history(stored: Stored) -> Rows:
    history, chip = stored.history, stored.about["topology"]
    truths = [name for name in ("floor", "frozen") if name in history]
    series = ["estimates", "optimum"] if truths else ["estimates"]
    yield [
        *("first_window", "windows", "start_s", "rounds", "events", "samples", "zeta"),
        *(f"zeta_{name}" for name in truths),
        *(f"zeta {check}" for check in chip["checks"]),
        *(f"{name.removesuffix('s')} {parameter.name}" for name in series for parameter in stored.parameters),
        *("sampler", "time"),
        *(["wall_start_s"] if "wall_s" in history else []),
        *(f"zeta_recalibrated_{duration(interval)}" for interval in stored.recalibrated()),
    ]
    if not history.windows:
        return
    means = [history.mean_zeta(name) for name in ("counts", *truths)]
    reals = np.column_stack([*means, history.zeta(), *map(history.means, series)])
    wall_s = [np.append(0, history.sums("wall_s").cumsum())] if "wall_s" in history else []
    simulated, before = [*wall_s, *stored.recalibrated_zeta().values()], 0
    for number, (bucket, windows) in enumerate(zip(history.buckets, history.bucket_windows())):
        totals = [int(bucket[name].sum()) for name in ("rounds", "counts", "samples")]
        start = emulated_seconds(before, chip["cycle_time_ns"])
        yield [
            number * history.width,
            int(windows),
            start,
            *totals,
            *reals[number].tolist(),
            _sampler(stored),
            _clock(history.times[number]),
            *(float(column[number]) for column in simulated),
        ]
        before += totals[0]


def _estimates(stored: Stored) -> Rows:
    record = stored.record
    yield [
        "parameter",
        "unit",
        "initial",
        "estimate",
        "uncertainty",
        "frozen",
        "sampler",
        "reference",
        "change",
    ]
    columns = record.estimates.tolist(), record.uncertainties.tolist(), record.frozen.tolist()
    for each, reference, estimate, *rest in zip(stored.parameters, stored.reference, *columns):
        yield [
            each.name,
            each.unit,
            each.initial,
            estimate,
            *rest,
            _sampler(stored),
            reference,
            estimate - reference,
        ]


def _responses(stored: Stored) -> Rows:
    yield [
        "parameter",
        "unit",
        "given_scale",
        *(field.name for field in dataclasses.fields(Response)),
        "sampler",
    ]
    for parameter, response in zip(stored.parameters, stored.responses.values()):
        yield [
            parameter.name,
            parameter.unit,
            parameter.scale,
            *dataclasses.astuple(response),
            _sampler(stored),
        ]


def _alarms(stored: Stored) -> Rows:
    yield ["setting_id", "kind", "message", "checks", "parameters", "suspects", "sampler", "time"]
    for alarm, time in zip(stored.alarms, stored.alarm_times()):
        names = map(" ".join, (alarm.checks, alarm.parameters, alarm.suspects))
        yield [alarm.setting_id, alarm.kind, alarm.message, *names, _sampler(stored), _clock(time)]


def _journal(stored: Stored) -> Rows:
    yield ["time", "setting_id", "kind", "message", "sampler"]
    for each in stored.journal:
        yield [_clock(each.time), each.setting_id, each.kind, each.message, _sampler(stored)]


_TABLES = {
    "history": _history,
    "estimates": _estimates,
    "responses": _responses,
    "alarms": _alarms,
    "journal": _journal,
}
