"""A lab's JSON or CSV file as a tree, in which each number knows where it stands in the text."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from adept_actors._table import Table, looks_like_number
from adept_actors._text import hint
from adept_actors.errors import TopologyError

MAX_NESTING = 64
_MOST_REFERENCES = 64  # on the way to one value

Steps = tuple[str | int, ...]

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|([\[{])|([\]}])|(-?(?:Infinity|[0-9][-+.0-9eE]*)|NaN)')
_REFERENCE = ("#/", "#./", "#../")  # as QUAM writes them
_TWICE = object()
_NAMING = {"name", "parameter", "qubit", "pair", "key", "id"}


class Number(NamedTuple):
    value: float
    start: int
    end: int
    whole: bool
    """It is written without a point or an exponent."""


class NotThere(TopologyError):
    def __init__(self, message: str, depth: int = 0) -> None:
        super().__init__(message)
        self.depth = depth


class Document:
    """A CSV file is a tree of two levels: the rows, by their first cell, and then the columns."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin, self.decimal_mark = text, origin, "."
        self._quotes_commas = False
        self._headings: dict[str, str] = {}  # by their lower case, where that tells them apart
        self.is_table = not re.match(r"[\s\ufeff]*[\[{]", text) and not origin.lower().endswith(".json")
        self.root: Any = self._rows() if self.is_table else self._tree()

    def number_at(self, steps: Steps) -> Number:
        """Follows references, on the way and at the end."""
        if self.is_table and len(steps) == 2:
            steps = steps[0], self._headings.get(str(steps[1]).casefold(), steps[1])
        trail = self._walk([self.root], steps, [0])
        found = trail[-1]
        if self.is_table and len(steps) == 1:
            found = _the_value_of(found)
        if isinstance(found, Number) and math.isfinite(found.value):
            return found
        if isinstance(found, dict | list):
            raise NotThere(
                f"{self._at(steps)} is not a number, but holds more keys.{_keys('', found)}", len(steps)
            )
        shown = self.text[found.start : found.end] if isinstance(found, Number) else json.dumps(found)
        raise NotThere(f"{self._at(steps)} is {shown:.60}, not a finite number.", len(steps))

    def numbers(self, node: Any = None, steps: Steps = ()) -> Iterator[tuple[Steps, Number]]:
        """Every number, under its own path and not under references to it."""
        node = node if steps else self.root
        if isinstance(node, Number):
            yield steps, node
        elif isinstance(node, dict | list):
            for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
                yield from self.numbers(inner, (*steps, key))

    def with_numbers(self, changes: Sequence[tuple[Number, str]]) -> str:
        parts, position = [], 0
        for old, new in sorted(changes, key=lambda change: change[0].start):
            parts += [self.text[position : old.start], new.replace(".", self.decimal_mark)]
            if self._quotes_commas and "," in parts[-1] and self.text[old.start - 1] != '"':
                parts[-1] = f'"{parts[-1]}"'
            position = old.end
        return "".join(parts) + self.text[position:]

    def _walk(self, trail: list[Any], steps: Sequence[str | int], followed: list[int]) -> list[Any]:
        """`trail` leads from the root to the present node, so that a reference can go up."""
        for depth, step in enumerate(steps):
            node = trail[-1]
            if isinstance(node, dict) and str(step) in node:
                inner = node[str(step)]
            elif isinstance(node, list) and str(step).isdecimal() and int(step) < len(node):
                inner = node[int(step)]
            else:
                raise NotThere(
                    f'{self._at(steps[:depth])} has no key "{step}".{_keys(str(step), node)}', depth
                )
            if inner is _TWICE:
                raise NotThere(f"{self._at(steps[: depth + 1])} stands twice.", depth + 1)
            if not (isinstance(inner, str) and inner.startswith(_REFERENCE)):
                trail = [*trail, inner]
                continue
            try:
                trail = self._follow(trail, inner, followed)
            except NotThere as error:
                cause = str(error).rpartition("which leads nowhere: ")[2]
                where = f'{self._at(steps[: depth + 1])} is the reference "{inner:.100}"'
                raise NotThere(f"{where}, which leads nowhere: {cause}", depth + 1) from None
        return trail

    def _follow(self, trail: list[Any], reference: str, followed: list[int]) -> list[Any]:
        followed[0] += 1
        if followed[0] > _MOST_REFERENCES:
            raise NotThere("the references go round in a circle.")
        trail = trail[:1] if reference.startswith("#/") else trail
        steps: list[str] = []
        for step in reference[1:].split("/"):
            if step == "..":
                trail, steps = self._walk(trail, steps, followed)[:-1], []
                if not trail:
                    raise NotThere("it goes above the top of the file.")
            elif step not in ("", "."):
                steps.append(step)
        return self._walk(trail, steps, followed)

    def _at(self, steps: Sequence[str | int]) -> str:
        return f"{json.dumps(list(steps), ensure_ascii=False)} in {self.origin}" if steps else self.origin

    def _tree(self) -> Any:
        """The parser meets the numbers in the same order as the search for their places."""
        spans, depth = [], 0
        for token in _TOKEN.finditer(self.text):
            depth += bool(token[1]) - bool(token[2])
            if depth > MAX_NESTING:
                line = self.text.count("\n", 0, token.start()) + 1
                raise TopologyError(f"{self.origin}, line {line}: is nested past the limit of {MAX_NESTING}.")
            if token[3]:
                spans.append(token.span())
        places = iter(spans)

        def number(text: str) -> Number:
            return Number(float(text), *next(places, (0, 0)), whole=text.lstrip("-").isdigit())

        try:
            return json.loads(
                re.sub(r"\A\ufeff+|\x1a\Z", "", self.text),
                parse_float=number,
                parse_int=number,
                parse_constant=number,
                object_pairs_hook=_marking_twice,
            )
        except json.JSONDecodeError as error:
            raise TopologyError(
                f"{self.origin}, line {error.lineno}: is not valid JSON: {error.msg}."
            ) from None

    def _rows(self) -> dict[str, Any]:
        expected = (
            "above its values.\n    A calibration file is JSON, or CSV with a name at the start of each row."
        )
        table = Table(self.text, self.origin, _are_headings, expected, TopologyError)
        columns = [n for n, heading in enumerate(table.headings) if heading]
        first = _naming_column(table, columns)
        others, folded = [n for n in columns if n != first], [own.casefold() for own in table.headings]
        self._headings = {folded[n]: table.headings[n] for n in others if folded.count(folded[n]) == 1}
        self.decimal_mark, self._quotes_commas = table.settle_decimal_mark(others), table.delimiter == ","
        # Where a column holds fractions, a spreadsheet still writes a round value without a point.
        whole = {n: not any(self.decimal_mark in row.cells[n] for row in table.rows) for n in others}
        return _marking_twice(
            [
                (
                    row.cells[first],
                    {
                        table.headings[n]: row.cells[n]
                        if (value := table.number(row.cells[n])) is None
                        else Number(value, *row.spans[n], whole[n] and row.cells[n].lstrip("-").isdigit())
                        for n in others
                    },
                )
                for row in table.rows
            ]
        )


def _are_headings(cells: Sequence[str]) -> bool:
    return not cells[0].lower().startswith("sep=") and not any(map(looks_like_number, cells))


def _naming_column(table: Table, columns: list[int]) -> int:
    """The first, unless that holds plain numbers and another is headed as the names."""
    first = columns[0]
    if table.headings[first].lower() in _NAMING or not all(
        looks_like_number(r.cells[first]) for r in table.rows
    ):
        return first
    return next((n for n in columns if table.headings[n].lower() in _NAMING), first)


def _the_value_of(row: dict[str, Any]) -> Any:
    """For a path that names only the row."""
    named = [cell for heading, cell in row.items() if heading.lower() == "value"]
    numbers = named or [cell for cell in row.values() if isinstance(cell, Number)]
    return numbers[0] if len(numbers) == 1 else row


def _marking_twice(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in pairs:
        tree[key] = _TWICE if key in tree else value
    return tree


def _keys(wrong: str, node: Any) -> str:
    if isinstance(node, list):
        return f"\n    known: 0 to {len(node) - 1}" if node else "\n    It is an empty list."
    return hint(wrong, node, most=60) if isinstance(node, dict) else "\n    It is a single value."
