"""A run as CSV."""

import csv
from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from adept_actors._text import printable
from adept_actors.optimizers import emulated_seconds
from adept_actors.store._reading import Stored

Rows = Iterator[Sequence[object]]


def write_csv(stored: Stored, table: str, file: TextIO) -> None:
    rows = {"history": _history, "estimates": _estimates, "alarms": _alarms}[table](stored)
    writer, sampler = csv.writer(file, lineterminator="\n"), stored.summary()["sampler"] or ""
    writer.writerow([*map(_cell, next(rows)), "sampler"])
    writer.writerows([*map(_cell, row), sampler] for row in rows)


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
    ]
    if not history.windows:
        return
    means = [history.mean_zeta(name) for name in ("counts", *truths)]
    reals = np.column_stack([*means, history.zeta(), *map(history.means, series)])
    before = 0
    for number, (bucket, windows) in enumerate(zip(history.buckets, history.bucket_windows())):
        totals = [int(bucket[name].sum()) for name in ("rounds", "counts", "samples")]
        start = emulated_seconds(before, chip["cycle_time_ns"])
        yield [number * history.width, int(windows), start, *totals, *reals[number].tolist()]
        before += totals[0]


def _estimates(stored: Stored) -> Rows:
    latest = stored.snapshots["latest"]
    yield ["parameter", "unit", "initial", "estimate", "uncertainty", "frozen"]
    columns = (latest[name].tolist() for name in ("estimates", "uncertainties", "frozen"))
    for parameter, *values in zip(stored.parameters, *columns):
        yield [parameter.name, parameter.unit, parameter.initial, *values]


def _alarms(stored: Stored) -> Rows:
    yield ["setting_id", "kind", "message", "checks", "parameters", "suspects"]
    for a in stored.alarms:
        yield [a.setting_id, a.kind, a.message, *map(" ".join, (a.checks, a.parameters, a.suspects))]
