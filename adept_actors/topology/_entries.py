"""What the `[[parameter]]` entries mean: each, in the order of the file, makes parameters or changes earlier ones."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from adept_actors._text import hint, listing
from adept_actors.circuits import Channel
from adept_actors.errors import TopologyError
from adept_actors.topology._calibration import Calibration, Slot
from adept_actors.topology._limits import Range
from adept_actors.topology._parameter_table import overlaid, rows_of
from adept_actors.topology._schema import FollowerTable, ParameterTable
from adept_actors.topology._templates import (
    DEFAULT_TEMPLATES,
    Fields,
    Owner,
    Templates,
    duplicate,
    given_keys,
)
from adept_actors.topology._topology import matching
from adept_actors.topology._tree import Steps

# An entry with only these keys may repeat an earlier one's name, as the advice of `adept budget` does.
_CORRECTIONS = {"name", "scale", "tune", "hides_errors"}
_OFF_RATIO = 10  # scales
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


class Entries:
    def __init__(self, templates: Templates, calibration: Calibration | None, version: int) -> None:
        self.fields: dict[str, Fields] = {}
        self.channels: dict[str, list[Channel]] = {}
        self.origins: dict[str, str] = {}
        """The file, or the row of a table, that each parameter comes from."""
        self.ranges: dict[str, Range] = {}
        self._version = version
        self._made_up_bounds: set[str] = set()  # of the default parameters, which no hardware has set
        self._lost_bounds: list[str] = []
        self._off_ratio: list[str] = []
        self._positions: dict[Steps, dict[str, str]] = {}  # by a path as it was given, its entries' names
        self._templates, self._calibration = templates, calibration
        self._owners: dict[str, Owner] = {}

    def read(self, entries: Sequence[ParameterTable], files: Mapping[str, str], origin: str) -> None:
        if self._templates.code and not any(map(_defines, entries)):
            for template in DEFAULT_TEMPLATES:
                self._make_each(template, origin, required=False)
            self._made_up_bounds = set(self.fields)
        self._read(((entry, origin) for entry in entries), files)
        for name, given in self.fields.items():
            self._resolve(name, given, f'{self.origins[name]}: parameter "{name}"')
        if self._calibration and self.fields and not self._calibration.slots:
            raise TopologyError(f'{origin}: no parameter has a "path", so [calibration] would be ignored.')

    def warnings(self) -> list[str]:
        found = []
        if self._lost_bounds:
            found.append(
                f'a later "range" replaces the "bounds" of {listing(self._lost_bounds, 4)}. With format = 4, both hold.'
            )
        if self._off_ratio:
            found.append(
                f"in the calibration file, places that follow {listing(self._off_ratio, 4)} are far from their "
                "factors, so none of their values will be written."
            )
        for path, names in self._positions.items():
            if len(set(names.values())) > 1:
                each = listing((f'"{each}" for {name}' for name, each in names.items()), 4)
                found.append(
                    f"the path {json.dumps(path, ensure_ascii=False)} leads to entries of different names: {each}. "
                    f'Pick the entry by its name, with "name={next(iter(names.values()))}" in place of its position.'
                )
        return found

    def _read(self, entries: Iterator[tuple[ParameterTable, str]], files: Mapping[str, str]) -> None:
        named: set[str] = set()
        for entry, origin in entries:
            place = f'{origin}: parameter "{entry.name or entry.table}"'
            if entry.initial is not None and entry.path is not None:
                raise TopologyError(f'{place}: give "initial" or "path", not both.')
            if entry.table:
                if entry.name:
                    raise TopologyError(f'{place}: the names come from the table, so leave out "name".')
                self._read(rows_of(entry, files[entry.table], self._version), files)
            elif entry.each:
                self._make_each(entry, origin)
            elif entry.gates or entry.error or entry.pairs:
                raise TopologyError(f'{place}: "gates", "error" and "pairs" need "each".')
            elif entry.name in named and not entry.model_fields_set <= _CORRECTIONS:
                raise duplicate(origin, entry.name)
            else:
                named.add(entry.name)
                self._make_or_change(entry, origin, place)

    def _make_each(self, template: ParameterTable, origin: str, *, required: bool = True) -> None:
        given = given_keys(template)
        for name, qubits, channels, owner in self._templates.instances(template, origin, required=required):
            if name in self.fields:
                raise duplicate(origin, name)
            self.fields[name], self.channels[name] = {**given, "qubits": qubits}, channels
            self._owners[name], self.origins[name] = owner, origin

    def _make_or_change(self, entry: ParameterTable, origin: str, place: str) -> None:
        is_new = _defines(entry) and entry.name not in self.fields
        names = [] if is_new else matching(self.fields, entry.name)
        if not names and (_is_glob(entry.name) or (self.fields and not entry.scale)):
            advice = (
                ""
                if _is_glob(entry.name)
                else '\n    A new parameter needs "scale", and "bounds" or "range".'
            )
            raise TopologyError(
                f'{origin}: no parameter above it matches "{entry.name}".{hint(entry.name, self.fields)}{advice}'
            )
        if not names:
            self.fields[entry.name], self.origins[entry.name], names = {}, origin, [entry.name]
        given = given_keys(entry)
        if entry.qubits is not None:
            given["qubits"] = self._templates.names.indices(entry.qubits, place)
        for name in names:
            earlier, is_made_up = self.fields[name], name in self._made_up_bounds
            if is_made_up and given.keys() & {"bounds", "range"}:
                self._made_up_bounds.remove(name)
                del earlier["bounds"]
            self.fields[name] = overlaid(earlier, given, self._version)
            self._lost_bounds += [name] if "bounds" in earlier.keys() - self.fields[name].keys() else []
            if given.get("qubits"):
                self._owners[name] = given["qubits"], ""
                if self._templates.code and "checks" not in self.fields[name]:
                    self.channels[name] = self._templates.channels_on(given["qubits"])

    def _resolve(self, name: str, given: Fields, place: str) -> None:
        """Turns `path` into `initial`, and narrows `bounds` to the `range`."""
        followers, slots = given.pop("also", ()), []
        if "initial" not in given and self._calibration:
            slots = self._slots(self._calibration, name, given.pop("path", ("{name}",)), followers, place)
            given["initial"] = slots[0].first.number.value
        elif "path" in given:
            raise TopologyError(f'{place}: "path" needs a file: add [calibration], with file = "…".')
        elif followers:
            raise TopologyError(f'{place}: "also" needs a value that is read from the [calibration] file.')
        if "initial" not in given:
            return
        if given.get("periodic") and "bounds" in given:
            low, high = given["bounds"]
            if low < high and not low <= given["initial"] <= high:
                given["initial"] = low + (given["initial"] - low) % (high - low)
        if "range" in given:
            self._narrow(name, given, place)
        if self._calibration and slots[1:] and "scale" in given:
            self._check_followers(self._calibration, name, slots, given["scale"])

    def _narrow(self, name: str, given: Fields, place: str) -> None:
        reach, bounds = given.pop("range"), given.get("bounds")
        if bounds and reach < given.get("resolution", 0):
            raise TopologyError(f'{place}: "range" is below "resolution", so it could never move.')
        if not given.get("periodic"):
            self.ranges[name] = Range(reach, *bounds or ())
            given["bounds"] = self.ranges[name].around(given["initial"])
        elif bounds:
            self.ranges[name] = Range(reach)
        else:  # the range is the period
            given["bounds"] = Range(reach).around(given["initial"])

    def _slots(
        self, calibration: Calibration, name: str, path: Steps, followers: Sequence[FollowerTable], place: str
    ) -> list[Slot]:
        first = calibration.add_slot(name, self._paths(name, path, place), 1, place)
        if first.first.entry_name and any(isinstance(step, int) for step in first.steps):
            # A name may hold that of its own qubit, as in "q3_frequency".
            self._positions.setdefault(path, {})[name] = re.sub(r"[0-9]+", "", first.first.entry_name)
        for follower in followers:
            calibration.add_slot(name, self._paths(name, tuple(follower.path), place), follower.factor, place)
        return calibration.slots[name]

    def _check_followers(self, calibration: Calibration, name: str, slots: list[Slot], scale: float) -> None:
        """A wrong factor must not make the first write throw a number far off."""
        for slot in slots[1:]:
            if abs(slot.first.number.value / slot.factor - slots[0].first.number.value) > _OFF_RATIO * scale:
                del calibration.first_values[slot.name]
                self._off_ratio.append(name)

    def _paths(self, name: str, path: Steps, place: str) -> list[Steps]:
        """A pair is looked for in both orders."""
        qubits, label = self._owners.get(name, ((), ""))
        names, choices = [self._templates.names.name(qubit) for qubit in qubits], []
        for order in (names, names[::-1]) if len(names) == 2 else (names,):
            words = {"name": name} | ({"gate": label} if label else {})
            if len(order) == 2:
                words |= {"pair": "-".join(order), "first": order[0], "second": order[1]}
            elif len(order) == 1:
                words |= {"qubit": order[0], "index": str(qubits[0])}
            choices.append(
                tuple(_filled(step, words, place) if isinstance(step, str) else step for step in path)
            )
        return choices


def _filled(step: str, words: Mapping[str, str], place: str) -> str:
    for word in _PLACEHOLDER.findall(step):
        if word not in words:
            known = ", ".join(f"{{{word}}}" for word in words)
            raise TopologyError(
                f'{place}: its "path" holds {{{word}}}, which has no meaning here.\n    known: {known}'
            )
    return _PLACEHOLDER.sub(lambda match: words[match[1]], step)


def _is_glob(name: str) -> bool:
    return "*" in name or "?" in name


def _defines(entry: ParameterTable) -> bool:
    whole = bool(entry.scale and (entry.bounds or entry.range)) and not _is_glob(entry.name)
    return bool(entry.each or entry.table) or whole
