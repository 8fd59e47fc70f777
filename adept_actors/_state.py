"""Explicit, serialisable state for the package's state machines."""

import copy
from typing import Any, ClassVar

State = dict[str, Any]


class Stateful:
    """Saves the attributes named in `_SAVED`.

    They may hold numbers, strings, None, lists, dicts and numpy arrays. Not tuples or sets: stored
    state comes back as lists. The names are part of the run folder's format.
    """

    __slots__ = ()
    _SAVED: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        return {name: _copy(getattr(self, name)) for name in self._SAVED}

    def restore(self, state: State) -> None:
        for name in self._SAVED:
            setattr(self, name, _copy(state[name]))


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
    return copy.deepcopy(value)
