"""What a grouping is sent, and what it answers. `at` cuts one grouping's part out of mail about the whole chip."""

from typing import Any, NamedTuple, Self

import numpy as np

from adept_actors._state import State
from adept_actors.control._places import Places
from adept_actors.messages import Alarm, Flags, Floats, Ints
from adept_actors.optimizers import Belief, Measured, Misses, Plan, Problem, Signals, Turn, Windows


class Brief(NamedTuple):
    """A grouping's first mail: all that its optimizer is made from."""

    problem: Problem
    signatures: Floats | None = None
    uncertainties: Floats | None = None
    """These two are what a run's record knows."""
    saved: State | None = None
    """From this run, if it is resumed from its cache."""
    optimizer_state: Any = None
    """An ask/tell optimizer's own, if the run is rebuilt from its record."""

    def at(self, places: Places) -> Self:
        return self


class Move(NamedTuple):
    """Some parameters were set, frozen or unfrozen. What the optimizer has learned of their effects still holds."""

    problem: Problem
    moved: Flags
    frozen: Flags

    def at(self, places: Places) -> Self:
        return self


class Ask(NamedTuple):
    """For the plan of a turn."""

    turn: Turn
    with_pairs: bool

    def at(self, places: Places) -> "Asked":
        return Asked(self.turn, places.heard(self.turn.circuit, self.with_pairs).signals)


class Asked(NamedTuple):
    turn: Turn
    signals: Signals


class Block(NamedTuple):
    """Windows of one turn, on the stream."""

    windows: Windows
    plans: Ints
    """For each grouping, the `first_id` of the plan that it ran; -1 if it had none."""
    circuit: int
    with_pairs: bool
    next_id: int

    def at(self, places: Places) -> "Hear":
        signals, pairs = places.heard(self.circuit, self.with_pairs)
        chip = self.windows
        checks = places.checks
        rates, samples = np.zeros((2, len(chip.steps), len(pairs)))
        rows = checks
        if chip.joint_rates.shape[1]:
            rates, samples = chip.joint_rates[:, pairs], chip.joint_samples[:, pairs]
        if chip.rise is not None and chip.rise.shape[2] > chip.counts.shape[1]:
            rows = np.append(checks, chip.counts.shape[1] + pairs)
        of_checks = chip.counts.take(checks, 1), chip.rounds.take(checks, 1)
        rise = None if chip.rise is None else chip.rise.take(rows, 2)
        values = chip.values.take(places.parameters, 1)
        windows = Windows(chip.steps, chip.setting_ids, values, *of_checks, rates, samples, rise)
        return Hear(int(self.plans[places.number]), windows, signals, self.next_id)


class Hear(NamedTuple):
    plan_id: int
    windows: Windows
    signals: Signals
    next_id: int


class Gap(NamedTuple):
    """Nothing ran for as long as so many windows take."""

    windows: float
    next_id: int

    def at(self, places: Places) -> Self:
        return self


class Save(NamedTuple):
    """For a grouping's state."""

    def at(self, places: Places) -> Self:
        return self


Mail = Brief | Move | Asked | Hear | Gap | Save


class Saved(NamedTuple):
    state: bytes
    """For the cache."""
    optimizer_state: bytes | None
    """For the record, from an ask/tell optimizer that has one."""


class Report(NamedTuple):
    """A grouping's answer to one mail. Arrays cover the parameters of its `Places`."""

    grouping: int
    turn: Turn | None = None
    """In every answer to an `Ask`, even one without a plan."""
    plan: Plan | None = None
    belief: Belief | None = None
    as_of: int = 0
    """The setting for whose time the belief holds."""
    horizon: int = 0
    """For how long it was meant to hold."""
    misses: Misses | None = None
    measured_at: float = 0.0
    """The time of the misses."""
    signatures: Measured | None = None
    """Now and then."""
    alarms: tuple[Alarm, ...] = ()
    simultaneous: bool = False
    error: Exception | None = None
    """Why the optimizer cannot be made."""
    saved: Saved | Exception | None = None
