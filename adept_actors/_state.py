"""Explicit, serialisable state for the package's state machines."""

import copy
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Generic, TypeVar

State = dict[str, Any]


class Record:
    """The stored form of a state machine: a name, a version, and for each key the attribute that it holds.

    Attributes may be renamed freely. A change to the name, the keys or their meaning needs a new version,
    and a step in `store/_migrations.py`.
    """

    def __init__(self, name: str, version: int, /, **fields: str) -> None:
        self.heading = {"record": name, "version": version}
        self.fields = fields
        self.attributes = tuple(fields.values())


class Stateful:
    """Saves what its `_RECORD` lists: numbers, strings, None, lists, dicts, arrays and other `Stateful`s.

    Not tuples or sets, since stored state comes back as lists.
    """

    __slots__ = ()
    _RECORD: ClassVar[Record] = Record("nothing", 1)

    def state(self) -> State:
        fields = self._RECORD.fields.items()
        return self._RECORD.heading | {key: _copy(getattr(self, name)) for key, name in fields}

    def restore(self, state: State) -> None:
        if (found := {key: state.get(key) for key in self._RECORD.heading}) != self._RECORD.heading:
            raise ValueError(f"expected {self._RECORD.heading}, but found {found}")
        for key, name in self._RECORD.fields.items():
            present = getattr(self, name)
            if isinstance(present, Stateful):
                present.restore(state[key])
            elif isinstance(present, list) and present and isinstance(present[0], Stateful):
                for part, saved in zip(present, state[key], strict=True):
                    part.restore(saved)
            else:
                setattr(self, name, _copy(state[key]))


Part = TypeVar("Part", bound=Stateful)


class ByCircuit(Stateful, Generic[Part]):
    """A state machine for each of a chip's circuits, made when it is first needed.

    It is stored as the first circuit's, with the others under one more key.
    """

    def __init__(self, make: Callable[[int], Part]) -> None:
        self._make = make
        self._made = {0: make(0)}

    def __getitem__(self, circuit: int) -> Part:
        if circuit not in self._made:  # replaced, never changed in place, so that other threads may read it
            self._made = dict(sorted({**self._made, circuit: self._make(circuit)}.items()))
        return self._made[circuit]

    def __iter__(self) -> Iterator[Part]:
        return iter(self._made.values())

    def items(self) -> Iterable[tuple[int, Part]]:
        return self._made.items()

    def state(self) -> State:
        others = {circuit: own.state() for circuit, own in self._made.items() if circuit}
        return self[0].state() | ({"other circuits": others} if others else {})

    def restore(self, state: State) -> None:
        for circuit, own in {0: state, **state.get("other circuits", {})}.items():
            self[circuit].restore(own)


_ATOMS = frozenset({float, int, bool, str, bytes, type(None)})


def _copy(value: Any) -> Any:
    # Several times quicker than deepcopy on the lists of floats that make up most state.
    kind = type(value)
    if kind in _ATOMS:
        return value
    if kind is list:
        return [item if type(item) in _ATOMS else _copy(item) for item in value]
    if kind is dict:
        return {key: _copy(item) for key, item in value.items()}
    return value.state() if isinstance(value, Stateful) else copy.deepcopy(value)
