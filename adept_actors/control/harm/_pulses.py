"""Designs pulses, and runs a test made of them. `detection/_responses.py` says what a pulse is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adept_actors._state import Stateful
from adept_actors.control._guard import Guard
from adept_actors.control._in_flight import HOLD, PULSE, Window
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.detection import Responses, responses
from adept_actors.messages import Flags, Floats
from adept_actors.optimizers import SCALE_EXCESS
from adept_actors.topology import LoadedTopology

WIDEST = 1.4
"""In scales. A knob that does nothing must stay within 1.5 of its start."""
LONGEST_DELAY = 24
_USUAL_ZETA = 0.11
_LOOKS = 14, 17, 23, 30, 36, 44, 56  # windows of a test, after which its results so far are judged
_LAST_PULSES = 0, 6, 13, 21  # windows after the first of them


def pulse_starts(count: int, *, seeks_delay: bool) -> list[int]:
    """The gaps are uneven, so that the prompt answer to one pulse is not taken for a late answer to another.

    On noisy counts only the last four pulses of a full test may show. Their gaps occur nowhere else, so no delay
    lays three pulses, the number that an alarm needs, on their answers.
    """
    starts = [1 + 4 * number + number * 3 // 5 for number in range(count)]
    if seeks_delay and count >= len(_LAST_PULSES):
        starts[-len(_LAST_PULSES) :] = [starts[-len(_LAST_PULSES)] + later for later in _LAST_PULSES]
    return starts


class Pulser:
    """What never changes: each parameter's footprint, and the size of a change that its checks should notice."""

    def __init__(self, topology: LoadedTopology, guard: Guard, chip: "Pulser | None" = None) -> None:
        parameters, footprints = topology.parameters, topology.footprints
        self.topology, self.guard = topology, guard
        self.reference = np.array([p.initial for p in parameters], dtype=float)
        by_curvature = [
            (SCALE_EXCESS * _USUAL_ZETA / p.curvature) ** 0.5 if p.curvature else np.inf for p in parameters
        ]
        self.scales = np.minimum([p.scale for p in parameters], by_curvature)
        self.seen = np.array([bool(footprint) for footprint in footprints], dtype=bool)
        self._steps = np.array([p.max_step or np.inf for p in parameters])
        rows = np.repeat(np.arange(len(parameters)), [len(footprint) for footprint in footprints])
        columns = np.array([check for footprint in footprints for check in footprint], dtype=int)
        shape = len(parameters), len(topology.checks)
        self.footprints = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
        self.by_check = sparse.csr_array(self.footprints.T)
        self._chip = chip or self
        self.in_circuits = [
            self if circuit is topology else Pulser(circuit, guard, self) for circuit in topology.in_circuits
        ]
        """With each circuit's own checks and footprints."""

    def own_part(self, window: Window) -> Window:
        """With the checks of its circuit alone."""
        if len(self.in_circuits) == 1:
            return window
        places = self.topology.check_places[window.setting.circuit]
        return window._replace(counts=window.counts[places], rounds=window.rounds[places])

    def free(self, planner: SettingPlanner) -> Flags:
        return np.asarray(~planner.fixed & self.seen)

    def shift(self, base: Floats, chosen: Sequence[int], widths: Floats | float, units: Floats) -> Floats:
        """What to add to `base`, to pulse the chosen parameters by these signed widths. `units` are their scales."""
        index = np.array(chosen, dtype=int)
        scales, here, steps = self.scales[index], base[index], self._steps[index]
        least = self.guard.grid.steps[index]
        wanted = np.sign(widths) * np.clip(np.abs(widths) * units[index], least, steps)
        low, high, offset = self.guard.low[index], self.guard.high[index], here - self._chip.reference[index]
        # It is shortened and not turned round: off the optimum, one side alone may leave ζ as it is.
        leash = WIDEST * scales
        is_leashed = (np.abs(offset) <= leash / 2) & (np.abs(wanted) <= 1.001 * leash)
        wanted = np.where(is_leashed, np.clip(offset + wanted, -leash, leash) - offset, wanted)
        ahead, back = (np.clip(here + sign * wanted, low, high) - here for sign in (1, -1))
        shift = np.zeros(len(base))
        shift[index] = np.where(np.abs(ahead) < np.abs(back) / 2, back, ahead)
        return shift


