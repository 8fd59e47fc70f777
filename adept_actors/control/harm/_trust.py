"""The trust region, and where the estimates go while the results do not follow the settings.

The estimates stay near the *good values*. Those move on to the estimates whenever the wiring has answered, except on
checks whose ζ has risen since, unless a full test has passed. It is an answer too if ζ reaches a new low, or stays
low after a long move.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adept_actors._additive import contrast
from adept_actors._state import ByCircuit, Stateful
from adept_actors.control._in_flight import HOLD, Issued, Window
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.control.harm._pulses import LONGEST_DELAY, Pulser
from adept_actors.control.harm._step_watch import TESTING, TUNING, Event, StepWatch
from adept_actors.detection import SATURATED, Forecast, Monitor
from adept_actors.messages import Alarm, Flags, Floats, Ints

_RADIUS, _FAR = 3.0, 1.0  # scales, as they were felt when the good values last moved
_CHANGED, _SIGMAS = 0.1, 3.0  # the share of ζ, and its standard errors, by which a check has risen or fallen
_HELD_FOR = LONGEST_DELAY + 16  # steps; so long that late hardware cannot mislead
_WORSE = 1.05
_SETTLED_AFTER = 16  # windows


class Decision(NamedTuple):
    alarms: tuple[Alarm, ...] = ()
    moved: tuple[int, ...] = ()
    """The parameters whose estimates have been set. Their optimizers go on from there."""
    afresh: bool = False
    """Nothing that any optimizer has learned can be trusted."""


@dataclass(init=False, eq=False)
class Trust(Stateful):
    steps: StepWatch
    good: Floats
    _tried: Floats
    """The latest estimates whose results have come. With batches, the present ones have not even run."""
    _set_at: Ints
    """When each estimate was last set. Settings from before then, which may still be in flight, have not tried it."""
    _levels_then: dict[int, Floats]
    """By circuit, the ζ of its checks when the good values last moved."""
    _lows: dict[int, float]
    """By circuit, the lowest that the chip's ζ has been, to within a tenth."""
    _held_levels: list[float]
    """While out of step: the chip's latest ζ at the good values, and at the reference."""
    _first_of_pair: list[Any] | None = None
    _on_reference: bool = False  # while out of step, in place of the good values
    _held_windows: int = 0

    def __init__(
        self, pulser: Pulser, planner: SettingPlanner, monitors: ByCircuit[Monitor], *, capped: bool
    ) -> None:
        """Only optimizers of pairs keep to the region. Where probes are `capped`, no test runs without a reason."""
        self.pulser, self._planner, self._monitors = pulser, planner, monitors
        self.steps = StepWatch(planner, monitors, may_pulse=not capped, gentle=planner.turns.paired)
        self._levels_then, self._lows, self._held_levels = {}, {}, [0.0, 0.0]
        self._tried, self._set_at = planner.estimates, np.zeros(len(planner.estimates), dtype=np.int64)
        self._set_good(planner.estimates)

    @property
    def out_of_step(self) -> bool:
        return self.steps.out_of_step

    @property
    def scales(self) -> Floats:
        return self.steps.scales(self.pulser)

    def take_as_good(self, parameters: Flags) -> None:
        """Their present estimates become their good values."""
        estimates = self._planner.estimates
        self._tried = np.where(parameters, estimates, self._tried)
        self._set_at = np.where(parameters, self._planner.next_id, self._set_at)
        self._set_good(np.where(parameters, estimates, self.good))

    def _set_good(self, values: Floats) -> None:
        self.good = values
        if self._planner.turns.paired:
            centre = self._planner.estimates if self.out_of_step else values
            self._planner.set_fence(centre, _RADIUS * self.steps.scales(self.pulser, boosted=False))

    def go_to(self, values: Floats, parameters: Flags) -> None:
        self._planner.go_back(np.where(parameters, values, self._planner.estimates), parameters)
        self.take_as_good(parameters)

    def values(self, reference: Floats, *, may_begin: bool) -> Fixed | None:
        """The next setting, unless it is free."""
        pulser = self.pulser.in_circuits[self._planner.circuit]
        if not pulser.free(self._planner).any():
            return None
        is_held = self.out_of_step or (self.steps.mode == TESTING and self._on_reference)
        base = self._refuge(reference) if is_held else self._planner.estimates
        return self.steps.values(pulser, base, may_begin=may_begin) or (
            Fixed(base, HOLD) if self.out_of_step else None
        )

    def see(self, window: Window, reference: Floats) -> Decision | None:
        """`window` has the checks of its own circuit, with any that are stuck."""
        was_out_of_step = self.out_of_step
        decision = (
            self._hold_the_better(reference) if was_out_of_step and window.setting.role == HOLD else None
        )
        self._see_values(window.setting)
        event = self.steps.see(window)
        return self._react(event, was_out_of_step, reference) or decision or self.conclude(reference)

    def conclude(self, reference: Floats, *, asking: bool = False) -> Decision | None:
        """When the next setting is being asked for, a test whose last results were lost is judged without them."""
        if self.steps.mode == TUNING:
            return None
        was_out_of_step, pulser = self.out_of_step, self.pulser.in_circuits[self._planner.circuit]
        return self._react(self.steps.conclude(pulser, asking=asking), was_out_of_step, reference)

    def doubt(self, suspects: list[int], reference: Floats) -> None:
        """Tests the wiring at once."""
        self.steps.suspects = suspects
        if self.steps.mode == TUNING:
            self._react(self.steps.happen(Event.UNANSWERED), False, reference)

    def review(self, reference: Floats) -> None:
        """Every few windows. An estimate that has gone far needs a reason to go on."""
        planner, monitor = self._planner, self._monitors[self._planner.circuit]
        recent, pulser = monitor.forecast.recent, self.pulser.in_circuits[planner.circuit]
        self._levels_then.setdefault(planner.circuit, recent)
        self._see_level(monitor.forecast)
        is_far = np.abs(self._tried - self.good) > _FAR * self.scales
        if self.steps.mode != TUNING or not is_far.any():
            return
        # A wiring fault may show the harm on other checks. But where ζ is one half, no move can raise it.
        change, then = self._change(), self._levels_then[planner.circuit]
        is_blind = pulser.footprints @ ((recent < SATURATED) | monitor.dead) == 0
        is_chip_low = recent.sum() < (1 + _CHANGED) * then.sum()
        self._move_on(is_blind | is_chip_low | (pulser.footprints @ (change < 0) > 0), renews_levels=False)
        if not is_chip_low and self.steps.is_overdue:  # with batches, single pulses would take too long
            self.doubt(np.flatnonzero(is_far).tolist()[:4], reference)

    def _see_values(self, setting: Issued) -> None:
        if not self._planner.turns.paired:
            self._tried = self._planner.estimates
        elif setting.probing and setting.step % 2 == 0:
            self._first_of_pair = [setting.tick, setting.values]
        elif setting.probing and self._first_of_pair and self._first_of_pair[0] == setting.tick - 1:
            centre = (self._first_of_pair[1] + setting.values) / 2
            self._tried = np.where(setting.id > self._set_at, centre, self._tried)

    def _see_level(self, forecast: Forecast) -> None:
        """A new low is an answer too. Far from the optimum it is the only one, since ζ near one half hardly moves."""
        circuit, level = self._planner.circuit, float(forecast.recent.mean())
        lowest, error = self._lows.setdefault(circuit, level), float(forecast.recent_error().mean())
        if forecast.windows < _SETTLED_AFTER:
            self._lows[circuit] = min(level, lowest)
        elif level < lowest - max(_CHANGED * lowest * contrast(lowest), _SIGMAS * error):
            self._lows[circuit] = level
            if self.steps.mode == TUNING and not forecast.silent_samples:
                self._move_on(np.ones(len(self.good), dtype=bool))
                self.steps.put_off()

    def _change(self) -> Floats:
        """For each check, 1 if it has clearly risen since the good values last moved, and -1 if it has fallen."""
        forecast = self._monitors[self._planner.circuit].forecast
        then = self._levels_then.get(self._planner.circuit, forecast.recent)
        change = forecast.recent - then
        return np.asarray(
            np.sign(change)
            * (np.abs(change) > _CHANGED * then * contrast(then) + _SIGMAS * forecast.recent_error())
        )

    def _move_on(self, parameters: Flags, *, renews_levels: bool = True) -> None:
        """Unless it `renews_levels`, they can only fall, or ζ could creep up by one small step after another."""
        circuit = self._planner.circuit
        pulser, recent = self.pulser.in_circuits[circuit], self._monitors[circuit].forecast.recent
        parameters = parameters & pulser.seen & (pulser.footprints @ (self._change() > 0) == 0)
        if parameters.any():
            self._set_good(np.where(parameters & ~self._planner.held, self._tried, self.good))
        lower = np.minimum(recent, self._levels_then.get(circuit, recent))
        self._levels_then[circuit] = recent if renews_levels else lower

    def _react(self, event: Event | None, was_out_of_step: bool, reference: Floats) -> Decision | None:
        if event is None:
            return None
        circuit = self._planner.circuit
        forecast = self._monitors[circuit].forecast
        if event is Event.UNANSWERED:
            self._on_reference = bool(np.median(forecast.recent) > SATURATED)
        elif event is Event.FAILED and not was_out_of_step:
            # Until it is held, the reference is given the benefit of the doubt.
            self._held_levels = [float(forecast.recent.mean()), self._lows.get(circuit, 0.0)]
            self._held_windows = 0
            self._on_reference |= not self.steps.has_answered  # the good values then rest on no evidence
            self._take_refuge(reference)
            fault, topology = self.steps.fault, self.pulser.in_circuits[circuit].topology
            message = f"tuning has stopped: {fault.what} It resumes by itself once this is mended."
            checks = tuple(topology.checks[check] for check in fault.checks)
            names = tuple(topology.parameters[index].name for index in fault.parameters)
            return Decision(
                (Alarm("out-of-step", self._planner.next_id - 1, message, checks, names),), afresh=True
            )
        elif self.steps.mode == TUNING:
            everyone, self._on_reference = np.ones(len(reference), dtype=bool), False
            if was_out_of_step:
                self._levels_then = {}
                self.take_as_good(everyone)
                return Decision(afresh=True)
            # After a full test, a rise is the comparison's to judge. Under a drift, the fence itself causes one.
            if event is Event.PASSED:
                self._levels_then[circuit] = forecast.recent
            self._move_on(everyone)
        return None

    def _refuge(self, reference: Floats) -> Floats:
        planner = self._planner
        return np.where(planner.fixed, planner.estimates, reference if self._on_reference else self.good)

    def _take_refuge(self, reference: Floats) -> None:
        self._planner.go_back(self._refuge(reference), ~self._planner.fixed)
        self._set_good(self.good)

    def _hold_the_better(self, reference: Floats) -> Decision | None:
        forecast = self._monitors[self._planner.circuit].forecast
        self._held_windows += 1
        if self._held_windows < _HELD_FOR * forecast.repeats():
            return None
        here = self._held_levels[self._on_reference] = float(forecast.recent.mean())
        if here <= _WORSE * self._held_levels[not self._on_reference] or (self.good == reference).all():
            return None
        self._on_reference, self._held_windows = not self._on_reference, 0
        self._take_refuge(reference)
        return Decision(afresh=True)
