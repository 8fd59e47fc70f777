"""The wiring check that a user asks for: each gate's parameters are pulsed in turn, up and then down."""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import ByCircuit, Stateful
from adept_actors.control._in_flight import HOLD, Window
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.control.harm._pulses import LONGEST_DELAY, WIDEST, Pulser, PulseTest
from adept_actors.detection import Monitor
from adept_actors.messages import Wiring

_GROUPS_IN_A_TEST = 32  # which bounds its memory
_GROUP_RISE = 9.0  # squared scales
_STRAY_SIGMAS = 6.0


@dataclass(init=False, eq=False)
class WiringCheck(Stateful):
    """Parameters with the same footprint are pulsed together: no check could tell them apart.

    It takes place in the circuit of the first setting after it was asked for.
    """

    _waiting: list[list[int]]
    _pulsed: list[list[int]]
    _test: PulseTest
    _delays: list[int]
    _strays: dict[int, list[int]]
    _silent: list[int]
    _done: bool
    _circuit: int | None = 0  # None until that first setting

    def __init__(self) -> None:
        self._test, self._done = PulseTest(), False
        self._waiting = []  # groups of parameters
        self._pulsed = []
        self._delays = []
        self._strays = {}
        self._silent = []

    def begin(self, pulser: Pulser, planner: SettingPlanner) -> None:
        self._test.end()
        self._pulsed, self._delays, self._strays, self._silent = [], [], {}, []
        self._form_groups(pulser, planner)
        self._circuit = None

    def _form_groups(self, pulser: Pulser, planner: SettingPlanner) -> None:
        groups: dict[tuple[int, ...], list[int]] = {}
        for index in np.flatnonzero(pulser.seen & ~planner.frozen).tolist():
            groups.setdefault(tuple(sorted(pulser.topology.footprints[index])), []).append(index)
        self._waiting, self._done = list(groups.values()), not groups

    def interrupt(self) -> None:
        """Values have changed, so the test under way starts again."""
        self._waiting, self._pulsed = self._pulsed + self._waiting, []
        self._test.end()

    def values(self, pulser: Pulser, planner: SettingPlanner, monitors: ByCircuit[Monitor]) -> Fixed | None:
        test, pulser = self._test, pulser.in_circuits[planner.circuit]
        if self._circuit is None:
            self._circuit = planner.circuit
            self._form_groups(pulser, planner)
        if planner.circuit != self._circuit:
            return None if test.base is None else Fixed(test.base, HOLD)
        if test.is_over(asking=True):
            self._conclude(pulser)
        if test.base is None and self._waiting:
            self._pulsed, self._waiting = self._waiting[:_GROUPS_IN_A_TEST], self._waiting[_GROUPS_IN_A_TEST:]
            free = [[index for index in each if not planner.frozen[index]] for each in self._pulsed]
            shifts = [
                pulser.shift(
                    planner.estimates,
                    each,
                    side * min((_GROUP_RISE / max(len(each), 1)) ** 0.5, WIDEST),
                    pulser.scales,
                )
                for each in free
                for side in (1, -1)
            ]
            repeats = monitors[planner.circuit].forecast.repeats()
            test.begin(planner.estimates, shifts, len(pulser.topology.checks), LONGEST_DELAY, repeats)
        if test.base is None:
            return None
        if not test.issuing:
            return Fixed(test.base, HOLD)
        return test.next_values(planner, test.base)

    def see(self, window: Window, pulser: Pulser) -> None:
        if self._test.base is not None and window.setting.circuit == self._circuit:
            self._test.see(pulser.own_part(window))
            if self._test.is_over(asking=False):
                self._conclude(pulser.in_circuits[window.setting.circuit])

    def report(self, pulser: Pulser) -> Wiring | None:
        if not self._done:
            return None
        checks = pulser.in_circuits[self._circuit or 0].topology.checks
        parameters = pulser.topology.parameters
        return Wiring(
            max(self._delays, default=None),
            {
                checks[check]: tuple(parameters[i].name for i in each)
                for check, each in sorted(self._strays.items())
            },
            tuple(parameters[index].name for index in sorted(self._silent)),
        )

    def _conclude(self, pulser: Pulser) -> None:
        found = self._test.result(pulser, pulser.scales, 1.0).found
        self._test.end()
        if found.answered >= 2:
            self._delays.append(found.delay)
        for number, each in enumerate(self._pulsed):
            sides = slice(2 * number, 2 * number + 2)
            # From any start, the two sides together raise ζ.
            answered = found.strays[sides].any(axis=0) & (
                found.sigmas[sides].sum(axis=0) > _STRAY_SIGMAS * 2**0.5
            )
            for check in np.flatnonzero(answered).tolist():
                self._strays.setdefault(check, []).extend(each)
            if not found.right[sides].any():
                self._silent += each
        self._pulsed, self._done = [], not self._waiting
