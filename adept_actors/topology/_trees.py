"""A lab's JSON, YAML, TOML or CSV file as a tree, in which each number knows where it stands in the text.

A file is changed by replacing single numbers at those places, so its comments and its layout stay as they are.
"""

import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from adept_actors._table import Table, looks_like_number
from adept_actors.errors import TopologyError
from adept_actors.topology._toml import parse_toml

MAX_NESTING = 64
TWICE = object()
"""The value of a key that stands twice."""

_DECIMAL = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"  # as JSON has it
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_JSON_TOKEN = re.compile(
    rf'"(?P<quoted>{_DECIMAL})"(?!\s*:)|{_STRING}|(?P<open>[\[{{])|(?P<close>[\]}}])'
    r"|(?P<bare>-?(?:Infinity|[0-9][-+.0-9eE]*)|NaN)"
)
_TOML_TOKEN = re.compile(
    rf'"""(?:[^"\\]++|\\.|"(?!""))*+"{{3,5}}|\'\'\'.*?\'{{3,5}}|{_STRING}|\'[^\']*+\'|#[^\n]*+|[\[\]{{}}=,\n]'
    r"|[^\s\[\]{}=,#\"']++",
    re.DOTALL,
)
_LITERAL = re.compile(
    r"[-+]?(?:(?:0|[1-9](?:_?[0-9])*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?inf|nan"
)
_NAMING = {"name", "parameter", "qubit", "pair", "key", "id"}


class Number(NamedTuple):
    value: float
    file: str
    start: int
    end: int
    whole: bool
    """It is written without a point or an exponent."""


class Tree:
    """Of dicts, lists, `Number`s and other plain values. A number in quotes is a `Number` too.

    A CSV file is a tree of two levels: the rows, by their names, and then the columns.
    """

    def __init__(self, text: str, file: str, kind: str | None = None) -> None:
        self.text, self.file, self.kind = text, file, kind or _kind_of(text, file)
        self.headings: dict[str, str] = {}
        """Of a table, by their lower case, where that tells them apart."""
        self._decimal_mark, self._quotes_commas = ".", False
        parse = {"json": self._json, "yaml": self._yaml, "toml": self._toml, "csv": self._csv}[self.kind]
        self.root: Any = parse(text.removesuffix("\x1a"))

    def with_numbers(self, changes: Sequence[tuple[Number, str]]) -> str:
        parts, position = [], 0
        for old, new in sorted(changes, key=lambda change: change[0].start):
            if self.kind == "yaml" and "." not in new:
                new = new.replace("e", ".0e")  # YAML 1.1 reads 1e-08 as text
            parts += [self.text[position : old.start], new.replace(".", self._decimal_mark)]
            if self._quotes_commas and "," in parts[-1] and self.text[old.start - 1] != '"':
                parts[-1] = f'"{parts[-1]}"'
            position = old.end
        return "".join(parts) + self.text[position:]

    def _number(self, start: int, end: int) -> Number:
        text = self.text[start:end].replace("_", "")
        return Number(float(text), self.file, start, end, text.lstrip("+-").isdigit())

    def _refuse_depth(self, depth: int, position: int) -> None:
        if depth > MAX_NESTING:
            line = self.text.count("\n", 0, position) + 1
            raise TopologyError(f"{self.file}, line {line}: is nested past the limit of {MAX_NESTING}.")

    def _json(self, text: str) -> Any:
        """The parser meets the numbers in the same order as the search for their places."""
        spans, depth = [], 0

        def visit(token: re.Match[str]) -> str:
            nonlocal depth
            depth += bool(token["open"]) - bool(token["close"])
            self._refuse_depth(depth, token.start())
            if token["quoted"] or token["bare"]:
                spans.append(token.span(token.lastgroup or 0))
            return f" {token['quoted']} " if token["quoted"] else token[0]

        unquoted, places = _JSON_TOKEN.sub(visit, text).lstrip("\ufeff"), iter(spans)

        def number(literal: str) -> Number:
            return Number(float(literal), self.file, *next(places, (0, 0)), literal.lstrip("-").isdigit())

        try:
            return json.loads(
                unquoted,
                parse_float=number,
                parse_int=number,
                parse_constant=number,
                object_pairs_hook=_marking_twice,
            )
        except json.JSONDecodeError as error:
            raise TopologyError(
                f"{self.file}, line {error.lineno}: is not valid JSON: {error.msg}."
            ) from None

    def _toml(self, text: str) -> Any:
        """Each number is replaced by its index, which the parser hands back."""
        text = text.replace("\ufeff", " ")
        parse_toml(text, self.file)
        numbers, parts, position = list[Number](), list[str](), 0
        for token in _toml_values(text):
            quoted = token[0][0] in "\"'"
            if _LITERAL.fullmatch(text, token.start() + quoted, token.end() - quoted):
                parts += [text[position : token.start()], f"{len(numbers)}.0"]
                numbers.append(self._number(token.start() + quoted, token.end() - quoted))
                position = token.end()

        def number(index: str) -> Any:
            return numbers[int(index[:-2])] if re.fullmatch(r"[0-9]+\.0", index) else index

        return tomllib.loads("".join(parts) + text[position:], parse_float=number)

    def _yaml(self, text: str) -> Any:
        """Only its structure is read. Nothing that a tag names is ever made."""
        import yaml

        made: dict[int, Any] = {}  # an alias stands for the same node again

        def plain(node: Any) -> Any:
            if id(node) not in made:
                made[id(node)] = None  # an alias inside its own anchor leads nowhere
                made[id(node)] = convert(node)
            return made[id(node)]

        def convert(node: Any) -> Any:
            if isinstance(node, yaml.SequenceNode):
                return [plain(own) for own in node.value]
            if isinstance(node, yaml.MappingNode):
                pairs = [(key.value, plain(own)) for key, own in node.value if isinstance(key.value, str)]
                own = _marking_twice(pairs)
                merged = own.pop("<<", [])
                for other in merged if isinstance(merged, list) else [merged]:
                    own = (other if isinstance(other, dict) else {}) | own
                return own
            start = text.rfind(node.value, node.start_mark.index, node.end_mark.index)
            is_number = start >= 0 and _LITERAL.fullmatch(node.value)
            return self._number(start, start + len(node.value)) if is_number else node.value

        try:
            depth = 0
            for event in yaml.parse(text, yaml.SafeLoader):
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                self._refuse_depth(depth, event.start_mark.index if event.start_mark else 0)
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.YAMLError as error:
            line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
            cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
            raise TopologyError(f"{self.file}{line}: is not valid YAML: {cause}.") from None
        return {} if root is None else plain(root)

    def _csv(self, text: str) -> dict[str, Any]:
        expected = (
            "above its values.\n    A calibration file is JSON, YAML, TOML, or CSV with a name in each row."
        )
        table = Table(text, self.file, _are_headings, expected, TopologyError)
        columns = [n for n, heading in enumerate(table.headings) if heading]
        first = _naming_column(table, columns)
        others, folded = [n for n in columns if n != first], [own.casefold() for own in table.headings]
        self.headings = {folded[n]: table.headings[n] for n in others if folded.count(folded[n]) == 1}
        self._decimal_mark, self._quotes_commas = table.settle_decimal_mark(others), table.delimiter == ","
        # Where a column holds fractions, a spreadsheet still writes a round value without a point.
        whole = {n: not any(self._decimal_mark in row.cells[n] for row in table.rows) for n in others}

        def cell(text: str, span: tuple[int, int], column: int) -> Number | str:
            if (value := table.number(text)) is None:
                return text
            return Number(value, self.file, *span, whole[column] and text.lstrip("-").isdigit())

        rows = []
        for row in table.rows:
            spans = row.spans + [(0, 0)] * (len(row.cells) - len(row.spans))
            rows.append(
                (row.cells[first], {table.headings[n]: cell(row.cells[n], spans[n], n) for n in others})
            )
        return _marking_twice(rows)


