"""Keeps testing whether the results follow the settings.

The probes themselves are the usual test (`_echo.py`). If they have not been answered for a while, a pulse is added.
Only a pulse test, which also looks for late answers and for answers on other checks, can stop tuning.

    state         the settings hold                       until
    TUNING        the probes, and now and then a pulse    they go unanswered
    TESTING       a pulse test                            it has a result
    OUT_OF_STEP   safe values, and now and then a pulse   one is answered
    RETESTING     a pulse test about the safe values      it has a result
"""

import enum
import math
from dataclasses import dataclass

import numpy as np

from adept_actors._state import ByCircuit, Stateful
from adept_actors.control._in_flight import HOLD, PULSE, Window
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.control.harm._echo import Echo
from adept_actors.control.harm._pulses import LONGEST_DELAY, Pulser, PulseTest
from adept_actors.control.harm._verdict import SILENCE, SILENT_SAMPLES, TOGETHER, Fault, fault_in, follows
from adept_actors.detection import SATURATED, Forecast, Monitor, response
from adept_actors.messages import Floats
from adept_actors.optimizers import SCALE_EXCESS

TUNING, TESTING, OUT_OF_STEP, RETESTING = "tuning", "testing", "out of step", "retesting"


class Event(enum.Enum):
    ANSWERED = enum.auto()
    UNANSWERED = enum.auto()
    PASSED = enum.auto()
    UNCLEAR = enum.auto()
    FAILED = enum.auto()


_NEXT = {
    TUNING: {Event.UNANSWERED: TESTING},
    TESTING: {Event.PASSED: TUNING, Event.UNCLEAR: TUNING, Event.FAILED: OUT_OF_STEP},
    OUT_OF_STEP: {Event.ANSWERED: RETESTING},
    RETESTING: {Event.PASSED: TUNING, Event.UNCLEAR: OUT_OF_STEP, Event.FAILED: OUT_OF_STEP},
}

_QUIET_STEPS = 48  # without an answer, before a pulse
_ROUGH_PATIENCE, _MOST_PATIENCE = 4.0, 64
_PULSE_SIGMAS, _WIDEST_PULSE, _BOOST = 4.8, 1.0, 5.0
_MOST_PULSES = 3  # that show nothing clear, before a test
_CROWD_RISE = 2.5  # squared scales on each check, when all parameters are pulsed at once
_DEAR_PULSE_STEPS = 300


@dataclass(init=False, eq=False)
class _Sounding(Stateful):
    """The pulses and the test that are under way in one circuit. Times are its ticks."""

    echo: Echo
    test: PulseTest
    pulse: Floats
    unanswered: list[int]
    pulses: int = 0  # since an answer
    left: int = 0  # its windows that are still to be issued
    last_tick: int = -1  # the setting that ends it, until that is seen

    def __init__(self, checks: int) -> None:
        self.echo, self.test = Echo(checks), PulseTest()
        self.unanswered = []  # the parameters of those pulses
        self.pulse = np.zeros(0)  # what the present one adds to the values


