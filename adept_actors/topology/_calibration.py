"""The lab's calibration file, which other tools and people edit too.

A write is a merge of three things: what the ledger says that the file held, what it holds now, and the estimates.
"""

import contextlib
import math
import numbers
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adept_actors._files import refuse_unless_replaceable, replace_atomically
from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import hint, listing, read_exactly
from adept_actors._units import change_in_words
from adept_actors.errors import InputError, StorageError, TopologyError
from adept_actors.messages import Written
from adept_actors.topology._documents import Document, NotThere, Place, Steps
from adept_actors.topology._grid import Grid
from adept_actors.topology._ledger import Ledger, is_same
from adept_actors.topology._parameter import Parameter
from adept_actors.topology._trees import Number, Tree

_MOST_FILES_BESIDE = 64
_AS_FIRST_READ = "the calibration file as it was first read"
_ATTEMPTS = 5  # to merge, while others keep writing
_WRITING = threading.Lock()


class FileText(NamedTuple):
    path: Path
    text: str
    is_local: bool = True
    """False if a client has read it. Its path is then only a name."""
    kind: str | None = None
    """By default, that of the topology's own file."""


class Merge(NamedTuple):
    written: list[tuple[Parameter, float, float]]
    """Each with the file's value before, and after."""
    kept: list[tuple[Parameter, float, float]]
    """Each with the file's value, and the estimate that was not written."""

    def summary(self) -> Written:
        return Written(*(tuple(parameter.name for parameter, *_ in own) for own in self))


