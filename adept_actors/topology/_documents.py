"""Finds a parameter's place in a lab's calibration file, following its path and any references on the way."""

import functools
import json
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from adept_actors._text import hint, listing
from adept_actors.errors import TopologyError
from adept_actors.topology._tree import TWICE, Number, Steps, Tree

_MOST_REFERENCES = 64  # on the way to one value

_REFERENCE = ("#/", "#./", "#../")  # as QUAM writes them
_AMBIGUOUS = re.compile(r"[-+]?(0o?[0-9]+|[0-9]+(:[0-9.]+)+)")
_AMBIGUOUS_ADVICE = "\n    Parsers disagree on which number that is. Write it as a plain decimal."
_NAMING_NUMBERS = re.compile(r"(?i)id|index|name|qubits?|channel|port|control|target")
_REMARKS = re.compile(
    r"(?i).*(date|time|stamp|comment|note|descr|updated|modified|author|user|status|_at|_by).*"
)

_Trail = list[tuple[str | int, Any]]
"""The keys and the nodes from the root to a place."""


class Place(NamedTuple):
    number: Number
    identity: tuple[object, ...]
    """Stays the same while the path leads to the same thing, whatever its value."""
    entry_name: str
    """That of the last list entry on the way that has one, and was picked by its position."""


class NotThere(TopologyError):
    """Its hint is worked out only if it is shown: a pair is looked for in both orders, and one of them always fails."""

    def __init__(self, message: str, depth: int = 0, hint: Callable[[], str] = str) -> None:
        super().__init__(message)
        self.depth, self._hint = depth, hint

    def __str__(self) -> str:
        return super().__str__() + self._hint()


class Document:
    """A state may be split over files, as QUAM's is. A key that the top of the file lacks is then in one beside it."""

    def __init__(self, tree: Tree, beside: Callable[[], Iterable[Tree]] = tuple) -> None:
        self.tree, self.trees = tree, {tree.file: tree}
        """By name, the files that a path has led into."""
        self._find_beside = beside
        self._beside: list[Tree] | None = None
        self._by_field: dict[tuple[int, str], dict[str | None, list[Any]]] = {}

    def include(self, name: str) -> None:
        """Counts this file as a part of the state, whether or not a path has led into it."""
        self.trees |= {tree.file: tree for tree in self._parts() if tree.file == name}

    def place(self, steps: Steps) -> Place:
        is_table, (root, steps) = self.tree.kind == "csv", self.tree.lookup(steps)
        trail = self._walk([("", root)], steps, [0])
        found = _the_value_of(trail[-1][1]) if is_table and len(steps) == 1 else trail[-1][1]
        if isinstance(found, dict | list):
            raise NotThere(
                f"{self._at(steps)} is not a number, but holds more keys.{_keys('', found)}", len(steps)
            )
        if not (isinstance(found, Number) and math.isfinite(found.value)):
            shown = json.dumps(found.value if isinstance(found, Number) else found, default=str)
            advice = _AMBIGUOUS_ADVICE if isinstance(found, str) and _AMBIGUOUS.fullmatch(found) else ""
            raise NotThere(f"{self._at(steps)} is {shown:.60}, not a finite number.{advice}", len(steps))
        entries = [node for key, node in trail if isinstance(key, int)]
        names = [
            entry["name"]
            for entry in entries
            if isinstance(entry, dict) and isinstance(entry.get("name"), str)
        ]
        holder = trail[-1][1] if is_table and len(steps) == 1 else trail[-2][1] if len(trail) > 1 else {}
        unit = _plain(holder.get("unit")) if isinstance(holder, dict) else None
        identity = [key for key, _ in trail], [_labels(entry) for entry in entries], unit
        return Place(found, identity, names[-1] if names else "")

    def _walk(self, trail: _Trail, steps: Sequence[str | int], followed: list[int]) -> _Trail:
        """It starts with the `trail` to the present node, so that a reference can go up."""
        for depth, step in enumerate(steps):
            node = trail[-1][1]
            if (
                len(trail) == 1
                and node is self.tree.root
                and isinstance(node, dict)
                and str(step) not in node
            ):
                node = self._root_with(str(step))
            if not (found := self._entries(node, str(step))):
                what = "entry with" if isinstance(node, list) and "=" in str(step) else "key"
                message = f'{self._at(steps[:depth])} has no {what} "{step}".'
                raise NotThere(message, depth, functools.partial(_keys, str(step), node))
            key, inner = found[0]
            if inner is TWICE or len(found) > 1:
                raise NotThere(f"{self._at(steps[: depth + 1])} stands twice.", depth + 1)
            if not (isinstance(inner, str) and inner.startswith(_REFERENCE)):
                trail = [*trail, (key, inner)]
                continue
            try:
                trail = self._follow(trail, inner, followed)
            except NotThere as error:
                cause = str(error).rpartition("which leads nowhere: ")[2]
                where = f'{self._at(steps[: depth + 1])} is the reference "{inner:.100}"'
                raise NotThere(f"{where}, which leads nowhere: {cause}", depth + 1) from None
        return trail

    def _follow(self, trail: _Trail, reference: str, followed: list[int]) -> _Trail:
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

    def _entries(self, node: Any, step: str) -> list[tuple[str | int, Any]]:
        """A list's entry is picked by its position, or as in "name=frequency" by the value of one of its fields."""
        field, equals, wanted = (part.strip() for part in step.partition("="))
        if not (equals and isinstance(node, list)):
            return _at_key(node, step)
        if (id(node), field) not in self._by_field:
            by_value = self._by_field[id(node), field] = {}
            for entry in node:
                for _, value in _at_key(entry, field):
                    by_value.setdefault(_plain(value), []).append(entry)
        return [(step, entry) for entry in self._by_field[id(node), field].get(wanted, ())]

    def _parts(self) -> list[Tree]:
        """A file that has a key in common with this one is no part of it, but a copy or another chip's."""
        if self._beside is None:
            root, is_split = self.tree.root, self.tree.kind == "json" and '"#/' in self.tree.text
            trees = self._find_beside() if is_split else ()
            self._beside = [t for t in trees if isinstance(t.root, dict) and t.root.keys().isdisjoint(root)]
        return self._beside

    def _root_with(self, key: str) -> Any:
        root = self.tree.root
        holders = [part for part in self._parts() if key in part.root]
        holders = [holder for holder in holders if holder.file.lower() == f"{key.lower()}.json"] or holders
        if len(holders) > 1:
            raise NotThere(f'"{key}" is in several files: {listing(holder.file for holder in holders)}.')
        for holder in holders:
            root = self.trees.setdefault(holder.file, holder).root
        return root

    def _at(self, steps: Sequence[str | int]) -> str:
        file = self.tree.file
        return f"{json.dumps(list(steps), ensure_ascii=False)} in {file}" if steps else file