@dataclass(init=False, eq=False)
class StepWatch(Stateful):
    """Pulsers and windows have the checks of the circuit in hand. An answer in any circuit counts for all."""

    mode: str
    suspects: list[int]
    """Parameters to pulse first."""
    _soundings: ByCircuit[_Sounding]
    _quiet: float
    has_answered: bool = False  # ever
    _patience: float = 1.0  # the factor by which needless tests have put off the next
    _boost: float = 1.0  # of the scales that have not been measured
    _repeats: int = 1  # the windows in a step
    _mean_zeta: float = 0.0  # of late, probes included
    _level_before: float = 0.0  # the same, when the present test began
    _count: int = 0  # of all pulses and tests, to vary them

    def __init__(
        self,
        planner: SettingPlanner,
        monitors: ByCircuit[Monitor],
        *,
        may_pulse: bool,
        gentle: bool,
    ) -> None:
        """Optimizers that are not `gentle` lag behind a drift, which makes a pulse hard to hear, and so dear."""
        self._least_patience = 1.0 if gentle else _ROUGH_PATIENCE
        self._planner, self._monitors, self._may_pulse = planner, monitors, may_pulse
        self.mode, self._soundings = TUNING, ByCircuit(lambda circuit: _Sounding(len(monitors[circuit].dead)))
        self.suspects = []
        self._scales, self._scales_from = np.zeros(0), (np.zeros(0), 1.0)
        self.fault: Fault
        """What the test that has just failed saw."""
        self._quiet = _QUIET_STEPS / 2  # since an answer; most faults are there from the start

    @property
    def echo(self) -> Echo:
        return self._own.echo

    @property
    def _own(self) -> _Sounding:
        return self._soundings[self._planner.circuit]

    @property
    def _forecast(self) -> Forecast:
        return self._monitors[self._planner.circuit].forecast

    @property
    def out_of_step(self) -> bool:
        return self.mode in (OUT_OF_STEP, RETESTING)

    @property
    def is_busy(self) -> bool:
        """A pulse or a test is under way. The setting that ends a pulse must be an ordinary one."""
        return self.mode != TUNING or self._own.last_tick >= self._planner.next_tick

    @property
    def is_overdue(self) -> bool:
        return self._quiet >= _QUIET_STEPS * (self._patience + 0.25)

    def scales(self, pulser: Pulser, *, boosted: bool = True) -> Floats:
        """As the optimizers have felt them, within the ten times by which a given one may be wrong."""
        felt, given, boost = self._planner.felt_scales, pulser.scales, self._boost**boosted
        if felt is not self._scales_from[0] or boost != self._scales_from[1]:  # every window asks
            within = np.minimum(np.maximum(felt, given / 10), 10 * given)
            self._scales, self._scales_from = np.where(felt > 0, within, boost * given), (felt, boost)
        return self._scales

    def hurry(self) -> None:
        """An answer is wanted now."""
        if not self.out_of_step:
            self._quiet = max(self._quiet, _QUIET_STEPS * self._patience)

    def put_off(self) -> None:
        """No answer is needed for a while."""
        self._quiet = 0.0
        for sounding in self._soundings:
            sounding.pulses = 0

    def happen(self, event: Event) -> Event:
        self.mode = _NEXT[self.mode].get(event, self.mode)
        factor = {Event.ANSWERED: 0.8, Event.UNANSWERED: 1.0, Event.FAILED: 1.0}.get(event, 2.0)
        self._patience = min(max(factor * self._patience, self._least_patience), _MOST_PATIENCE)
        self._quiet, self._level_before = 0.0, self._mean_zeta
        self.has_answered |= event in (Event.ANSWERED, Event.PASSED)
        self.interrupt()
        for sounding in self._soundings:
            sounding.pulses = 0
            sounding.echo.reset()
        return event

    def interrupt(self) -> None:
        """A test that is under way starts again."""
        for sounding in self._soundings:
            sounding.test.end()
            sounding.left, sounding.last_tick = 0, -1

    def values(self, pulser: Pulser, base: Floats, *, may_begin: bool) -> Fixed | None:
        """The next setting, unless it is free. `base` holds the values to pulse about."""
        planner, test = self._planner, self._own.test
        if self.mode in (TESTING, RETESTING):
            if test.base is None:
                planner.turns.end_turn()
                test.begin(
                    base,
                    self._shifts(pulser, base),
                    len(pulser.topology.checks),
                    LONGEST_DELAY,
                    self._test_repeats(),
                )
            return test.next_values(planner, base) if test.issuing else Fixed(base, HOLD)
        if may_begin and self._own.last_tick < 0 and self._quiet >= _QUIET_STEPS * self._patience:
            self._begin_pulse(pulser, base)
        if not self._own.left:
            return None
        self._own.left -= 1
        # Two windows on and two off. All but the first pulse begin with a calm window.
        is_on = (self._own.left - (self._own.pulses > 1)) % 4 < 2
        return Fixed(base + self._own.pulse if is_on else base, PULSE)

    def see(self, window: Window) -> Event | None:
        setting, echo = window.setting, self.echo
        if self.mode in (TESTING, RETESTING):
            self._own.test.see(window)
            return None
        forecast = self._forecast
        if setting.probing or setting.role in (PULSE, HOLD):
            echo.see(window, forecast.scatter)
        self._mean_zeta += (
            int(window.counts.sum()) / max(int(window.rounds.sum()), 1) - self._mean_zeta
        ) / 16
        if setting.tick % 4 == 0:
            # Until the wiring has answered, the scatter may be that of probes which ran in the wrong windows.
            self._repeats = forecast.repeats(trusts_scatter=self.has_answered)
        self._quiet += 1 / self._repeats
        overdue = self._quiet > _QUIET_STEPS * (self._patience - 1) and not self.out_of_step
        if overdue and forecast.silent_samples > SILENT_SAMPLES:
            return self.happen(Event.UNANSWERED)
        if setting.tick < self._own.last_tick:
            return None
        pulsed, self._own.last_tick = self._own.last_tick >= 0, -1
        # A pulse lowers ζ if the optimum lies on its side. So may a late probe, unless the pulse stands by itself.
        if echo.is_answered(either_way=pulsed and self._own.pulses > 1):
            return self.happen(Event.ANSWERED)
        if self.out_of_step:
            if pulsed:
                # A pulse that was far too strong is dear, so the next is narrow and comes much later.
                self._quiet = _QUIET_STEPS / 2 - _DEAR_PULSE_STEPS * (too_strong := echo.strength > 10)
                self._own.pulses = 0 if too_strong else self._own.pulses % _MOST_PULSES
            return None
        if pulsed and self._own.pulses > _MOST_PULSES - echo.missed:
            self.suspects = self._own.unanswered
            return self.happen(Event.UNANSWERED)
        return None

    def conclude(self, pulser: Pulser, *, asking: bool) -> Event | None:
        """The result of a pulse test, as soon as it is clear."""
        test, forecast = self._own.test, self._forecast
        if not ((over := test.is_over(asking=asking)) or (not asking and test.is_worth_a_look())):
            return None
        result = test.result(pulser, self.scales(pulser, boosted=False), forecast.scatter)
        harmed = bool(self.out_of_step or self._level_before > 1.25 * result.calm.mean())
        fault = fault_in(result, pulser, harmed=harmed, over=over)
        if fault is SILENCE and not self.has_answered and self._boost == 1:
            self._boost = _BOOST  # perhaps all the scales are far too small
            test.end()
            return None
        if fault:
            self._boost = self._boost if self.has_answered else 1.0
            self.fault, self.suspects = fault, fault.parameters[:4]
            self.happen(Event.FAILED)
            self._quiet -= _DEAR_PULSE_STEPS * fault.is_dear
            return Event.FAILED
        if not (passed := follows(result, harmed=harmed, over=over)) and not over:
            return None
        self.suspects = [] if passed else self.suspects
        return self.happen(Event.PASSED if passed else Event.UNCLEAR)

    def _test_repeats(self) -> int:
        """Where there are no events at all, a test only needs samples enough to be sure of that."""
        if self._forecast.silent_samples > SILENT_SAMPLES:
            return math.ceil(SILENT_SAMPLES / (2 * LONGEST_DELAY * float(self._forecast.samples.sum())))
        return math.ceil(self._repeats / 4)

    def _begin_pulse(self, pulser: Pulser, base: Floats) -> None:
        """As narrow as can be heard. Each one that goes unanswered is followed by a wider one.

        The first is only two windows long. The others have calm windows on both sides.
        """
        doubted = self.out_of_step or self._own.pulses or self.echo.unanswered
        if not (self._may_pulse or doubted or self._monitors[self._planner.circuit].raised.any()):
            return
        if self._own.pulses % 2:  # the last may have gone past the optimum, and landed where ζ is the same
            parameter = self._own.unanswered[-1]
            side = -float(np.sign(self._own.pulse[parameter]))
        else:
            (parameter,), side = self._chosen(pulser, 1), (-1.0) ** self._count
            self._own.unanswered = [*self._own.unanswered[-1:] * bool(self._own.pulses), parameter]
        repeats = self._repeats
        footprint = list(pulser.topology.footprints[parameter])
        rises = SCALE_EXCESS * response(self._forecast.recent[footprint])
        sigmas = (
            math.sqrt(2 * repeats * float((rises**2 / (self.echo.unrest[footprint] + 1e-30)).sum())) + 1e-9
        )
        width = min(math.sqrt(_PULSE_SIGMAS * 2**self._own.pulses / sigmas), _WIDEST_PULSE)
        # Off its optimum, a parameter answers the two sides with opposite signs, which would cancel in a sum.
        self.echo.reset()
        self._own.pulse = pulser.shift(base, [parameter], width * side, self.scales(pulser))
        self._own.left, self._own.pulses = 4 * repeats + (1 if self._own.pulses else -2), self._own.pulses + 1
        self._own.last_tick = self._planner.next_tick + self._own.left - (self._own.pulses > 1)

    def _shifts(self, pulser: Pulser, base: Floats) -> list[Floats]:
        """Four parameters alone, and four times all at once."""
        free, scales = pulser.free(self._planner), self.scales(pulser)
        width = min((_CROWD_RISE / (free @ pulser.footprints).max()) ** 0.5, 1.0)
        signs = np.random.default_rng(self._count).choice([-width, width], (2, np.count_nonzero(free)))
        alone = zip(self._chosen(pulser, 4), _WIDEST_PULSE * np.array([1, -1, -1, 1]))
        shifts = [pulser.shift(base, [each], side, scales) for each, side in alone]
        for place, sign in zip(TOGETHER, (signs[0], -signs[0], signs[1], -signs[1])):
            shifts.insert(place, pulser.shift(base, np.flatnonzero(free).tolist(), sign, scales))
        return shifts

    def _chosen(self, pulser: Pulser, count: int) -> list[int]:
        """The suspects, and then in rotation those that are surest to answer: strong ones, on live checks.

        A parameter with a single check is heard at the least cost, and no other order of the checks can imitate it.
        """
        free, now, felt = pulser.free(self._planner), self._forecast.recent, self._planner.felt_scales
        unfit = pulser.footprints @ ((now == 0) | (now > SATURATED)) > 0
        flaws = 8 * ~free + 4 * unfit + 2 * (felt == 0) + (pulser.footprints.sum(axis=1) > 1)
        self._count += 1
        order = np.lexsort((np.random.default_rng(self._count).random(len(free)), flaws))
        suspects = np.roll(self.suspects, self._count).astype(int).tolist()
        chosen = [
            index for index in dict.fromkeys([*suspects[:2], *order[: count + 2].tolist()]) if free[index]
        ]
        return (chosen * count)[:count]
