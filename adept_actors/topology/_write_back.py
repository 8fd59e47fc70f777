"""Writes estimates into a calibration file.

A write is a merge of three things: what the ledger says that the file held, what it holds now, and the estimates. If
the file changes before the merge is in its place, the merge is made again.
"""

import math
import numbers
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adept_actors._files import (
    holds,
    is_being_written,
    only_writer,
    refuse_unless_replaceable,
    replace_unless_changed,
)
from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import decoded, hint, listing
from adept_actors._units import change_in_words
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Written
from adept_actors.topology._calibration import (
    Calibration,
    FileText,
    Reading,
    Slot,
    entries_of,
    number_at,
    shared_through_anchor,
)
from adept_actors.topology._documents import Document
from adept_actors.topology._grid import Grid
from adept_actors.topology._ledger import LAB_FILE, Known, Ledger, is_same, note_earlier, note_seen
from adept_actors.topology._parameter import Parameter
from adept_actors.topology._review import keeps_ratio, patiently
from adept_actors.topology._tree import Number
from adept_actors.topology._trees import tree_of

_AS_FIRST_READ = Path("the calibration file as it was first read")


@dataclass
class Merge:
    written: list[tuple[Parameter, float, float]] = field(default_factory=list)
    """Each with the file's value before, and after."""
    kept: list[tuple[Parameter, float, float]] = field(default_factory=list)
    """Each with the file's value, and the estimate that was not written."""

    def summary(self) -> Written:
        return Written(
            *(tuple(parameter.name for parameter, *_ in rows) for rows in (self.written, self.kept))
        )


def write_back(
    calibration: Calibration,
    ledger: Ledger,
    parameters: Sequence[Parameter],
    estimates: Mapping[str, float],
    path: Path,
    *,
    dry: bool = False,
    by: str = "",
) -> Merge:
    """`by` names the caller in the journal."""
    _refuse_wrong(estimates, {parameter.name: parameter for parameter in parameters}, path)
    placed = [p for p in parameters if p.name in calibration.slots and p.name in estimates]
    refuse_unless_replaceable(path)
    with nullcontext() if dry else only_writer(path):
        for _ in patiently():
            if is_being_written(path):
                continue
            write = _Write(calibration, ledger, path)
            try:
                write.plan(placed, estimates)
            except InputError:
                if write.is_still_right():
                    raise
                continue
            if dry or write.carry_out(by):
                return write.merge
    raise StorageError(f"{path}: is not written, since another program is writing it. Try again later.")


