"""Reads a measured drift from a CSV file, as spreadsheets save it."""

import csv
import io
import re
from typing import NamedTuple

import numpy as np

from adept_actors.errors import InputError
from adept_actors.messages import Floats

_SECONDS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600, "d": 86400}
_TIME_HEADING = re.compile(r"(?:time|t(?![a-z])|(?=seconds))[\s_/(\[]*(\w*)[)\]]?")
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]


class Column(NamedTuple):
    name: str
    seconds: Floats
    offsets: Floats


def read_trace(text: str, origin: str) -> list[Column]:
    delimiter, (heading_line, headings), rows = _table(text, origin)
    time = next(n for n, heading in enumerate(headings) if _unit(heading) is not None)
    if not rows:
        raise InputError(f"{origin}: has no rows below its headings.")
    mark = _decimal_mark(rows, delimiter, origin)
    numbers = np.full((len(rows), len(headings)), np.nan)
    for number, (line, cells) in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell and not (column < len(headings) and headings[column]):
                raise InputError(
                    f'{origin}, line {line}: "{cell:.40}" stands under no heading.\n'
                    "    If numbers have decimal commas, separate the columns with semicolons."
                )
            if cell:
                numbers[number, column] = _number(cell, mark, f"{origin}, line {line}")
        if not numbers[number, time] > (numbers[number - 1, time] if number else -np.inf):
            raise InputError(f"{origin}, line {line}: the time is missing, or not later than the one above.")
    seconds = (numbers[:, time] - numbers[0, time]) * (_unit(headings[time]) or 1)
    columns = []
    for column, heading in enumerate(headings):
        known = np.isfinite(numbers[:, column])
        if heading and headings.count(heading) > 1:
            raise InputError(f'{origin}, line {heading_line}: the heading "{heading}" stands twice.')
        if column != time and known.any():
            # A spreadsheet needs the apostrophe to keep such a name from being a formula.
            columns.append(
                Column(re.sub(r"^'(?=[-+=@])", "", heading), seconds[known], numbers[known, column])
            )
    if not columns:
        raise InputError(f"{origin}: has no values beside the time.")
    return columns


def _unit(heading: str) -> float | None:
    match = _TIME_HEADING.fullmatch(heading.lower())
    return _SECONDS.get(match[1]) if match else None


def _table(text: str, origin: str) -> tuple[str, Row, list[Row]]:
    """The headings are the first row that has a time column and another; what is above is a title."""
    for delimiter in ";\t,|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{origin}, line {reader.line_num}: is not CSV: {error}.") from None
        rows = [row for row in rows if any(row[1])]
        for number, (_, cells) in enumerate(rows[:100]):
            if sum(map(bool, cells)) > 1 and any(_unit(cell) for cell in cells):
                below = [row for row in rows[number + 1 :] if row[1] != cells and row[1][0][:2] != "# "]
                return delimiter, rows[number], below
    raise InputError(
        f"{origin}: has no row of headings with a time column.\n"
        "    Expected: time_s (or time_ms, time_min, time_h), then a column for each parameter."
    )


def _decimal_mark(rows: list[Row], delimiter: str, origin: str) -> str:
    numbers = [(line, cell) for line, cells in rows for cell in cells if _NUMBER_LIKE.fullmatch(cell)]
    points, commas = ([(line, cell) for line, cell in numbers if mark in cell] for mark in ".,")
    if points and commas:
        raise InputError(
            f'{origin}: the decimal mark is ambiguous: line {points[0][0]} has "{points[0][1]}", and line '
            f'{commas[0][0]} has "{commas[0][1]}".\n    Save the numbers without thousands separators.'
        )
    # Semicolons go with decimal commas. A mark that goes against the custom must prove to be decimal.
    unusual = points if delimiter == ";" else commas
    if unusual and all(_MAY_BE_THOUSANDS.fullmatch(cell) for _, cell in unusual):
        line, cell = unusual[0]
        raise InputError(
            f'{origin}, line {line}: "{cell}" is ambiguous: its mark may be decimal, or separate thousands.\n'
            "    Save the file with commas between columns, and decimal points."
        )
    return "," if commas else "."


def _number(cell: str, mark: str, place: str) -> float:
    try:
        value = float(cell.replace(mark, ".").replace("−", "-")) if _NUMBER_LIKE.fullmatch(cell) else np.nan
    except ValueError:
        value = np.nan
    if not abs(value) < 1e100:
        raise InputError(
            f'{place}: "{cell:.40}" is not a number. Leave a cell empty where nothing was measured.'
        )
    return value