class Result(NamedTuple):
    found: Responses
    shifts: Floats
    """Pulses by parameters."""
    promised: Floats
    """Pulses by checks: the share by which ζ would rise, from the optimum, if the scales were right."""
    events: float
    samples: float
    complete: bool
    """Nearly every window's result came."""
    calm: Floats
    """ζ of each check, in the lowest of the windows."""


@dataclass(init=False, eq=False)
class PulseTest(Stateful):
    """Calm windows and pulses, and then enough calm ones for a late response. Rare events repeat the whole."""

    _places: list[Floats]
    _shifts: list[Floats]
    _longest_delay: int
    _repeats: int
    _in_flight: dict[int, int]
    _last_id: int
    _issued: int
    _heard: int
    _latest: int
    _counts: Floats
    _rounds: Floats
    base: Floats | None = None
    """The values of the calm windows. None while there is no test."""

    def __init__(self) -> None:
        self.end()

    def end(self) -> None:
        self.base = None
        self._places = []  # for each pulse, the parameters that it changes
        self._shifts = []
        self._longest_delay = self._repeats = self._last_id = self._issued = self._heard = self._latest = 0
        self._in_flight = {}  # by tick, the place in the test
        self._counts = self._rounds = np.zeros((0, 0))

    def begin(
        self,
        base: Floats,
        shifts: Sequence[Floats],
        checks: int,
        longest_delay: int,
        repeats: int,
    ) -> None:
        self.end()
        self.base, self._longest_delay, self._repeats = base, longest_delay, repeats
        self._places = [np.flatnonzero(shift).astype(float) for shift in shifts]
        self._shifts = [shift[shift != 0] for shift in shifts]
        length = self._starts()[-1] + 3 + longest_delay
        self._counts, self._rounds = np.zeros((length, checks)), np.zeros((length, checks))

    @property
    def issuing(self) -> bool:
        return self._issued < len(self._counts) * self._repeats

    def next_values(self, planner: SettingPlanner, base: Floats) -> Fixed:
        """The `base` may glide on. Under a `max_step`, the test waits until the settings reach it."""
        place, tick = self._issued % len(self._counts), planner.next_tick
        if not place and not planner.guard.reaches(base, planner.last_values):
            return Fixed(base, HOLD)
        self._in_flight[tick], self._last_id, self._issued = place, tick, self._issued + 1
        for number, start in enumerate(self._starts()):
            if start <= place < start + 2:
                return Fixed(base + self._shift(number), PULSE)
        return Fixed(base, PULSE)

    def see(self, window: Window) -> None:
        self._latest = max(self._latest, window.setting.tick)
        if (
            window.setting.role == PULSE
            and (place := self._in_flight.pop(window.setting.tick, None)) is not None
        ):
            self._counts[place] += window.counts
            self._rounds[place] += window.rounds
            self._heard += 1

    def is_over(self, *, asking: bool) -> bool:
        """When the next setting is asked for, results that others have overtaken are given up."""
        if self.base is None or self.issuing:
            return False
        return not self._in_flight or (asking and self._latest > self._last_id + len(self._counts) // 4)

    def is_worth_a_look(self) -> bool:
        return self._repeats == 1 and self._heard in _LOOKS

    def result(self, pulser: Pulser, scales: Floats, usual_scatter: float) -> Result:
        """From the windows that have come so far."""
        shifts = np.array([self._shift(number) for number in range(len(self._shifts))])
        promised = SCALE_EXCESS * (shifts / scales) ** 2 @ pulser.footprints
        counts, rounds, complete = self._counts, self._rounds, self._heard > 0.8 * self._issued
        found = responses(counts, rounds, self._starts(), promised > 0, self._longest_delay, usual_scatter)
        calm = np.where(rounds > 0, counts / np.maximum(rounds, 1), 0.5).min(axis=0)
        return Result(found, shifts, promised, counts.sum(), rounds.sum(), complete, calm)

    def _starts(self) -> list[int]:
        return pulse_starts(len(self._shifts), seeks_delay=self._longest_delay > 0)

    def _shift(self, number: int) -> Floats:
        assert self.base is not None
        shift = np.zeros(len(self.base))
        shift[self._places[number].astype(int)] = self._shifts[number]
        return shift
