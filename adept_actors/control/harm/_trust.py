"""How far the controller trusts its own changes.

Estimates count as *good* when a pulse about them has been answered by the right checks in the right windows.
A quick test of four windows nearly always shows that. If it does not, two retries follow, and then a full test
about the last good values, which also looks for late answers. Only a full test can stop tuning.

The controller is then *out of step*. It holds the good values, or the reference if that does better, and tries
again for as often as costs about one percent of ζ.
"""

import math
from typing import NamedTuple

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._in_flight import HOLD, Window
from adept_actors.control._settings import SettingPlanner
from adept_actors.control.harm._design import Design
from adept_actors.control.harm._pulses import Pulser, PulseTest, Result
from adept_actors.control.harm._suspicion import Suspicion
from adept_actors.control.harm._verdict import (
    SATURATED,
    WORSE_AGAIN,
    Fault,
    clearly_lower,
    fault_in,
    follows,
    is_saturated,
    is_silence,
    ragged,
)
from adept_actors.messages import Alarm, Floats

LONGEST_DELAY = 24
_QUICK, _AFTER_RISE, _RETRY, _WIDE = "quick", "after a rise", "retry", "wide"
_SHORT = _QUICK, _AFTER_RISE, _RETRY, _WIDE
_FULL, _FULL_AT_REFERENCE = "full", "full at the reference"
_RECHECK, _CONFIRM, _COMPARE = "recheck", "confirm", "compare"  # while out of step
_FENCE = 2.0  # scales from the last estimates that kept the level low
_FIRST_LEEWAY, _MOST_LEEWAY, _LEEWAY_WHEN_FAR_OFF = 1.4, 5.0, 30.0
_WAIT_AFTER_HARM = 100  # steps, doubled with each strike
_SPENT, _LEAST_WAIT, _LONGEST_WAIT = 0.008, 24, 2000  # an excess; steps


class Decision(NamedTuple):
    """Every optimizer is to start afresh, from the estimates."""

    alarm: Alarm | None
    """None if the fault is mended."""