class Calibration:
    def __init__(self, file: str, texts: Mapping[str, str], source: Path | None) -> None:
        """`texts` holds that of `file`, and perhaps others. `source` is where it lies, if that is known."""
        self.source = source and source.absolute()
        self.ledger = Ledger(self.source)
        self.in_force: Sequence[Parameter] | None = None
        """The parameters of the latest run, which may have started from older values, or have other bounds by now."""
        self.paths: dict[str, Steps] = {}
        """By parameter."""
        self._stored = {name: text for name, text in texts.items() if name != file and name.endswith(".json")}
        self._first = Document(
            Tree(texts[file], file), lambda: self._beside(None if self._stored else self.source)
        )
        self._places: dict[str, Place] = {}
        self._owners: dict[Number, str] = {}

    @property
    def texts(self) -> dict[str, str]:
        """Of all the files that values were read from."""
        return {name: tree.text for name, tree in self._first.trees.items()}

    def read(self, name: str, choices: Sequence[Steps], place: str) -> float:
        """The parameter's value, at the first of these paths that exists."""
        failures = []
        for steps in choices:
            try:
                found = self._first.place(steps)
            except NotThere as error:
                failures.append(error)
                continue
            if (other := self._owners.setdefault(found.number, name)) != name:
                raise TopologyError(
                    f'{place}: its path leads to the same value in {found.number.file} as that of "{other}".\n'
                    "    One value can have only one parameter."
                )
            self.paths[name], self._places[name] = steps, found
            return found.number.value
        raise TopologyError(f"{place}: {max(failures, key=lambda error: error.depth)}")

    def entry_name(self, name: str) -> str:
        """Of the list entry that this parameter's path picks by a fixed position, if it has one."""
        return self._places[name].entry_name * any(isinstance(step, int) for step in self.paths[name])

    def changed_in(self, file: FileText, parameters: Sequence[Parameter]) -> dict[str, float]:
        """The values that someone else has put there."""
        self.ledger.refresh()
        document, own = self._document(file), [p for p in parameters if p.name in self.paths]
        values = [self._number(document, p, f"{file.path}: is not adopted").value for p in own]
        return {p.name: x for p, x in zip(own, values) if not self.ledger.knows(p, x, file.path)}

    def write(
        self,
        parameters: Sequence[Parameter],
        estimates: Mapping[str, float],
        path: Path,
        *,
        dry: bool = False,
    ) -> Merge:
        parameters = self.in_force or parameters
        _refuse_wrong(estimates, {parameter.name: parameter for parameter in parameters}, path)
        own = [p for p in parameters if p.name in self.paths and p.name in estimates]
        with _WRITING:
            self.ledger.refresh()
            for _ in range(_ATTEMPTS):
                if merge := self._try_to_write(own, estimates, path, dry):
                    return merge
        raise StorageError(f"{path}: is not written, since another program keeps changing it.")

    def _try_to_write(
        self, parameters: Sequence[Parameter], estimates: Mapping[str, float], path: Path, dry: bool
    ) -> Merge | None:
        """None if the file changed meanwhile."""
        refuse_unless_replaceable(path)
        before = _stamp(path)
        base, encoding = self._base(path)
        document, merge, agreed = self._document(base), Merge([], []), {}
        changes: list[tuple[Number, str]] = []
        wanted = Grid(parameters).for_hardware(np.array([estimates[p.name] for p in parameters], dtype=float))
        for parameter, value in zip(parameters, wanted.tolist()):
            estimate = float(estimates[parameter.name])
            is_unmoved = self.ledger.knows(parameter, estimate, base.path)
            try:
                number = self._number(document, parameter, f"{path}: is left as it is")
            except InputError:
                if is_unmoved:
                    continue  # there is nothing to write, so its place does not matter
                raise
            is_labs = is_unmoved or estimate == parameter.initial  # and so is never rounded
            spelled = _spelled(estimate if is_labs else value, parameter, number, may_round=not is_labs)
            new = float(spelled)
            if new == number.value or (parameter.periodic and is_same(parameter, new, number.value)):
                agreed[parameter.name] = number.value
            elif self.ledger.knows(parameter, number.value, base.path):
                merge.written.append((parameter, number.value, new))
                changes.append((number, spelled))
            else:
                merge.kept.append((parameter, number.value, new))

        files = self._new_files(document, changes, merge, path, encoding)
        if dry:
            return merge
        if changes or base.path != path:
            for target, data in files.items():
                if not replace_atomically(target, data, lambda: _stamp(path) == before):
                    return None
        self._tell(merge, agreed, path)
        return merge

    def _new_files(
        self, document: Document, changes: list[tuple[Number, str]], merge: Merge, path: Path, encoding: str
    ) -> dict[Path, bytes]:
        """The file itself comes last. Each is parsed again, and must hold just what was meant."""
        main, trees, files = document.tree.file, {}, {}
        for name, tree in document.trees.items():
            own = [change for change in changes if change[0].file == name]
            trees[name] = Tree(tree.with_numbers(own), name, tree.kind) if own else tree
            target = path.parent / name
            if name == main or (target.exists() and not own):
                continue
            if own and path.name != Path(self._first.tree.file).name:
                raise InputError(
                    f"{path}: is not written, since some of the values stand in {name}, which it would share with "
                    "the lab's own file.\n    Write to a file of the same name in another folder."
                )
            refuse_unless_replaceable(target)
            files[target] = trees[name].text.encode(read_exactly(target)[1] if target.exists() else "utf-8")
        result = Document(trees.pop(main), trees.values)
        for parameter, _, new in merge.written:
            if self._number(result, parameter, f"{path}: is left as it is").value != new:
                raise InputError(f'{path}: is left as it is, since "{parameter.name}" would not read back.')
        return {**files, path: result.tree.text.encode(encoding)}

    def _tell(self, merge: Merge, agreed: dict[str, float], path: Path) -> None:
        changes = (change_in_words(p.name, old, new, p.unit, p.scale) for p, old, new in merge.written)
        message = f"wrote {path}: {listing(changes) or 'nothing had changed'}"
        if merge.kept:
            kept = f"kept what someone else has written for {listing(merge.summary().kept)}"
            CALIBRATION_LOG.warning("%s: %s. Call adopt() to tune on from there.", path, kept)
            message += f"; {kept}"
        self.ledger.note_written(agreed | {p.name: new for p, _, new in merge.written}, path, message)

    def _base(self, path: Path) -> tuple[FileText, str]:
        """The file as it is now; or, for a new one, the lab's as that is now. With its encoding."""
        for present in (path, self.source):
            if present and os.path.isfile(present):
                text, encoding = read_exactly(present)
                if text:
                    return FileText(present, text), encoding
                if self.source and os.path.realpath(present) == os.path.realpath(self.source):
                    raise InputError(f"{present}: is empty, so another program may be writing it. Try again.")
        return FileText(Path(_AS_FIRST_READ), self._first.tree.text), "utf-8"

    def _document(self, file: FileText) -> Document:
        tree = Tree(file.text, str(file.path), file.kind or self._first.tree.kind)
        return Document(
            tree, lambda: self._beside(file.path if file.is_local and file.path.is_file() else self.source)
        )

    def _beside(self, path: Path | None) -> Iterator[Tree]:
        """The JSON files in this one's folder, and those that were read at first and are not there."""
        texts = self.texts | self._stored
        del texts[self._first.tree.file]
        for other in sorted(path.parent.glob("*.json"))[:_MOST_FILES_BESIDE] if path else ():
            with contextlib.suppress(InputError):
                if other != path and other.is_file():
                    texts[other.name] = read_exactly(other)[0]
        for name, text in texts.items():
            with contextlib.suppress(InputError):
                yield Tree(text, name)

    def _number(self, document: Document, parameter: Parameter, refusal: str) -> Number:
        try:
            place = document.place(self.paths[parameter.name])
        except NotThere as error:
            raise InputError(f'{refusal}, since it lacks the place of "{parameter.name}": {error}') from None
        if place.identity != self._places[parameter.name].identity:
            raise InputError(
                f'{refusal}, since the path of "{parameter.name}" now leads to something else: a list was reordered, '
                "or a reference or a unit was changed.\n    Correct the path if need be, and load the topology again."
            )
        return place.number


def _stamp(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None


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


def _spelled(value: float, parameter: Parameter, old: Number, *, may_round: bool) -> str:
    """A whole number stays one. Under a scale below 1, it is taken for a fraction that happened to be round."""
    low, high = parameter.bounds
    if old.whole and may_round and parameter.scale >= 1 and math.ceil(low) <= high:
        value = min(max(round(value), math.ceil(low)), math.floor(high))
    return str(round(value)) if old.whole and value == round(value) else repr(float(value))
