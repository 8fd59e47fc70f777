"""Reads a measured drift from a CSV file, as spreadsheets, pandas and numpy save it."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from adept_actors._table import Row, Table, is_gap
from adept_actors.errors import InputError
from adept_actors.messages import Floats

_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hours": 3600.0,
    "d": 86400.0,
    "days": 86400.0,
    "utc": 1.0,
}
_TIME_HEADING = re.compile(
    r"(?:timestamp|date[ _]?time|date|time|epoch|elapsed|t(?![a-z])|(?=seconds))[\s_/(\[]*(\w*)[)\]]?"
)
_INDEX_HEADING = re.compile(r"index|unnamed: \d+|#")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LATEST_EPOCH_S = 1e11  # the year 5138; in milliseconds it is 1973


class Column(NamedTuple):
    name: str
    seconds: Floats
    offsets: Floats


def read_trace(text: str, origin: str) -> list[Column]:
    expected = (
        "with a time column.\n"
        "    Expected: time_s (or time_ms, time_min, time_h), then a column for each parameter."
    )
    table = Table(text, origin, _has_time, expected)
    headings = table.headings
    time = _time_column(headings)
    assert time is not None
    if not table.rows:
        raise InputError(f"{origin}: has no rows below its headings.")
    own = [
        n
        for n, name in enumerate(headings)
        if name and n != time and not _INDEX_HEADING.fullmatch(name.lower())
    ]
    table.settle_decimal_mark([time, *own])
    seconds = _seconds(table, time)
    order = np.argsort(seconds, kind="stable")
    columns = []
    for column in own:
        values = np.array([_number(table, row, column) for row in table.rows])
        rows = order[np.isfinite(values[order])]
        same_time = np.diff(seconds[rows]) == 0
        if (clash := np.flatnonzero(same_time & (np.diff(values[rows]) != 0))).size:
            first, second = (table.rows[n] for n in rows[clash[0] : clash[0] + 2])
            raise InputError(
                f"{table.place(second)}: the time is that of line {first.line}, but the value is another."
            )
        if len(rows):
            rows = rows[np.append(True, ~same_time)]
            columns.append(Column(headings[column], seconds[rows], values[rows]))
    if not columns:
        raise InputError(f"{origin}: has no values beside the time.")
    return columns


def _unit(heading: str) -> float | None:
    match = _TIME_HEADING.fullmatch(heading.casefold())
    return _SECONDS.get(match[1]) if match else None


def _time_column(headings: Sequence[str]) -> int | None:
    return next((n for n, heading in enumerate(headings) if _unit(heading)), None)


def _has_time(cells: Sequence[str]) -> bool:
    return _time_column(cells) is not None


def _seconds(table: Table, column: int) -> Floats:
    """From the earliest row."""
    if blank := next((row for row in table.rows if is_gap(row.cells[column])), None):
        raise InputError(f"{table.place(blank)}: the time is missing.")
    if _DATE.match(table.rows[0].cells[column]):
        dates = [_date(table, row, column) for row in table.rows]
        if odd := next(
            (r for r, d in zip(table.rows, dates) if bool(d.tzinfo) != bool(dates[0].tzinfo)), None
        ):
            raise InputError(f"{table.place(odd)}: some times have a time zone and some have none.")
        dates = [date if date.tzinfo else date.replace(tzinfo=UTC) for date in dates]
        earliest = min(dates)
        return np.array([(date - earliest).total_seconds() for date in dates])
    numbers, unit = (
        np.array([_number(table, row, column) for row in table.rows]),
        _unit(table.headings[column]) or 1,
    )
    if numbers.min() * unit > _LATEST_EPOCH_S:
        raise InputError(
            f'{table.place(table.rows[0])}: {numbers[0]:.0f} is too large for "{table.headings[column]}". '
            "It looks like milliseconds, or less, since 1970.\n    Call the column time_ms, time_us or time_ns."
        )
    return np.asarray((numbers - numbers.min()) * unit)


def _date(table: Table, row: Row, column: int) -> datetime:
    try:
        return datetime.fromisoformat(re.sub(r" ?(UTC|GMT|z)$", "Z", row.cells[column]))
    except ValueError:
        raise InputError(
            f'{table.place(row)}: "{row.cells[column]:.40}" is not a time such as 2026-03-02T08:00:00Z.'
        ) from None


def _number(table: Table, row: Row, column: int) -> float:
    if is_gap(cell := row.cells[column]):
        return np.nan
    if (value := table.number(cell)) is None:
        is_time = column == _time_column(table.headings)
        advice = (
            "Write a plain number, or a date such as 2026-03-02T08:00:00Z."
            if is_time
            else "Leave a cell empty where nothing was measured."
        )
        raise InputError(f'{table.place(row)}: "{cell:.40}" is not a number. {advice}')
    return value
