"""The settings that are in flight, and the parts of their results."""

import copy
from typing import Any, NamedTuple

from adept_actors._state import Record, State, Stateful
from adept_actors.errors import SubmitError, UnknownSettingError
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import MAX_IN_FLIGHT

MAX_PARTS = 65_536
_MOST_STORED_VALUES = 500_000
_LEAST_STORED_SETTINGS = 256

Cohort = list[Any]
"""A step of a turn, and the groupings that are at it."""


class Issued(NamedTuple):
    """A setting, with who is probing in it."""

    id: int
    cohorts: list[Cohort]
    values: Floats
    swept: bool
    turn: list[Any] | None = None
    """In a turn of pairs: the number of the pattern, and then the fields of the `Turn`."""

    @property
    def probing(self) -> bool:
        return bool(self.cohorts or self.turn)


class Window(NamedTuple):
    """The whole result of a setting, whose `values` are those really applied."""

    setting: Issued
    counts: Ints
    rounds: Ints


class ResultsInFlight(Stateful):
    _RECORD = Record(
        "results in flight",
        1,
        issued="issued",
        windows="windows",
        repeated="repeated",
        lost="lost",
        open="_open",
        partial="_partial",
    )

    def __init__(self, window_rounds: int) -> None:
        self._window_rounds = window_rounds
        self.issued = self.windows = self.repeated = self.lost = 0
        self._open: dict[int, dict[str, Any]] = {}  # the fields of `Issued`
        self._partial: dict[int, dict[str, Any]] = {}
        self._short: dict[int, None] = {}  # those of them without part numbers, in order

    @property
    def in_flight(self) -> int:
        return len(self._open)

    def state(self) -> State:
        """Thousands of settings of a large chip would fill the folder, so only the latest are stored."""
        size = next((len(own["values"]) for own in self._open.values()), 1)
        stored = copy.copy(self)
        stored._open = dict(
            list(self._open.items())[-max(_MOST_STORED_VALUES // size, _LEAST_STORED_SETTINGS) :]
        )
        stored._partial = {n: held for n, held in self._partial.items() if n in stored._open}
        stored.lost += len(self._open) - len(stored._open)
        return Stateful.state(stored)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._short = {n: None for n, held in self._partial.items() if not held["parts_seen"]}

    def open(self, setting: Issued) -> None:
        self._open[setting.id] = setting._asdict()
        self.issued = setting.id + 1
        if self._open.pop(setting.id - MAX_IN_FLIGHT, None) is not None:
            self._partial.pop(setting.id - MAX_IN_FLIGHT, None)
            self._short.pop(setting.id - MAX_IN_FLIGHT, None)
            self.lost += 1

    def give_up_before(self, setting_id: int) -> None:
        self.lost += len(self._open)
        self.issued, self._open, self._partial, self._short = setting_id, {}, {}, {}

    def add(
        self,
        setting_id: int,
        counts: Ints,
        rounds: Ints,
        applied: Floats | None,
        part: tuple[int, int] | None,
    ) -> Window | None:
        """The window, if this completes it. Raises before it changes anything."""
        if not 0 <= setting_id < self.issued:
            issued = f"0 to {self.issued - 1}" if self.issued else "none yet"
            raise UnknownSettingError(f"unknown setting id {setting_id}.\n    issued: {issued}")
        if setting_id not in self._open:
            self.repeated += 1
            return None
        number, parts = part or (0, 0)
        held = self._partial.get(setting_id) or {"counts": 0, "rounds": 0, "parts_seen": bytes(parts)}
        if (expected := len(held["parts_seen"])) != parts:
            before = f"parts={expected}" if expected else "no part numbers"
            raise SubmitError(f"setting {setting_id} was first submitted with {before}; keep to that.")
        seen = bytearray(held["parts_seen"])
        if parts and seen[number]:
            self.repeated += 1
            return None
        if parts:
            seen[number] = 1
        else:
            self._short[setting_id] = None
        if applied is not None:
            self._open[setting_id]["values"] = applied
        counts, rounds = counts + held["counts"], rounds + held["rounds"]
        self._partial[setting_id] = {"counts": counts, "rounds": rounds, "parts_seen": seen}
        complete = all(seen) if parts else rounds.max() >= self._window_rounds
        return self._close(setting_id) if complete else None

    def close_short(self) -> list[Window]:
        """Takes as whole each window that came short, without part numbers."""
        return [self._close(n) for n in list(self._short)]

    def _close(self, setting_id: int) -> Window:
        held = self._partial.pop(setting_id)
        self._short.pop(setting_id, None)
        self.windows += 1
        return Window(Issued(**self._open.pop(setting_id)), held["counts"], held["rounds"])
