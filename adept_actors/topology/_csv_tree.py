"""A lab's CSV file as a tree of two levels: the rows, by their names, and then the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from adept_actors._table import Row, Table, looks_like_number
from adept_actors.errors import TopologyError
from adept_actors.topology._tree import Number, Steps, Tree, marking_twice

_NAMING = {"name", "parameter", "qubit", "pair", "key", "id"}
_CORNERS = _NAMING | {"quantity", "qubits", ""}  # these may stand before qubits that are only numbered
_DATE = re.compile(r"\d+\.\d+\.\d+")


class CsvTree(Tree):
    """Any column may name the rows, and a path may name the column first."""

    kind = "csv"

    def lookup(self, steps: Steps) -> tuple[Any, Steps]:
        for order in (steps, steps[::-1]) if len(steps) == 2 else (steps,):
            row, *column = map(str, order)
            for rows in self._by_name:
                if row in rows:
                    return rows, (row, *(self._headings.get(name.casefold(), name) for name in column))
        return self.root, steps

    def entries(self) -> Counter[str]:
        """The cells under each heading. The rows' names are left out, since they may be dates."""
        return Counter(
            name for row in self._table.rows for name, cell in zip(self._table.headings, row.cells) if cell
        )

    def _extended(self, before: str, number: str) -> str:
        number = number.replace(".", self._decimal_mark)
        needs_quotes = self._table.delimiter in number and not before.endswith('"')
        return before + (f'"{number}"' if needs_quotes else number)

    def _parse(self, text: str) -> Any:
        expected = (
            "above its values.\n    A calibration file is JSON, YAML, TOML, or CSV with a name in each row."
        )
        table = self._table = Table(text, self.file, _are_headings, expected, TopologyError)
        columns = [n for n, heading in enumerate(table.headings) if heading]
        naming = _naming_columns(table, columns)
        others = [n for n in columns if n != naming[0]]
        folded = [heading.casefold() for heading in table.headings]
        self._headings = {folded[n]: table.headings[n] for n in columns if folded.count(folded[n]) == 1}
        self._decimal_mark = table.settle_decimal_mark(
            n for n in others if not any(_DATE.fullmatch(row.cells[n]) for row in table.rows)
        )
        # Where a column holds fractions, a spreadsheet still writes a round value without a point.
        whole = {n: not any(self._decimal_mark in row.cells[n] for row in table.rows) for n in others}
        cells = [{table.headings[n]: self._cell(row, n, whole[n]) for n in others} for row in table.rows]
        self._by_name = [
            marking_twice([(row.cells[n], values) for row, values in zip(table.rows, cells)]) for n in naming
        ]
        first, *rest = self._by_name
        of_qubits = (rows for n, rows in zip(naming[1:], rest) if folded[n] == "qubit")
        return next(
            (rows for rows in of_qubits if len(rows) == len(cells) and first.keys().isdisjoint(rows)), first
        )

    def _cell(self, row: Row, column: int, is_whole: bool) -> Number | str:
        text = row.cells[column]
        if (value := self._table.number(text)) is None:
            return text
        return Number(value, self.file, *row.spans[column], is_whole and text.lstrip("-").isdigit())


def _are_headings(cells: Sequence[str]) -> bool:
    if cells[0].lower() in _CORNERS and all(cell.isdecimal() for cell in cells[1:]):
        return True
    return not cells[0].lower().startswith("sep=") and not any(map(looks_like_number, cells))


def _naming_columns(table: Table, columns: list[int]) -> list[int]:
    """In the order in which a name is looked for. The first column leads, unless it holds numbers or repeats itself."""
    headed = [n for n in columns if table.headings[n].lower() in _NAMING]
    worded = [
        n for n in range(columns[-1] + 1) if not any(looks_like_number(row.cells[n]) for row in table.rows)
    ]
    # pandas writes its index before the other columns, with no heading.
    index = [n for n in worded if n < columns[0] and all(row.cells[n] for row in table.rows)]
    first = [row.cells[columns[0]] for row in table.rows]
    is_name = len(set(first)) == len(first) and not all(map(looks_like_number, first))
    leading = columns[:1] if is_name else []
    return list(dict.fromkeys([*leading, *headed, *index, columns[0], *worded]))
