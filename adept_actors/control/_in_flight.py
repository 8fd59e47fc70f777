"""The settings that are in flight, and the parts of their results."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from adept_actors._state import State, Stateful
from adept_actors.control._held_shots import HeldShots, Logical
from adept_actors.control._lateness import LONGEST_TRUTHFUL_DELAY, Lateness
from adept_actors.errors import SubmitError, UnknownSettingError
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import MAX_IN_FLIGHT

MAX_PARTS = 65_536
_MOST_STORED_VALUES = 500_000
_LEAST_STORED_SETTINGS = 256
_OF_PIECES = "counts", "rounds", "parts_seen"

PULSE, REFERENCE, HOLD = "pulse", "reference", "hold"
"""The roles of settings that no grouping probes in: part of a pulse test; the reference; on the way, or waiting."""
COMPARE, PAUSED = "compare", "paused"
"""Part of a trial of one kind of parameter, with all its shots decoded; and the estimates, while nothing is tuned."""


class Issued(NamedTuple):
    """A setting, with who is probing in it."""

    id: int
    values: Floats
    swept: bool = False
    turn: int | None = None
    """The id of the first setting of the turn that it is part of."""
    step: int = 0
    role: str = ""
    rise: Floats | None = None
    """For each of its circuit's checks, the share by which it should raise ζ above that at the estimates."""
    circuit: int = 0
    elsewhere: int = 0
    """How many of the settings before it were for other circuits."""

    @property
    def tick(self) -> int:
        """Its place among its own circuit's settings. Only windows of one circuit are compared with each other."""
        return self.id - self.elsewhere

    @property
    def probing(self) -> bool:
        return self.turn is not None


class Window(NamedTuple):
    """The whole result of a setting, whose `values` are those really applied."""

    setting: Issued
    counts: Ints
    rounds: Ints
    pairs: Ints | None = None
    """From raw events: the counts of the circuit's pairs of detectors."""
    logical: Sequence[Logical] = ()
    """As submitted: what each piece says about logical errors."""
    time: float | None = None
    """When its first piece ran, if the lab has said so."""


class Decoded(NamedTuple):
    """The logical result of a window."""

    setting_id: int
    role: str
    errors: int
    shots: int
    """0 if decoding failed or was skipped."""
    weight: float
    """In the gain, where a trial that was decoded in full must count no more than any other window."""
    circuit: int


