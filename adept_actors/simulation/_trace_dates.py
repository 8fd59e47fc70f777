"""Dates and times of day, as spreadsheets and loggers write them, in seconds from the earliest."""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

from adept_actors.errors import InputError
from adept_actors.messages import Floats

EXAMPLE = "a date such as 2026-03-02T08:00:00Z"
DATE = re.compile(
    r"\d{1,4}([-./])\d\d?\1\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}", re.I
)
CLOCK = re.compile(r"(\d\d?)((?::\d\d){1,2}(?:[.,]\d+)?) ?(?:([ap])m)?", re.I)

_ISO = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d")
_NAMED = [form for month in "bB" for form in (f"%d-%{month}-%Y", f"%d-%{month}-%y", f"%{month}-%d-%Y")]
_UNAMBIGUOUS = (*_ISO, *_NAMED, "%d.%m.%Y", "%d.%m.%y")
# Slashes and dashes come in both orders, so a file is read in each.
_READINGS = [
    (*_UNAMBIGUOUS, *(mark.join((*order, year)) for mark in "/-" for year in ("%Y", "%y")))
    for order in (("%d", "%m"), ("%m", "%d"))
]


def seconds_of_dates(cells: Sequence[str], places: Sequence[str]) -> Floats:
    readings, faults = [], []
    for forms in _READINGS:
        moments: list[datetime] = []
        try:
            moments.extend(_moment(cell, forms) for cell in cells)
            readings.append(_from_earliest(moments, places))
        except InputError:
            raise
        except ValueError:
            faults.append(len(moments))
    if not readings:
        raise InputError(f'{places[max(faults)]}: "{cells[max(faults)]:.40}" is not {EXAMPLE}.')
    is_iso = re.match(r"\d{4}", cells[0])
    if len(readings) > 1 and ((readings[0] != readings[1]).any() or not (is_iso or readings[0].any())):
        raise InputError(
            f'{places[0]}: "{cells[0]:.40}" is ambiguous: the day or the month may come first. Write {EXAMPLE}.'
        )
    return readings[0]


def seconds_of_clocks(cells: Sequence[str], places: Sequence[str]) -> Floats:
    for cell, place in zip(cells, places):
        if cell.count(":") < 2:
            raise InputError(f'{place}: "{cell:.40}" is not a time such as 08:00:00, with its seconds.')
    seconds = seconds_of_dates([f"2000-01-01 {cell}" for cell in cells], places)
    if (back := np.flatnonzero(np.diff(seconds) < 0)).size:
        raise InputError(
            f"{places[back[0] + 1]}: the time goes back, so it may be the next day. Add the dates."
        )
    return seconds


def _from_earliest(moments: list[datetime], places: Sequence[str]) -> Floats:
    for moment, place in zip(moments, places):
        if bool(moment.tzinfo) != bool(moments[0].tzinfo):
            raise InputError(f"{place}: some times have a time zone and some have none.")
    aware = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    earliest = min(aware)
    return np.array([(moment - earliest).total_seconds() for moment in aware])


def _moment(cell: str, forms: tuple[str, ...]) -> datetime:
    cell = re.sub(r" ?(UTC|GMT|z)$", "Z", " ".join(cell.split()))
    if not (day := DATE.match(cell)):
        return datetime.fromisoformat(cell)
    rest = cell[day.end() :].lstrip("Tt_, ")
    if clock := CLOCK.match(rest):
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        rest = f"{hour:02}{clock[2]}{rest[clock.end() :].strip()}"
    return datetime.fromisoformat(f"{_day(day[0], forms)}T{rest or '00:00'}")


@functools.lru_cache(64)  # strptime is slow, and a day has many rows
def _day(text: str, forms: tuple[str, ...]) -> date:
    for form in forms:
        with contextlib.suppress(ValueError):
            return datetime.strptime(re.sub(",? ", "-", text), form).replace(tzinfo=UTC).date()
    raise ValueError(text)