class Trust(Stateful):
    harmed = False
    _RECORD = Record(
        "trust", 1, out_of_step="out_of_step", suspicion="_suspicion", test="_test", stage="_stage", good="_good",
        design="_design", leeway="_leeway", tests="_tests", doubts="_doubts", harmed="_harmed",
        worse="_worse", warned="_warned",
        strikes="_strikes", delay="_delay", on_reference="_on_reference",
        recheck_at="_recheck_at", compare_at="_compare_at", last_cost="_last_cost",
    )  # fmt: skip

    def __init__(
        self, pulser: Pulser, planner: SettingPlanner, window_rounds: int, *, gentle: bool, capped: bool
    ) -> None:
        self.out_of_step = False
        self._planner, self._fenced = planner, gentle and not capped
        self._suspicion, self._test = (
            Suspicion(pulser, window_rounds, gentle=gentle, capped=capped),
            PulseTest(),
        )
        self._stage = ""  # the test that is under way, or is to begin after this turn
        self._good = pulser.reference
        self._design, self._leeway = (
            Design(self._suspicion, planner),
            _FIRST_LEEWAY,
        )  # by which the fence is widened
        self._tests = self._doubts = 0  # all tests; full ones in a row that could not tell
        self._harmed = False  # ζ under tuning was well above ζ in a test's calm windows
        self._warned = False
        self._worse, self._strikes = False, 0  # than earlier values; how often in a row
        self._delay, self._on_reference, self._recheck_at, self._compare_at = 0, False, 0, 0
        self._last_cost = 0.0
        self._move_fence(planner.estimates)

    @property
    def pulser(self) -> Pulser:
        return self._suspicion.pulser

    @property
    def repeats(self) -> int:
        return self._suspicion.watch.test_repeats

    def rewire(self, pulser: Pulser) -> None:
        """A sweep has found new footprints."""
        self._suspicion.pulser = pulser

    def suspect(self) -> None:
        self._suspicion.note_rollback()

    def note_idle(self, parameter: int) -> None:
        self._design.note_idle(parameter)

    def interrupt(self, held: list[int]) -> None:
        """The caller has taken control. The present values of the `held` parameters are good by their word."""
        self._test.end()
        self._stage, self._worse = "", False
        self._good = self._good.copy()
        self._good[held] = self._planner.estimates[held]

    def see(self, window: Window) -> Decision | None:
        planner = self._planner
        if window.setting.probing and not self.out_of_step and self._design.free.any():
            low, good = self._suspicion.see(
                window, planner.estimates, self._good, lambda: self._design.felt_scales
            )
            if low and self._design.witness >= 0 and not self._suspicion.reason:
                # A parameter that is weaker than its scale promises may also drift by more scales.
                self._move_fence(self._suspicion.while_low, self._design.felt_scales)
            if good and not self._stage:
                self.accept(planner.estimates, sure=True)
        self._test.see(window)
        return self.conclude(asking=False)

    def conclude(self, *, asking: bool) -> Decision | None:
        if not self._test.is_over(asking=asking):
            return None
        result, stage, self._stage = (
            self._test.result(self.pulser, self._suspicion.watch.scatter),
            self._stage,
            "",
        )
        self._tests += 1
        # In a short test that failed, late probes may have passed for noise.
        if not self.out_of_step and (stage not in _SHORT or follows(result, harmed=False)):
            self._suspicion.watch.scatter = result.found.scatter
        if self.out_of_step:
            return self._after_trying_again(result, stage)
        if stage in _SHORT:
            self._after_quick(result, stage)
            return None
        return self._after_full(result, stage)

    def values(self, between_turns: bool) -> tuple[Floats, str] | None:
        """The next setting's values and role, unless it is free for tuning."""
        planner, test = self._planner, self._test
        # Without events, a turn would be repeated for a long time.
        may_begin = test.base is None and not planner.paused and (between_turns or self._suspicion.silent)
        if may_begin and (stage := self._due()):
            planner.turns.end_turn()
            self._begin(stage)
        if test.base is not None and test.issuing:
            return test.next_values(planner, planner.turns.between_turns)
        if self.out_of_step:
            return self._held(self._on_reference), HOLD
        waits = test.base is not None and self._stage in (_FULL, _FULL_AT_REFERENCE)
        return (test.base, HOLD) if waits and test.base is not None else None

    def _due(self) -> str:
        planner = self._planner
        if not (self._stage or self.out_of_step or self._suspicion.reason or planner.at_fence):
            return ""
        if not self._design.free.any():
            return ""
        if not self.out_of_step:
            return self._stage or (_AFTER_RISE if self._suspicion.grave else _QUICK)
        if (
            planner.next_id >= self._compare_at
            and not self._stage
            and (self._held(True) != self._held(False)).any()
        ):
            return _COMPARE
        return self._stage or (_RECHECK if planner.next_id >= self._recheck_at else "")

    def _begin(self, stage: str) -> None:
        planner, design, sign = self._planner, self._design, (-1) ** self._tests
        base, longest_delay, repeats = planner.unfenced, 0, self.repeats
        if self.out_of_step or (stage in (_FULL, _FULL_AT_REFERENCE) and (self._harmed or planner.at_fence)):
            base = self._held(self._on_reference if self.out_of_step else stage == _FULL_AT_REFERENCE)
        if stage == _QUICK:
            shifts = design.quick(base, sign)
        elif stage == _AFTER_RISE:
            earlier = [self._held(False), self._held(True)][: 1 + self._suspicion.maybe_worse_than_untuned]
            shifts = design.after_rise(base, sign, earlier)
        elif stage == _RETRY:
            shifts = design.retry(base, sign)
        elif stage == _WIDE:
            shifts = [0.7 * shift for shift in design.all_at_once(base, self._tests)[:2]]
        elif stage == _COMPARE:
            shifts, longest_delay = [self._held(not self._on_reference) - base], self._delay
        elif stage == _RECHECK:
            shifts = design.recheck(base, self._tests)
        else:
            shifts = design.full(base, self._tests)
            longest_delay, repeats = LONGEST_DELAY, math.ceil(repeats / 4) * 2 ** min(self._doubts, 3)
        self._stage = stage
        self._test.begin(
            base, shifts, len(self.pulser.topology.checks), longest_delay, repeats, follows=stage in _SHORT
        )

    def _after_quick(self, result: Result, stage: str) -> None:
        found, watch = result.found, self._suspicion.watch
        self._harmed = bool(watch.level.sum() > 1.25 * found.calm.mean(axis=0).sum()) or bool(
            watch.raised(0.25, lasting=False).any()
        )
        pulses = np.count_nonzero(result.shifts, axis=1) == 1
        # One that answered on the wrong checks is cleared only by answering on its own.
        uncleared = (
            stage == _RETRY and not result.shifts[found.right][:, self._design.blamed].any(axis=0).all()
        )
        self._design.blamed = np.flatnonzero(result.shifts[found.misplaced & pulses].any(axis=0)).tolist()
        if stage == _AFTER_RISE and len(result.shifts) > 3:
            self._suspicion.note_reference(float(found.pulsed[3].mean()))
        self._strikes, self._warned = (0, False) if stage == _QUICK else (self._strikes, self._warned)
        two_answers = stage == _QUICK and np.count_nonzero(found.right) > 1
        counted = 5 if two_answers else {_QUICK: 1, _AFTER_RISE: 2}.get(stage, 5)
        pulses_alone = result if self._design.blamed else result.first(counted)
        better = clearly_lower(result)[2:] & (stage == _AFTER_RISE)
        if better.any() and not self._warned and follows(pulses_alone, harmed=self._harmed):
            self._warned = True  # an optimizer mends most of its own mistakes within a few turns
            self._suspicion.reason = ""
            self._suspicion.watch.skip_block()
        elif better.any():
            best = int(np.argmin(found.pulsed[2:].sum(axis=1) + ~better * found.pulsed.size))
            self._harmed, self._worse, self._stage = True, True, (_FULL, _FULL_AT_REFERENCE)[best]
        elif result.complete and (
            uncleared or (stage == _RETRY and ragged(result).any() and found.right.sum() == 1)
        ):
            self._stage = _FULL
        elif follows(pulses_alone, harmed=self._harmed, wary=len(result.shifts) > 1):
            if stage != _WIDE:
                self._design.learn(pulses_alone, from_witness=stage == _QUICK)
            # A wide test says nothing of the parameters on a saturated check.
            self.accept(result.base, sure=stage != _WIDE or not (found.calm > SATURATED).any())
        elif self._planner.at_fence and not self._harmed and (found.calm > SATURATED).any():
            self.accept(result.base, sure=False)  # a start far off, which the fence must not keep there
            self._leeway = _LEEWAY_WHEN_FAR_OFF
            self._move_fence(result.base)
        elif not result.complete or (is_saturated(result) and (result.base == self._held(True)).all()):
            self.accept(result.base, sure=False)  # from a start far off, nothing can answer yet
        else:
            # A full test keeps tuning waiting for long, so after mere silence one more short test comes first.
            wide = stage == _RETRY and is_silence(result)
            self._suspicion.space_out()
            self._stage = _WIDE if wide else _FULL if stage in (_RETRY, _WIDE) else _RETRY

    def _after_full(self, result: Result, stage: str) -> Decision | None:
        planner, worse, self._worse = self._planner, self._worse, False
        fault, sure = (
            fault_in(result, self.pulser, harmed=self._harmed, blamed=self._design.blamed),
            follows(result, harmed=False),
        )
        # The short test that spoke for the earlier values may have been misled. This one has run them at length.
        worse = worse and result.found.calm.mean(axis=0).sum() < self._suspicion.watch.level.sum()
        if worse and not fault:
            self._strikes += 1
            fault = WORSE_AGAIN if self._strikes > 1 else None
        if fault:
            return self._stop(fault, result, on_reference=stage == _FULL_AT_REFERENCE)
        if worse:
            planner.go_back(result.base)
            self._suspicion.watch.forget()
            self.accept(result.base, sure=True)
            message = (
                "all parameters went back, and tuning starts afresh: its own changes made ζ clearly worse"
            )
            return Decision(Alarm("rollback", planner.next_id - 1, message))
        if not sure and stage == _FULL and is_saturated(result) and (result.base != self._held(True)).any():
            self._stage, self._harmed = _FULL_AT_REFERENCE, True
        else:
            self._doubts = 0 if sure else self._doubts + 1
            self.accept(planner.unfenced, sure=sure and not self._harmed)
        return None

    def _after_trying_again(self, result: Result, stage: str) -> Decision | None:
        found = result.found
        # A test during which the fault came or went seems far dearer than it was, so it takes two to wait long.
        cost, self._last_cost = min(result.cost, self._last_cost), result.cost
        wait = np.clip(cost / _SPENT, _LEAST_WAIT * self.repeats, _LONGEST_WAIT * self.repeats)
        later = self._planner.next_id + int(wait)
        if stage == _COMPARE:
            self._compare_at = later + 2 * int(wait)
            self._on_reference ^= bool(found.sigmas.sum() < -3.5 * np.sqrt(found.sigmas.size))
            self._go_back()
        elif not follows(result, harmed=True) or (
            stage == _CONFIRM and fault_in(result, self.pulser, harmed=True)
        ):
            self._delay = found.delay if stage == _CONFIRM and found.answered >= 3 else self._delay
            # On late hardware these pulses are still to come, and would spoil a comparison.
            calm_from = self._planner.next_id + self._delay + 1
            self._recheck_at, self._compare_at = max(later, calm_from), max(self._compare_at, calm_from)
        elif stage == _RECHECK:
            self._stage = _CONFIRM
        else:
            self.out_of_step, self._design.blamed = False, []
            self._suspicion.watch.forget()
            self.accept(self._planner.estimates, sure=True)
            return Decision(None)
        return None

    def _stop(self, fault: Fault, result: Result, *, on_reference: bool) -> Decision:
        planner, topology = self._planner, self.pulser.topology
        self.out_of_step, self._on_reference, self._design.blamed = True, on_reference, fault.parameters[:4]
        self._delay = result.found.delay if result.found.answered >= 3 else 0
        # If the pulses are answered and tuning harms all the same, only time can have mended it.
        wait = (
            min(_WAIT_AFTER_HARM * 2**self._strikes, 16 * _LONGEST_WAIT)
            if fault is WORSE_AGAIN
            else _LEAST_WAIT
        )
        self._compare_at, self._recheck_at = planner.next_id, planner.next_id + wait * self.repeats
        self._leeway, self._last_cost = 1.0, result.cost
        self._go_back()
        message = f"tuning has stopped: {fault.what} It resumes by itself once this is mended."
        checks = tuple(topology.checks[check] for check in fault.checks)
        parameters = tuple(topology.parameters[index].name for index in fault.parameters)
        return Decision(Alarm("out-of-step", planner.next_id - 1, message, checks, parameters))

    def _go_back(self) -> None:
        """To whichever values are held. A faulty loop can pass one test by chance, so the good ones may be bad."""
        self._planner.go_back(self._held(self._on_reference))
        self._move_fence(self._planner.estimates)

    def accept(self, values: Floats, *, sure: bool) -> None:
        sure = sure and not (
            self._suspicion.very_high or self._suspicion.watch.raised(1, lasting=False).any()
        )
        self._good = values if sure else self._good
        # A chip that keeps reaching the fence for good reasons is given more room, or the tests would cost much.
        self._leeway = (
            min(3 * self._leeway, _MOST_LEEWAY)
            if sure and self._planner.at_fence
            else max(0.6 * self._leeway, 1)
        )
        self._suspicion.settle(sure=sure)
        self._move_fence(values)

    def _move_fence(self, centre: Floats, felt: Floats | float = 0.0) -> None:
        if self._fenced:
            # On noisy counts every test is long.
            leeway = max(self._leeway, min(self._suspicion.watch.scatter / 8, _MOST_LEEWAY))
            self._planner.set_fence(centre, _FENCE * np.maximum(leeway * self.pulser.scales, felt))

    def _held(self, reference: bool) -> Floats:
        planner = self._planner
        return np.where(planner.frozen, planner.estimates, self.pulser.reference if reference else self._good)
