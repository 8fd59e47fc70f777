"""The scheduler's synchronous core: what the next setting is for, and what follows from results and from controls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adept_actors._log import ALARM_LOG
from adept_actors._state import State, Stateful
from adept_actors._text import listing
from adept_actors.control._beliefs import Beliefs, Outcome
from adept_actors.control._discovery import Discovery
from adept_actors.control._in_flight import PAUSED, Decoded, Issued, Window
from adept_actors.control._mail import Block, Report
from adept_actors.control._record import Record
from adept_actors.control._roster import Roster
from adept_actors.control._settings import Fixed, SettingPlanner
from adept_actors.control._turns import Post
from adept_actors.control._worth import Columns, Worth
from adept_actors.control.harm import Decision, Watch, WiringCheck
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Flags, Floats
from adept_actors.optimizers import MAX_TURN_WINDOWS, Factory, allowance_of, emulated_seconds, probes_in_pairs
from adept_actors.topology import Grid, LoadedTopology


class Control(NamedTuple):
    """A change by the caller. None leaves that aspect as it is."""

    kind: str
    what: str
    """These two are for the journal."""
    parameters: Sequence[int] = ()
    frozen: bool | None = None
    paused: bool | None = None
    check_wiring: bool = False
    values: Sequence[float] | None = None
    """New estimates for the `parameters`."""
    reference: Sequence[float] | None = None
    centres: Sequence[float] | None = None
    """Their new reference, and the new centres of their ranges."""
    by: str = ""
    """The client that asked for it, as the journal is to name it."""


@dataclass(init=False, eq=False)
class Tuning(Stateful):
    discovery: Discovery
    planner: SettingPlanner
    watch: Watch
    wiring: WiringCheck
    beliefs: Beliefs
    centres: Floats
    """Of the ranges. Replaced, never changed in place."""
    _worth: Worth

    def __init__(
        self,
        topology: LoadedTopology,
        factory: Factory,
        window_rounds: int,
        seed: int,
        *,
        discover: bool,
        reference_every: int | None,
        ahead: bool,
        count_rounds: Callable[[int], int],
    ) -> None:
        """With `ahead`, plans are asked for before they are needed, so that nothing has to wait for them.

        `count_rounds` gives the length of a circuit.
        """
        self._parameters = topology.parameters
        self.centres = topology.centres
        self.window_rounds = window_rounds
        grid, topology = topology.grid, topology.unwrapped()
        if discover and len(topology.in_circuits) > 1:
            raise InputError(f"{topology.name}: has several circuits, and a sweep can run in only one.")
        self.planner = planner = SettingPlanner(
            topology, grid, seed, paired=probes_in_pairs(factory), ahead=ahead
        )
        self.turns, self.discovery = planner.turns, Discovery(topology, seed, everything=discover)
        self.watch = Watch(
            topology,
            planner,
            allowance_of(factory),
            seed=seed,
            reference_every=reference_every,
            count_rounds=count_rounds,
        )
        self.wiring, self.beliefs, self._worth = (
            WiringCheck(),
            Beliefs(topology, planner),
            Worth(len(self.centres)),
        )
        self.roster = Roster(
            planner,
            lambda: self.topology,
            lambda moved: self.beliefs.shared.rebase(moved, planner.next_id),
            window_rounds=window_rounds,
            seed=seed,
        )
        self._fixed: Fixed | None = None  # the next setting, if it is not for tuning
        self._told_of_long_turn = self._may_begin = False
        self.roster.take_up()
        self.discovery.begin(planner)

    @property
    def topology(self) -> LoadedTopology:
        return self.discovery.topology

    @property
    def reference(self) -> Floats:
        return self.watch.reference

    def state(self) -> State:
        return {**super().state(), "members": self.roster.members()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._follow_centres()
        self.watch.follow(self.topology)
        self.roster.regroup(state["members"])
        # Forming the groupings ended the turn that was under way, and made the estimates their starting points.
        self.planner.restore(state["planner"])
        self.beliefs.restore(state["beliefs"])

    def rebuild(self, record: Record) -> None:
        """In place of `restore`."""
        planner, nearest = self.planner, self.planner.guard.grid.nearest
        self.centres, self.watch.reference, planner.last_values = (
            nearest(values, record.estimates)
            for values in (record.centres, record.reference, record.last_values)
        )
        self._follow_centres()
        planner.go_back(record.estimates.copy(), np.ones(len(record.estimates), dtype=bool))
        planner.uncertainties, planner.frozen = record.uncertainties.copy(), record.frozen.copy()
        planner.paused, planner.next_id = record.paused, record.next_id
        self.discovery.rebuild(record.footprints, planner)
        self.watch.follow(self.topology)
        self.watch.rebuild(record, self.topology)
        self.roster.regroup()

    def inherit(
        self, signatures: Floats, cached: Mapping[int, State], optimizers: Mapping[tuple[str, ...], Any]
    ) -> None:
        """For the groupings that are about to start: see `Roster.inherit`."""
        self.beliefs.signatures.record = signatures.copy()
        self.roster.inherit(signatures, cached, optimizers)

    def hear(self, window: Window) -> list[Block]:
        """What the groupings are to hear now: the windows of a turn, if this one completes it."""
        self.turns.open.with_pairs |= window.pairs is not None and self.turns.paired
        block = self.turns.open.add(window, self.planner.next_id)
        return [self.beliefs.without_shared_drift(block)] if block else []

    def overdue(self) -> list[Block]:
        """The same for turns that will not be completed."""
        return list(
            map(self.beliefs.without_shared_drift, self.turns.open.take_overdue(self.planner.next_id))
        )

    def conclude_tests(self) -> Outcome:
        """Before the next setting: a pulse test whose last results were lost is judged without them."""
        decision = self.watch.trust.conclude(self.reference, asking=True)
        return self._obey([decision] if decision else [], Outcome([], []))

    def asks(self, batch: int, left: int) -> Post:
        """For the next setting, which is one of the `left` that remain of a batch."""
        planner, watch = self.planner, self.watch
        if sweep := self.discovery.sweep:
            self.turns.end_turn()
            values = planner.estimates if planner.paused else sweep.values(planner.next_id, planner.estimates)
            self._fixed = Fixed(values, PAUSED if planner.paused else "", swept=not planner.paused)
        else:
            self._fixed = self.wiring.values(watch.pulser, planner, watch.monitors) or watch.values(
                between_turns=self.turns.is_between_turns(planner.circuit)
            )
        # Under a `max_step`, the way to new estimates would pass for slopes and signatures.
        has_arrived = not self.turns.paired or planner.guard.reaches(planner.estimates, planner.last_values)
        self._may_begin = has_arrived and not self._fixed
        return self.turns.asks(planner.circuit, planner.next_id, batch, left) if self._may_begin else []

    def issue(self, current: Floats | None, batch: int, left: int) -> Issued:
        """Follows `asks`, and holds the probes of the groupings that have answered."""
        planner = self.planner
        if self._may_begin:
            self.turns.begin(planner.circuit, planner.next_id, batch, left, planner.forecast)
        issued = planner.issue(current, self._fixed)
        self._worth.see_setting(issued, planner.estimates, self.reference)
        self._worth.follow(planner.estimates, planner.held, paused=planner.paused or self.watch.out_of_step)
        return issued._replace(rise=self.watch.expected_rise(issued))

    def absorb(self, reports: Sequence[Report]) -> Outcome:
        for report in reports:
            if report.alarms:  # it has crashed, and its plans so far are about values that it has left
                self.turns.leave_out([report.grouping], still_answer=True)
            if report.turn is not None:
                self.turns.see_plan(report.turn, report)
            if report.simultaneous:
                self.turns.join_patterns()
        changed, alarms = self.beliefs.absorb(reports, self.reference)
        return Outcome(changed, self._alarms(reports) + alarms)

    def see(
        self,
        window: Window,
        submitted: Window,
        logical: Sequence[Decoded],
        outcome: Outcome,
        *,
        decoder_has_failed: bool,
    ) -> Outcome:
        """Adds to the `outcome` of the reports what the window leads to. Only `submitted` has the stuck checks."""
        changed, alarms = outcome
        alarms += self.beliefs.bounds.see_window(
            self.planner.estimates, window.setting.id, moved=bool(changed)
        )
        silent = self.discovery.tell(window, self.planner)
        if silent is not None:
            self.watch.follow(self.topology)
            self.roster.regroup()
        if silent:
            names = tuple(self.topology.parameters[index].name for index in silent)
            message = f"no check responds to these, so they are never probed: {listing(names)}"
            alarms.append(Alarm("unseen", window.setting.id, message, (), names))
        self.wiring.see(window, self.watch.pulser)
        held = self.planner.held
        decisions = self.watch.see(submitted, logical, decoder_has_failed=decoder_has_failed)
        return self._obey(decisions, outcome, held)

    def worth(self) -> Columns:
        """Any thread may ask."""
        effects = self.beliefs.effects
        window_s = emulated_seconds(self.window_rounds, self.topology.cycle_time_ns)
        errors = self.beliefs.signatures.errors(
            self.topology, effects.proven, with_pairs=self.turns.open.with_pairs
        )
        columns = self._worth.columns(effects, self.watch.levels(), window_s)
        return columns | {"error": errors, "shared_drift": self.beliefs.shared.since_start()}

    def trust_zeta(self) -> None:
        """For a simulated computer, none of whose parameters can hide errors."""
        held, self.watch.holds.marked = self.planner.held, np.zeros(len(self.reference), dtype=bool)
        self.watch.update_holds()
        self._obey([], Outcome([], []), held)

    def control(self, control: Control) -> Outcome:
        planner, watch, parameters = self.planner, self.watch, list(control.parameters)
        held, was_paused = planner.held, planner.paused
        if control.paused is not None:
            planner.pause(control.paused)
        if control.frozen is False or control.values is not None:
            watch.holds.pardon(np.isin(np.arange(len(held)), parameters), planner.next_id)
        if control.frozen is not None:
            parameters = [index for index in parameters if planner.frozen[index] != control.frozen]
            planner.frozen[parameters] = control.frozen
            self.discovery.begin(planner)
        if control.values is not None:
            self._set_values(parameters, control.values, control.centres)
        if control.reference is not None:
            watch.reference = self._placed(
                parameters, control.reference, self.reference, near=planner.estimates
            )
            watch.follow(self.topology)
        watch.interrupt(parameters)
        watch.update_holds()
        if parameters or (was_paused and not planner.paused):
            watch.start_again(parameters)
        if control.check_wiring:
            self.turns.end_turn()
            self.wiring.begin(watch.pulser, planner)
        elif parameters:
            self.wiring.interrupt()
        decisions = [Decision(moved=tuple(parameters))] if control.values is not None else []
        return self._obey(decisions, Outcome([], []), held)

    def _set_values(
        self, parameters: list[int], values: Sequence[float], centres: Sequence[float] | None
    ) -> None:
        if centres is not None:
            estimates = self._placed(parameters, values, self.planner.estimates, near=self.planner.estimates)
            self.centres = self._placed(parameters, centres, self.centres, near=estimates)
            self._follow_centres()
        self.planner.set_values(parameters, values)

    def _placed(
        self, parameters: list[int], values: Sequence[float], into: Floats, *, near: Floats
    ) -> Floats:
        """A copy with these values. A periodic one is moved to the period that is nearest to `near`."""
        placed = into.copy()
        placed[parameters] = values
        placed[parameters] = self.planner.guard.grid.nearest(placed, near)[parameters]
        return placed

    def _obey(self, decisions: Sequence[Decision], outcome: Outcome, held: Flags | None = None) -> Outcome:
        """Tells the optimizers of the estimates that were set, and of what has changed since `held` held."""
        planner = self.planner
        if not decisions and (held is None or held is planner.held):
            return outcome
        moved = {index for decision in decisions for index in decision.moved}
        switched = [] if held is None else np.flatnonzero(held != planner.held).tolist()
        planner.stop_gliding(switched)
        self._worth.forget_marks(concerned := sorted({*moved, *switched}))
        if any(decision.afresh for decision in decisions):
            moved = set(np.flatnonzero(~planner.frozen).tolist())
            self.beliefs.forget()
            self.roster.restart(sorted({*moved, *concerned}))
            if not self.watch.out_of_step:
                ALARM_LOG.info(
                    "setting %d: the results follow the settings again, and tuning resumes", planner.next_id
                )
        else:
            self.roster.move(concerned)
        alarms = [alarm for decision in decisions for alarm in decision.alarms]
        return Outcome(sorted({*outcome.changed, *moved}), [*outcome.alarms, *alarms])

    def _follow_centres(self) -> None:
        """Moves the bounds of each parameter whose range has moved."""
        topology, centres = self.topology, self.centres.tolist()
        limits = {
            topology.index[name]: span.around(centres[topology.index[name]])
            for name, span in topology.ranges.items()
        }
        if all(topology.parameters[index].bounds == bounds for index, bounds in limits.items()):
            return
        self.discovery.change({index: {"bounds": bounds} for index, bounds in limits.items()})
        wrapped = [p if p.periodic else now for p, now in zip(self._parameters, self.topology.parameters)]
        self.planner.guard.set_bounds(self.topology.parameters, Grid(wrapped))

    def _alarms(self, reports: Sequence[Report]) -> list[Alarm]:
        alarms = []
        for report in reports:
            for alarm in (*report.alarms, *self._objections(report)):
                alarms.append(alarm)
                if alarm.kind == "frozen":
                    self.planner.frozen[everyone := self.roster.everyone(report.grouping)] = True
                    self.watch.update_holds()
                    self.roster.restart(everyone)
        return alarms

    def _objections(self, report: Report) -> list[Alarm]:
        """To an optimizer that cannot be made, or that wants too long a turn."""
        if report.error is not None:
            ALARM_LOG.error("an optimizer cannot be made", exc_info=report.error)
            kind, what = "frozen", f"is frozen: its optimizer cannot be made: {report.error!r}"
        elif report.plan and report.plan.turn_windows > MAX_TURN_WINDOWS and not self._told_of_long_turn:
            self._told_of_long_turn = True  # all groupings would say the same
            kind = "long-turn"
            what = f"has turn_windows = {report.plan.turn_windows}, but a turn ends after {MAX_TURN_WINDOWS} windows"
        else:
            return []
        names = tuple(self.topology.parameters[index].name for index in self.roster.everyone(report.grouping))
        return [Alarm(kind, self.planner.next_id, f"the grouping of {names[0]} {what}", (), names)]