@dataclass(init=False, eq=False)
class ResultsInFlight(Stateful):
    _open: dict[int, dict[str, Any]]
    _partial: dict[int, dict[str, Any]]
    _lateness: Lateness
    _closed: dict[int, list[Any]]
    issued: int = 0
    windows: int = 0
    repeated: int = 0
    lost: int = 0

    def __init__(self, window_rounds: int, start: Floats, scales: Floats) -> None:
        self._window_rounds = window_rounds
        self._open = {}  # the fields of `Issued`
        self._partial = {}
        self._lateness = Lateness(start, scales)
        # The latest settings whose results came with `applied`, and whether each has been taken as in force.
        self._closed = {}
        self._short: dict[int, None] = {}  # those of them without part numbers, in order
        self._shots = HeldShots()

    @property
    def in_flight(self) -> int:
        return len(self._open)

    def circuit_of(self, setting_id: int) -> int | None:
        """None unless it is in flight. Any thread may ask."""
        setting = self._open.get(setting_id)
        return None if setting is None else int(setting["circuit"])

    def state(self) -> State:
        """Thousands of settings of a large chip would fill the folder, so only the latest are stored."""
        size = next((len(each["values"]) for each in self._open.values()), 1)
        stored = copy.copy(self)
        stored._open = dict(
            list(self._open.items())[-max(_MOST_STORED_VALUES // size, _LEAST_STORED_SETTINGS) :]
        )
        stored._partial = {n: held for n, held in self._partial.items() if n in stored._open}
        stored.lost += len(self._open) - len(stored._open)
        return Stateful.state(stored)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._find_short()

    def record(self) -> dict[int, dict[str, Any]]:
        """As `Record.in_flight`."""
        pieces = {n: {key: held[key] for key in _OF_PIECES} for n, held in self._partial.items()}
        return {n: {"circuit": setting["circuit"], **pieces.get(n, {})} for n, setting in self._open.items()}

    def rebuild(self, in_flight: dict[int, dict[str, Any]], estimates: Floats) -> None:
        """Their probes are no longer known, so like a sweep's windows they only go into the history."""
        for number, held in in_flight.items():
            self._open[number] = Issued(number, estimates, swept=True, circuit=held["circuit"])._asdict()
            if "counts" in held:
                self._partial[number] = {key: held[key] for key in _OF_PIECES}
        self._find_short()

    def _find_short(self) -> None:
        self._short = {n: None for n, held in self._partial.items() if not held["parts_seen"]}

    def open(self, setting: Issued) -> None:
        self._open[setting.id] = setting._asdict()
        self.issued = setting.id + 1
        if self._open.pop(setting.id - MAX_IN_FLIGHT, None) is not None:
            self._partial.pop(setting.id - MAX_IN_FLIGHT, None)
            self._short.pop(setting.id - MAX_IN_FLIGHT, None)
            self._shots.take(setting.id - MAX_IN_FLIGHT)
            self.lost += 1

    def give_up_before(self, setting_id: int) -> None:
        self.lost += len(self._open)
        self.issued, self._open, self._partial, self._short = setting_id, {}, {}, {}
        self._shots = HeldShots()

    def add(
        self,
        setting_id: int,
        counts: Ints,
        rounds: Ints,
        pairs: Ints | None,
        applied: Floats | None,
        part: tuple[int, int] | None,
        logical: Logical | None,
        time: float | None,
    ) -> Window | None:
        """The window, if this completes it. Raises before it changes anything."""
        if setting_id not in self._open:
            self.refuse_or_ignore(setting_id)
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
        applied = held.get("applied") if applied is None else applied
        counts, rounds, earlier = counts + held["counts"], rounds + held["rounds"], held.get("pairs")
        self._partial[setting_id] = {
            "counts": counts,
            "rounds": rounds,
            "pairs": pairs if earlier is None else earlier if pairs is None else earlier + pairs,
            "parts_seen": seen,
            "applied": applied,
            "time": min(filter(None, (time, held.get("time"))), default=None),
        }
        if logical is not None:
            self._shots.add(setting_id, logical)
        complete = all(seen) if parts else rounds.max() >= self._window_rounds
        return self._close(setting_id) if complete else None

    def refuse_or_ignore(self, setting_id: int) -> None:
        if not 0 <= setting_id < self.issued:
            issued = f"0 to {self.issued - 1}" if self.issued else "none yet"
            raise UnknownSettingError(f"unknown setting id {setting_id}.\n    issued: {issued}")
        self.repeated += 1

    def close_short(self) -> list[Window]:
        """Takes as whole each window that came short, without part numbers."""
        return [self._close(n) for n in list(self._short)]

    def _close(self, setting_id: int) -> Window:
        held = self._partial.pop(setting_id)
        self._short.pop(setting_id, None)
        self.windows += 1
        issued, applied = self._open.pop(setting_id), held.get("applied")
        setting = Issued(**issued) if applied is None else self._in_force(issued, applied)
        logical = self._shots.take(setting_id)
        return Window(setting, held["counts"], held["rounds"], held.get("pairs"), logical, held.get("time"))

    def _in_force(self, issued: dict[str, Any], applied: Floats) -> Issued:
        """The setting that the hardware really ran, with the values that it says."""
        setting_id, closed, lateness = issued["id"], self._closed, self._lateness
        closed[setting_id] = [issued, False]
        if len(closed) > LONGEST_TRUTHFUL_DELAY + 1:
            del closed[min(closed)]
        if lateness.delay or (applied != issued["values"]).any():
            earlier = (closed.get(setting_id - delay) for delay in range(LONGEST_TRUTHFUL_DELAY + 1))
            values = [each[0]["values"] for each in itertools.takewhile(bool, earlier) if each]
            lateness.see(setting_id, applied, values or [issued["values"]])
        ran = closed.get(setting_id - lateness.delay, [issued, bool(lateness.delay)])
        asked = Issued(**issued)
        # If it has had its result, or was meant for another circuit, this one is for the history alone.
        if ran[1] or Issued(**ran[0]).circuit != asked.circuit:
            return Issued(setting_id, applied, circuit=asked.circuit, elsewhere=asked.elsewhere)
        ran[1] = True
        return Issued(**{**ran[0], "values": applied})