def _at_key(node: Any, step: str) -> list[tuple[str | int, Any]]:
    if isinstance(node, dict):
        return [(step, node[step])] if step in node else []
    is_position = isinstance(node, list) and step.isdecimal() and len(step) < 12 and int(step) < len(node)
    return [(int(step), node[int(step)])] if is_position else []


def _plain(node: Any) -> str | None:
    """A single value, or a list of them, as text."""
    if isinstance(node, Number):
        return f"{node.value:.17g}"
    if isinstance(node, list):
        return ",".join(_plain(each) or "" for each in node if not isinstance(each, list))
    return node if isinstance(node, str) else None


def _labels(entry: Any) -> object:
    """What tells a list's entry from the others, which another tool may have put in another order."""
    if isinstance(entry, list):
        return [each for each in entry if isinstance(each, str)]
    if not isinstance(entry, dict):
        return None
    return {
        key: _plain(value)
        for key, value in entry.items()
        if _NAMING_NUMBERS.fullmatch(key) or (isinstance(value, str) and not _REMARKS.fullmatch(key))
    }


def _the_value_of(row: dict[str, Any]) -> Any:
    """For a path that names only the row."""
    named = [cell for heading, cell in row.items() if heading.lower() == "value"]
    numbers = named or [cell for cell in row.values() if isinstance(cell, Number)]
    return numbers[0] if len(numbers) == 1 else row


def _keys(wrong: str, node: Any) -> str:
    if not isinstance(node, list):
        return hint(wrong, node, most=60) if isinstance(node, dict) else "\n    It is a single value."
    field = wrong.partition("=")[0].strip()
    picks = [f"{field}={_plain(each)}" for entry in node for _, each in _at_key(entry, field) if "=" in wrong]
    if picks:
        return hint(wrong, picks, most=60)
    return f"\n    known: 0 to {len(node) - 1}" if node else "\n    It is an empty list."