class _Write:
    """One attempt."""

    def __init__(self, calibration: Calibration, ledger: Ledger, path: Path) -> None:
        self._calibration, self._ledger, self._path = calibration, ledger, path
        self._refusal = f"{path}: is left as it is"
        self.merge = Merge()
        self._changes: list[tuple[Slot, Number, str]] = []
        self._ours: dict[str, float] = {}
        """By slot, what the file will hold. Values that someone else wrote are left out."""
        self._reading: Reading | None = None
        self._files: dict[Path, tuple[bytes | None, bytes]] = {}

    def plan(self, parameters: Sequence[Parameter], estimates: Mapping[str, float]) -> None:
        reading = self._reading = Reading(self._calibration, self._base())
        self._ledger.refresh()
        self._key = self._calibration.key_of(reading.path)
        rounded = Grid(parameters).for_hardware(
            np.array([estimates[p.name] for p in parameters], dtype=float)
        )
        for parameter, on_grid in zip(parameters, rounded.tolist()):
            self._plan_for(reading, parameter, float(estimates[parameter.name]), on_grid)
        if self._changes and reading.path == self._path and self._key == LAB_FILE:
            self._refuse_lost_entries(reading)
        self._files = self._new_files(reading)

    def is_still_right(self) -> bool:
        """Whether all the files that the plan was made from are as they were."""
        if self._reading is None:
            return not is_being_written(self._path)
        return all(holds(path, data) for path, data in self._reading.files.values())

    def carry_out(self, by: str) -> bool:
        if not self.is_still_right():
            return False
        # First, so that not even a crash leaves a value of ours that passes for the lab's.
        ours = {parameter.name: new for parameter, _, new in self.merge.written}
        self._ledger.edit(lambda known: note_earlier(known, ours))
        source = self._calibration.source
        for target, (old, new) in self._files.items():
            model = source if source and source.exists() else None
            if not replace_unless_changed(target, old, new, model):
                return False
        self._note(by)
        return True

    def _base(self) -> Path | FileText:
        """The file itself; or, for a new one, the lab's as that is now."""
        for present in (self._path, self._calibration.source):
            if present and os.path.isfile(present):
                if os.path.getsize(present):
                    return present
                if self._calibration.is_source(present):
                    raise InputError(f"{present}: is empty, so another program may be writing it. Try again.")
        return FileText(_AS_FIRST_READ, self._calibration.first.tree.text)

    def _plan_for(self, reading: Reading, parameter: Parameter, estimate: float, on_grid: float) -> None:
        slots, is_unmoved = self._calibration.slots[parameter.name], self._knows(parameter, estimate)
        try:
            number, *followers = found = [reading.number(slot, self._refusal) for slot in slots]
        except InputError:
            if is_unmoved:
                return  # there is nothing to write, so its place does not matter
            raise
        is_labs = is_unmoved or estimate == parameter.initial  # a value that the lab chose is never rounded
        spelled = _spelled(estimate if is_labs else _whole_within(on_grid, parameter, number), number)
        new = float(spelled)
        agrees = new == number.value or (parameter.periodic and is_same(parameter, new, number.value))
        changes = [] if agrees else [(slots[0], number, spelled)]
        if changes or new != slots[0].first.number.value:
            changes += [
                (slot, old, _spelled(_followed(new, parameter, slot, old), old))
                for slot, old in zip(slots[1:], followers)
                if not (agrees and keeps_ratio(parameter, slot, new, old))
            ]
        is_ours = (agrees or self._may_replace(parameter, number.value)) and all(
            self._knows(parameter, old.value, slot.name) for slot, old in zip(slots[1:], followers)
        )
        if changes and not is_ours:
            self.merge.kept.append((parameter, number.value, new))
            return
        for _, old, _ in changes:
            if cause := shared_through_anchor(reading.document, old):
                raise InputError(f'{self._refusal}: "{parameter.name}" cannot be written.\n    {cause}')
        self.merge.written += [(parameter, number.value, new)] if changes else []
        self._changes += changes
        self._ours |= {slot.name: old.value for slot, old in zip(slots, found if is_ours else found[:1])}
        self._ours |= {slot.name: float(text) for slot, _, text in changes}

    def _knows(self, parameter: Parameter, value: float, slot: str | None = None) -> bool:
        return self._ledger.knows(parameter, value, self._key, slot)

    def _may_replace(self, parameter: Parameter, value: float) -> bool:
        """Old values that the lab has put back stay in that file, but a link may have moved on to a later one."""
        here = os.path.realpath(self._path)
        has_moved_on = self._key == LAB_FILE and self._ledger.known.kept_in.get(parameter.name, here) != here
        return self._knows(parameter, value) or (has_moved_on and self._ledger.went_back(parameter, value))

    def _refuse_lost_entries(self, reading: Reading) -> None:
        reading.include_all()
        if lost := Counter(self._ledger.known.entries) - entries_of(reading.document):
            raise InputError(
                f"{self._refusal}, since it has lost entries, so another program may not have finished it.\n"
                f"    lost: {listing(sorted(lost), 6)}\n"
                "    If they were deleted on purpose, adopt the file first, or write to a new one."
            )

    def _new_files(self, reading: Reading) -> dict[Path, tuple[bytes | None, bytes]]:
        """What each file that changes holds, and is to hold. Each is parsed again, and must read back as meant."""
        document, calibration = reading.document, self._calibration
        is_source, trees, files = calibration.is_source(self._path), {}, {}
        for name, tree in reversed(document.trees.items()):
            changes = [(old, text) for _, old, text in self._changes if old.file == name]
            trees[name] = tree_of(tree.with_numbers(changes), name, tree.kind) if changes else tree
            folder = reading.folder if is_source else self._path.parent
            target = self._path if tree is document.tree else folder / name
            read_from, data = reading.files.get(name, (None, b""))
            is_read = read_from is not None and os.path.realpath(read_from) == os.path.realpath(target)
            if not changes and (is_read or (target.exists() and tree is not document.tree)):
                continue
            if tree is not document.tree and changes and not is_source:
                self._refuse_to_share(name, target, is_read)
            refuse_unless_replaceable(target)
            encoding = decoded(data, target)[1] if data else "utf-8"
            files[target] = (
                data if is_read else b"" if target.exists() else None,
                trees[name].text.encode(encoding),
            )
        result = Document(trees.pop(document.tree.file), trees.values)
        for slot, _, text in self._changes:
            if number_at(result, slot, self._refusal).value != float(text):
                raise InputError(f'{self._refusal}, since "{slot.name.splitlines()[0]}" would not read back.')
        return files

    def _refuse_to_share(self, name: str, target: Path, is_read: bool) -> None:
        source = self._calibration.source
        is_labs = source is not None and os.path.realpath(target) == os.path.realpath(source.with_name(name))
        if is_labs or (target.exists() and not is_read):
            raise InputError(
                f"{self._path}: is not written, since some of the values stand in {name}, which it would share with "
                "another state.\n    Write to a file in a folder of its own."
            )

    def _note(self, by: str) -> None:
        path, merge, key = self._path, self.merge, self._calibration.key_of(self._path)
        changes = (change_in_words(p.name, old, new, p.unit, p.scale) for p, old, new in merge.written)
        message = f"wrote {path}{by}: {listing(changes) or 'nothing had changed'}"
        if merge.kept:
            kept = f"kept what someone else has written for {listing(merge.summary().kept)}"
            CALIBRATION_LOG.warning("%s: %s. Call adopt() to tune on from there.", path, kept)
            message += f"; {kept}"

        def note(known: Known) -> None:
            note_seen(known, key, self._ours)
            if key == LAB_FILE:
                known.given |= dict.fromkeys(known.given.keys() & set(merge.summary().written), False)
                went_back = (p.name for p, value, _ in merge.kept if self._ledger.went_back(p, value))
                known.kept_in = dict.fromkeys(went_back, os.path.realpath(path))
                if self._reading and self._changes:
                    known.entries = entries_of(self._reading.document)

        self._ledger.edit(note, message)


