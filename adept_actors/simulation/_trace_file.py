"""Reads a measured drift from a CSV file, as spreadsheets, pandas and numpy save it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adept_actors._table import Row, Table, heads_notes, is_gap
from adept_actors.errors import InputError
from adept_actors.messages import Floats
from adept_actors.simulation._trace_dates import CLOCK, DATE, EXAMPLE, seconds_of_clocks, seconds_of_dates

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
_WORD = re.compile(r"(?!inf(inity)?$|np\.)[^\W\d]", re.I)
_DAY_HEADING = re.compile(r"date(?:[ _]?time)?|timestamp")
_SPREADSHEET_DAYS = 36_526, 73_051  # from 2000 to 2100, counted from 1900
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
    # A date and a time of day may have a column each, or stand beside the elapsed time.
    first = table.rows[0].cells
    times = [n for n, name in enumerate(headings) if n == time or (_unit(name) and _is_moment(first[n]))]
    its_points = [
        n
        for n, name in enumerate(headings)
        if name and n not in times and not _INDEX_HEADING.fullmatch(name.lower()) and not _is_note(table, n)
    ]
    table.settle_decimal_mark([time, *its_points])
    seconds = _seconds(table, times)
    order = np.argsort(seconds, kind="stable")
    columns = []
    for column in its_points:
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


def _is_moment(cell: str) -> bool:
    return bool(DATE.match(cell) or CLOCK.match(cell))


def _is_note(table: Table, column: int) -> bool:
    cells = (row.cells[column] for row in table.rows)
    return heads_notes(table.headings[column]) or all(is_gap(cell) or _WORD.match(cell) for cell in cells)


def _seconds(table: Table, columns: list[int]) -> Floats:
    """From the earliest row."""
    first = table.rows[0].cells
    day = next((n for n in columns if DATE.fullmatch(first[n])), None)
    clock = next((n for n in columns if CLOCK.match(first[n])), None)
    used = columns[:1] if day is None or clock is None else [day, clock]
    if blank := next((row for row in table.rows if any(is_gap(row.cells[n]) for n in used)), None):
        raise InputError(f"{table.place(blank)}: the time is missing.")
    heading, cells = table.headings[used[0]], [" ".join(row.cells[n] for n in used) for row in table.rows]
    places = [table.place(row) for row in table.rows]
    is_of_days = _DAY_HEADING.fullmatch(heading.casefold())
    if DATE.match(cells[0]) or (is_of_days and re.fullmatch(r"20\d{6}(T.*)?", cells[0])):
        return seconds_of_dates(cells, places)
    if CLOCK.match(cells[0]):
        return seconds_of_clocks(cells, places)
    numbers, unit = np.array([_number(table, row, used[0]) for row in table.rows]), _unit(heading) or 1
    if _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        if is_of_days:
            unit = _SECONDS["days"]
        elif heading.casefold() in ("time", "t") and np.ptp(numbers) < 366:
            raise InputError(
                f'{places[0]}: "{cells[0]}" is ambiguous: it may be seconds, or a spreadsheet\'s date.\n'
                "    Call the column time_s or date."
            )
    if numbers.min() * unit > _LATEST_EPOCH_S:
        raise InputError(
            f'{places[0]}: {numbers[0]:.0f} is too large for "{heading}". '
            "It looks like milliseconds, or less, since 1970.\n    Call the column time_ms, time_us or time_ns."
        )
    return np.asarray((numbers - numbers.min()) * unit)


def _number(table: Table, row: Row, column: int) -> float:
    if is_gap(cell := row.cells[column]):
        return np.nan
    if (value := table.number(cell)) is None:
        is_time = column == _time_column(table.headings)
        advice = (
            f"Write a plain number, or {EXAMPLE}."
            if is_time
            else 'Leave a cell empty where nothing was measured, and head remarks "comment".'
        )
        raise InputError(f'{table.place(row)}: "{cell:.40}" is not a number. {advice}')
    return value
