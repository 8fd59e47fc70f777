"""CSV files as spreadsheets, pandas and numpy save them.

Each cell keeps its place in the text, which the `csv` module does not give: a calibration file is
changed number by number, and all else in it stays as it was.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from adept_actors.errors import InputError

_TITLE_ROWS = 100
_BLANK = " \t\u00a0\ufeff\u200b\x1a"
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?", re.ASCII)
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GAPS = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"}
# A spreadsheet needs the apostrophe to keep such a name from being a formula.
_GUARDED = re.compile(r"^'(?=[-+=@])")


class Row(NamedTuple):
    line: int
    cells: list[str]
    spans: list[tuple[int, int]]
    """Of each cell in the text, without its quotes and spaces."""


class Table:
    """The headings are the first row that `is_heading` accepts. What is above is a title."""

    def __init__(
        self,
        text: str,
        origin: str,
        is_heading: Callable[[Sequence[str]], bool],
        expected: str,
        error: type[InputError] = InputError,
    ) -> None:
        self.origin, self._error = origin, error
        found = [(candidate, d) for d in ";\t,| " if (candidate := _heading_row(text, d, is_heading))]
        if not found:
            raise error(f"{origin}: has no row of headings {expected}")
        # Spaces separate only where nothing else does.
        heading, self.delimiter = min(
            found, key=lambda candidate: (candidate[1] == " ", candidate[0].line, -len(candidate[0].cells))
        )
        self.heading_line, self.headings = heading.line, heading.cells
        self.rows = [
            row
            for row in _rows(text, self.delimiter)
            if row.line > heading.line and row.cells != heading.cells and not _is_comment(row)
        ]
        self._refuse_strays()
        self._mark = ""

    def place(self, row: Row) -> str:
        return f"{self.origin}, line {row.line}"

    def settle_decimal_mark(self, columns: Iterable[int]) -> str:
        """From the numbers in these columns."""
        numbered = list(columns)
        numbers = [
            (row.line, row.cells[n]) for row in self.rows for n in numbered if looks_like_number(row.cells[n])
        ]
        points, commas = ([(line, cell) for line, cell in numbers if mark in cell] for mark in ".,")
        if both := next((point for point in points if "," in point[1]), None):
            raise self._error(
                f'{self.origin}, line {both[0]}: "{both[1]:.40}" has a point and a comma, so the decimal mark is '
                "ambiguous.\n    Save the numbers without thousands separators."
            )
        if points and commas:
            raise self._error(
                f'{self.origin}: the decimal mark is ambiguous: line {points[0][0]} has "{points[0][1]}", and line '
                f'{commas[0][0]} has "{commas[0][1]}".\n    Save the numbers without thousands separators.'
            )
        # Semicolons go with decimal commas. A mark that goes against the custom must prove to be decimal.
        unusual = points if self.delimiter == ";" else commas
        if unusual and all(_MAY_BE_THOUSANDS.fullmatch(cell) for _, cell in unusual):
            line, cell = unusual[0]
            raise self._error(
                f'{self.origin}, line {line}: "{cell}" is ambiguous: its mark may be decimal, or separate thousands.\n'
                "    Save the file with commas between columns, and decimal points."
            )
        self._mark = "," if commas or (self.delimiter == ";" and not points) else "."
        return self._mark

    def number(self, cell: str) -> float | None:
        """None unless the cell holds one finite number."""
        try:
            value = float(cell.replace(self._mark, ".").replace("−", "-"))
        except ValueError:
            return None
        return value if looks_like_number(cell) and abs(value) < 1e100 else None

    def _refuse_strays(self) -> None:
        headings = self.headings
        if len(set(named := [heading for heading in headings if heading])) < len(named):
            twice = next(heading for heading in named if named.count(heading) > 1)
            raise self._error(f'{self.origin}, line {self.heading_line}: the heading "{twice}" stands twice.')
        first = next(n for n, heading in enumerate(headings) if heading)  # pandas puts its index before it
        unnamed = [n for n, heading in enumerate(headings) if not heading and n > first]
        for row in self.rows:
            row.cells.extend([""] * (len(headings) - len(row.cells)))
            if stray := next(
                filter(None, [*(row.cells[n] for n in unnamed), *row.cells[len(headings) :]]), ""
            ):
                raise self._error(
                    f'{self.place(row)}: "{stray:.40}" stands under no heading.\n'
                    "    If numbers have decimal commas, separate the columns with semicolons."
                )


def looks_like_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def heads_notes(heading: str) -> bool:
    return bool(re.fullmatch(r"(comment|note|remark|description)s?", heading.lower()))


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def _is_comment(row: Row) -> bool:
    return row.cells[0][:2] in ("# ", "#", "##")


def _heading_row(text: str, delimiter: str, is_heading: Callable[[Sequence[str]], bool]) -> Row | None:
    """numpy writes its headings as a comment. Such a row counts only if the data follows at once."""
    rows = list(itertools.islice(_rows(text, delimiter), _TITLE_ROWS))
    for row, below in itertools.zip_longest(rows, rows[1:]):
        cells = row.cells
        if cells[0].startswith("#"):
            if below and (_is_comment(below) or not any(map(looks_like_number, below.cells))):
                continue
            cells = [cells[0].lstrip("# "), *cells[1:]][delimiter == " " and cells[0] == "#" :]
        if sum(map(bool, cells)) > 1 and is_heading(cells):
            return row._replace(cells=cells)
    return None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    blank, ending = _BLANK.replace(delimiter, ""), re.escape(delimiter) + "+" * (delimiter == " ")
    cell = re.compile(
        rf'(?:[{blank}]*+"((?:[^"]++|"")*+)"[{blank}]*+|([^{re.escape(delimiter)}\r\n]*+))({ending}|\r\n?|\n|\Z)'
    )
    line, row = 1, Row(1, [], [])
    for match in cell.finditer(text):
        group = 2 if match[1] is None else 1
        raw = match[group]
        content = raw.strip(_BLANK)
        start = match.start(group) + (raw.find(content) if content else 0)
        if content or delimiter != " ":
            row.cells.append(_GUARDED.sub("", content.replace('""', '"') if group == 1 else content))
            row.spans.append((start, start + len(content)))
        line += raw.count("\n")
        if not match[3].startswith(delimiter):
            if any(row.cells):
                yield row
            line += 1
            row = Row(line, [], [])