def _refuse_wrong(estimates: Mapping[str, float], parameters: Mapping[str, Parameter], path: Path) -> None:
    if not hasattr(estimates, "items"):
        raise InputError(f"{path}: is not written: give the estimates by name, as estimates() does.")
    for name, value in estimates.items():
        if name not in parameters:
            raise InputError(
                f'{path}: is not written: there is no parameter "{name}".{hint(str(name), parameters)}'
            )
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f'{path}: is not written: "{name}" is {value!r:.60}, not a finite number.')
        low, high = parameters[name].bounds
        if not (parameters[name].periodic or low <= float(value) <= high):
            raise InputError(
                f'{path}: is not written: "{name}" is {value}, outside its bounds [{low}, {high}].'
            )


def _whole_within(value: float, parameter: Parameter, old: Number) -> float:
    """A whole number stays one. Under a scale below 1, it is taken for a fraction that happened to be round."""
    low, high = parameter.bounds
    if old.whole and parameter.scale >= 1 and math.ceil(low) <= high:
        return min(max(round(value), math.ceil(low)), math.floor(high))
    return value


def _followed(value: float, parameter: Parameter, follower: Slot, old: Number) -> float:
    is_whole = old.whole and parameter.scale * abs(follower.factor) >= 1
    return round(value * follower.factor) if is_whole else value * follower.factor


def _spelled(value: float, old: Number) -> str:
    return str(round(value)) if old.whole and value == round(value) else repr(float(value))