def _kind_of(text: str, file: str) -> str:
    ending = PurePath(file).suffix.lower().lstrip(".").replace("yml", "yaml")
    if ending in ("json", "yaml", "toml"):
        return ending
    return "json" if re.match(r"[\s\ufeff]*[\[{]", text) else "csv"


def _toml_values(text: str) -> Iterator[re.Match[str]]:
    """The tokens of valid TOML that are values, and not keys or headings."""
    inside: list[str] = []
    is_value = False
    for token in _TOML_TOKEN.finditer(text):
        mark = token[0]
        if mark == "=":
            is_value = True
        elif mark in ("[", "{"):
            inside.append(mark if is_value else "heading")
        elif mark in ("]", "}"):
            inside.pop()
        elif is_value and mark[0] not in "#,\n":
            yield token
        if mark in ("[", "{", ",") or (mark == "\n" and not inside):
            is_value = inside[-1:] == ["["]


def _are_headings(cells: Sequence[str]) -> bool:
    return not cells[0].lower().startswith("sep=") and not any(map(looks_like_number, cells))


def _naming_column(table: Table, columns: list[int]) -> int:
    """The first, unless that holds plain numbers or repeats itself, and another is headed as the names."""
    first, cells = columns[0], [row.cells[columns[0]] for row in table.rows]
    names_rows = len(set(cells)) == len(cells) and not all(map(looks_like_number, cells))
    if table.headings[first].lower() in _NAMING or names_rows:
        return first
    return next((n for n in columns if table.headings[n].lower() in _NAMING), first)


def _marking_twice(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in pairs:
        tree[key] = TWICE if key in tree else value
    return tree
