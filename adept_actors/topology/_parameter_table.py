"""A CSV file with a row for each `[[parameter]]` entry."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adept_actors._table import Table, heads_notes, is_gap
from adept_actors._text import hint
from adept_actors.errors import TopologyError
from adept_actors.topology._schema import ParameterTable
from adept_actors.topology._validation import validated

_NUMBERS = ("initial", "lower", "upper", "range", "scale", "resolution", "curvature", "max_step")
_LISTS, _FLAGS = ("qubits", "checks", "gates"), ("tune", "periodic", "hides_errors")
_COLUMNS = ("name", "kind", "unit", *_NUMBERS, *_LISTS, *_FLAGS, "path", "each", "error", "comment")
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any], version: int) -> dict[str, Any]:
    """The keys of a parameter, after a later entry or a row has changed some."""
    rivals = {"initial": "path", "path": "initial"}
    # Before format 4, "bounds" and "range" replaced each other, unless the parameter had both already.
    if version < 4 and not {"bounds", "range"} <= earlier.keys():
        rivals |= {"bounds": "range", "range": "bounds"}
    return {key: value for key, value in earlier.items() if rivals.get(key) not in later} | dict(later)


def rows_of(entry: ParameterTable, text: str, version: int) -> Iterator[tuple[ParameterTable, str]]:
    """Each row as an entry, with its place for messages."""
    expected = 'with a "name" column and another.'
    table = Table(text, entry.table or "", lambda cells: "name" in map(_key, cells), expected, TopologyError)
    columns = {_key(heading): n for n, heading in enumerate(table.headings) if heading}
    place = f"{table.origin}, line {table.heading_line}"
    if len(columns) < sum(map(bool, table.headings)):
        raise TopologyError(f"{place}: a heading stands twice.")
    if unknown := [key for key in columns if key not in _COLUMNS and not heads_notes(key)]:
        raise TopologyError(f'{place}: unknown column "{unknown[0]}".{hint(unknown[0], _COLUMNS, most=30)}')
    if not table.rows:
        raise TopologyError(f"{table.origin}: has no rows below its headings.")
    table.settle_decimal_mark(n for key, n in columns.items() if key in _NUMBERS)
    common = entry.model_dump(exclude_unset=True, exclude={"table"})
    for row in table.rows:
        place = table.place(row)
        cells = {key: row.cells[n] for key, n in columns.items() if not heads_notes(key)}
        if not cells["name"]:
            raise TopologyError(f"{place}: the name is missing.")
        if row is table.rows[-1] and cells["name"].lower() in ("total", "sum", "average", "mean"):
            raise TopologyError(
                f'{place}: "{cells["name"]}" looks like a summary, not a parameter. Delete the row.'
            )
        given = {
            key: _value(key, cell, table, place)
            for key, cell in cells.items()
            if cell and not (key in _NUMBERS and is_gap(cell))
        }
        if ("lower" in given) != ("upper" in given):
            raise TopologyError(f'{place}: "lower" and "upper" go together.')
        if "lower" in given:
            given["bounds"] = given.pop("lower"), given.pop("upper")
        yield validated(ParameterTable, overlaid(common, given, version), place), place


def _key(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.lower())


def _value(key: str, cell: str, table: Table, place: str) -> Any:
    if key in _NUMBERS:
        if (number := table.number(cell)) is None:
            raise TopologyError(f'{place}: "{key}" is "{cell:.40}", which is not a number.')
        return number
    if key in _FLAGS:
        if cell.lower() not in _TRUTH:
            raise TopologyError(f'{place}: "{key}" is "{cell:.40}", but should be true or false.')
        return _TRUTH[cell.lower()]
    if key in (*_LISTS, "path"):
        return _list(key, cell, place)
    return cell


def _list(key: str, cell: str, place: str) -> Sequence[Any]:
    if key == "qubits" and re.fullmatch(r"\d+\.0", cell):  # pandas, in a column with gaps
        return [cell[:-2]]
    if not cell.startswith("["):
        return cell.split(">") if key == "path" else re.findall(r"[^\s,;]+", cell)
    try:
        return list(json.loads(cell.replace("'", '"')))  # pandas writes a list with single quotes
    except (ValueError, RecursionError):
        raise TopologyError(
            f'{place}: "{key}" is not a list such as ["a", "b"].\n    value: {cell:.80}'
        ) from None
