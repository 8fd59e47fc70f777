"""The trees of JSON, TOML and YAML files, and which kind a file is."""

import functools
import json
import operator
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import tomlkit

from adept_actors.errors import TopologyError
from adept_actors.topology._csv_tree import CsvTree
from adept_actors.topology._toml import parse_toml
from adept_actors.topology._tree import Number, Steps, Tree, marking_twice, number_in

_MOST_MERGED = 1_000_000
_JSON_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"
_JSON_TOKEN = re.compile(
    rf'"(?P<quoted>{_JSON_NUMBER})"(?!\s*:)|"(?:[^"\\]++|\\.)*+"|(?P<open>[\[{{])|(?P<close>[\]}}])'
    r"|(?P<bare>-?(?:Infinity|[0-9][-+.0-9eE]*)|NaN)"
)
_INTEGER_TAG = re.compile(r"(?:(?<=!!)|(?<=2002:))int(?=>?\s+(?:&\S+\s+)?[\"']?\Z)")


def tree_of(text: str, file: str, kind: str | None = None) -> Tree:
    """By default, its kind is told by its name's ending."""
    kinds = {tree.kind: tree for tree in (JsonTree, YamlTree, TomlTree)}
    ending = kind or PurePath(file).suffix.lower().lstrip(".").replace("yml", "yaml")
    looks_like_json = not kind and re.match(r"[\s\ufeff]*[\[{]", text)
    return kinds.get(ending, JsonTree if looks_like_json else CsvTree)(text, file)


class JsonTree(Tree):
    kind = "json"

    def _parse(self, text: str) -> Any:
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
                object_pairs_hook=marking_twice,
            )
        except json.JSONDecodeError as error:
            raise TopologyError(
                f"{self.file}, line {error.lineno}: is not valid JSON: {error.msg}."
            ) from None


class TomlTree(Tree):
    """tomlkit finds a number by its keys, so a number's `start` is only its place in a list of those."""

    kind = "toml"

    def with_numbers(self, changes: Sequence[tuple[Number, str]]) -> str:
        body = self.text.removeprefix("\ufeff")
        document: Any = tomlkit.parse(body.removesuffix("\x1a"))
        for old, new in changes:
            *steps, key = self._paths[old.start]
            holder = functools.reduce(operator.getitem, steps, document)
            quote = holder[key].as_string()[0] if isinstance(holder[key], str) else ""
            holder[key] = tomlkit.value(quote + new + quote)
        return self.text.removesuffix(body) + tomlkit.dumps(document)

    def _parse(self, text: str) -> Any:
        self._paths: list[Steps] = []
        return self._converted(parse_toml(text.replace("\ufeff", " "), self.file), ())

    def _converted(self, node: Any, steps: Steps) -> Any:
        if isinstance(node, dict):
            return {key: self._converted(inner, (*steps, key)) for key, inner in node.items()}
        if isinstance(node, list):
            return [self._converted(inner, (*steps, place)) for place, inner in enumerate(node)]
        if (number := number_in(str(node))) is None:
            return node
        self._paths.append(steps)
        return Number(number[0], self.file, len(self._paths) - 1, 0, number[1])


class YamlTree(Tree):
    """Only its structure is read. Nothing that a tag names is ever made."""

    kind = "yaml"

    def _extended(self, before: str, number: str) -> str:
        if number.lstrip("-").isdigit():
            return before + number
        # YAML 1.1 reads 1e-08 as text, and no parser reads !!int 5.25.
        return _INTEGER_TAG.sub("float", before) + (number if "." in number else number.replace("e", ".0e"))

    def _parse(self, text: str) -> Any:
        import yaml

        try:
            anchors = self._anchors_around_scalars(text)
            node = yaml.compose(text, yaml.SafeLoader)
        except yaml.YAMLError as error:
            line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
            cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
            raise TopologyError(f"{self.file}{line}: is not valid YAML: {cause}.") from None
        self._made: dict[int, Any] = {}  # an alias stands for the same node again
        self._anchor_of: dict[Number, str] = {}
        root = {} if node is None else self._plain(node, anchors)
        self.shared = {number: self._anchor_of[number] for number in _reached_twice(root)}
        return root

    def _anchors_around_scalars(self, text: str) -> dict[int, str]:
        """By where a scalar ends: the innermost anchor around it that some alias uses."""
        import yaml

        open_anchors: list[str | None] = []
        around, used = {}, set()
        for event in yaml.parse(text, yaml.SafeLoader):
            if isinstance(event, yaml.CollectionStartEvent):
                open_anchors.append(event.anchor)
                self._refuse_depth(len(open_anchors), event.start_mark.index if event.start_mark else 0)
            elif isinstance(event, yaml.CollectionEndEvent):
                open_anchors.pop()
            elif isinstance(event, yaml.AliasEvent):
                used.add(event.anchor)
            elif isinstance(event, yaml.ScalarEvent) and event.end_mark:
                around[event.end_mark.index] = [*filter(None, [*open_anchors, event.anchor])]
        return {end: name for end, names in around.items() for name in names if name in used}

    def _plain(self, node: Any, anchors: dict[int, str]) -> Any:
        if id(node) not in self._made:
            self._made[id(node)] = None  # an alias inside its own anchor leads nowhere
            self._made[id(node)] = self._converted(node, anchors)
        return self._made[id(node)]

    _merged = 0

    def _converted(self, node: Any, anchors: dict[int, str]) -> Any:
        if node.id == "sequence":
            return [self._plain(inner, anchors) for inner in node.value]
        if node.id == "mapping":
            named = [(key.value, inner) for key, inner in node.value if isinstance(key.value, str)]
            mapping = marking_twice([(key, self._plain(inner, anchors)) for key, inner in named])
            merged = mapping.pop("<<", [])
            for other in merged if isinstance(merged, list) else [merged]:
                mapping = (other if isinstance(other, dict) else {}) | mapping
                self._merged += len(mapping)
                if self._merged > _MOST_MERGED:
                    raise TopologyError(
                        f"{self.file}: its merges copy more keys than the limit of {_MOST_MERGED:,}."
                    )
            return mapping
        start = self.text.rfind(node.value, node.start_mark.index, node.end_mark.index)
        if start < 0 or (found := number_in(node.value)) is None:
            return node.value
        number = Number(found[0], self.file, start, start + len(node.value), found[1])
        self._anchor_of[number] = anchors.get(node.end_mark.index, "")
        return number


def _reached_twice(root: Any) -> list[Number]:
    visits, numbers, waiting = Counter[int](), [], [root]
    while waiting:
        node = waiting.pop()
        visits[id(node)] += 1
        if isinstance(node, Number) and visits[id(node)] == 2:
            numbers.append(node)
        elif isinstance(node, dict | list) and visits[id(node)] <= 2:
            waiting += node.values() if isinstance(node, dict) else node
    return numbers
