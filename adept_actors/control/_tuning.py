"""The scheduler's synchronous core: the groupings, and what follows from their reports and from controls."""

import dataclasses
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adept_actors._log import ALARM_LOG
from adept_actors._state import Record, State, Stateful
from adept_actors._text import listing
from adept_actors.control._bounds import BoundWatch
from adept_actors.control._discovery import Discovery
from adept_actors.control._in_flight import Issued, Window
from adept_actors.control._mail import Places, Post, Report
from adept_actors.control._pair_turns import PairTurns
from adept_actors.control._references import References
from adept_actors.control._settings import SettingPlanner
from adept_actors.control._supervisors import Brief, Housing, LocalSupervisors
from adept_actors.control._turns import WindowTurns
from adept_actors.control.harm import Decision, Pulser, Trust, WiringCheck
from adept_actors.messages import Alarm, Floats
from adept_actors.optimizers import Factory, Problem, caps_probes, is_shipped, probes_in_pairs
from adept_actors.topology import Grouping, LoadedTopology


class Control(NamedTuple):
    """A change by the caller. None leaves that aspect as it is."""

    parameters: list[int]
    frozen: bool | None = None
    value: float | None = None
    paused: bool | None = None
    check_wiring: bool = False


class Outcome(NamedTuple):
    issued: Issued | None
    changed: list[int]
    alarms: list[Alarm]


class Tuning(Stateful):
    _RECORD = Record(
        "tuning",
        1,
        discovery="discovery",
        settings="planner",
        trust="trust",
        wiring="wiring",
        references="_references",
        bounds="_bounds",
    )

    def __init__(
        self,
        topology: LoadedTopology,
        factory: Factory,
        window_rounds: int,
        seed: int,
        *,
        discover: bool,
        reference_every: int | None = None,
        housing: Housing = LocalSupervisors,
    ) -> None:
        grid, topology = topology.grid, topology.unwrapped()
        self._in_pairs = probes_in_pairs(factory)
        self.foreign = not is_shipped(factory)
        """The optimizer is a user's own."""
        self.turns = PairTurns() if self._in_pairs else WindowTurns()
        self.planner = SettingPlanner(topology, self.turns, grid)
        self.discovery = Discovery(topology, seed, everything=discover)
        self.window_rounds = window_rounds
        self.groupings: list[Grouping] = []
        self.supervisors, self._seed = housing(factory), seed
        pulser, capped = Pulser(topology, self.planner.guard), caps_probes(factory)
        self.trust = Trust(pulser, self.planner, window_rounds, gentle=self._in_pairs, capped=capped)
        self.wiring = WiringCheck()
        self._references = References(pulser.reference, reference_every)
        self._bounds = BoundWatch(topology, self.planner.guard, overshoots=self._in_pairs)
        self._fixed: tuple[Floats, str] | None = (
            None  # the next setting's values and role, if it is not for tuning
        )
        self._form_groupings()
        self.discovery.begin(self.planner)

    @property
    def topology(self) -> LoadedTopology:
        return self.discovery.topology

    def state(self) -> State:
        return {**super().state(), "supervisors": self.supervisors.state()}

    def restore(self, state: State) -> None:
        # A run that was stored before these existed takes its estimates as good.
        older = {key: own for key, own in super().state().items() if key != "settings" and state[key] is None}
        super().restore({**state, **older})
        self._form_groupings()
        self.planner.restore(state["settings"])  # forming the groupings ended the turn that was under way
        self.supervisors.restore(state["supervisors"])
        if older:
            self.trust.accept(self.planner.estimates, sure=True)

    def curvatures(self) -> Floats:
        """For each parameter: y per unit squared as it was measured, and the precision of that. 0 if it was not."""
        measured = np.zeros((2, len(self.topology.parameters)))
        for number, own in self.supervisors.curvatures().items():
            measured[:, self.turns.free[number]] = own
        return measured

    def inherit(self, uncertainties: Floats, curvatures: Floats) -> None:
        """From another run. The chip may have drifted since, so the uncertainties are only shown."""
        self.planner.uncertainties = uncertainties
        self.supervisors.inherit({number: curvatures[:, free] for number, free in enumerate(self.turns.free)})

    def conclude_tests(self) -> Outcome:
        """Before the next setting: a pulse test whose last results were lost is judged without them."""
        return self._obey(self.trust.conclude(asking=True), Outcome(None, [], []))

    def asks(self, batch: int, left: int) -> Post:
        """For the next setting, which is one of the `left` that remain of a batch."""
        planner, sweep = self.planner, self.discovery.sweep
        if sweep:
            self.turns.end_turn()
            self._fixed = None if planner.paused else (sweep.values(planner.next_id, planner.estimates), "")
        else:
            between = self.turns.between_turns
            self._fixed = (
                self.wiring.values(self.trust.pulser, planner, self.trust.repeats)
                or self.trust.values(between)
                or self._references.values(planner, between)
            )
        return [] if planner.paused or self._fixed else self.turns.asks(planner.next_id, batch, left)

    def issue(self, reports: Sequence[Report], current: Floats | None) -> Outcome:
        planner = self.planner
        changed = planner.absorb(reports, planner.next_id)[0].tolist()
        swept = bool(self.discovery.sweep and self._fixed)
        whole_steps = swept or not (self._in_pairs or self._fixed)
        issued = planner.issue(reports, current, self._fixed, swept=swept, whole_steps=whole_steps)
        if not (self._in_pairs or self._fixed):
            planner.feel_probes(self.trust.pulser.scales)
        return Outcome(issued, changed, self._alarms(reports))

    def absorb(self, window: Window | None, reports: Sequence[Report], alarms: list[Alarm]) -> Outcome:
        """Without a window, the reports are on results that were overdue."""
        # An optimizer that is told whole turns gives its estimate for the present.
        held_for = window.setting.id if window and not self._in_pairs else self.planner.next_id - 1
        index, news = self.planner.absorb(reports, held_for)
        self.turns.see_reports(reports)
        changed, alarms = index.tolist(), alarms + self._alarms(reports)
        alarms += self._bounds.see(reports, index, news, self.planner.estimates, held_for)
        if window is None:
            return Outcome(None, changed, alarms)
        silent = self.discovery.tell(window, self.planner)
        if silent is not None:
            self._form_groupings()
        if silent:
            names = tuple(self.topology.parameters[index].name for index in silent)
            message = f"no check responds to these, so they are never probed: {listing(names)}"
            alarms.append(Alarm("unseen", window.setting.id, message, (), names))
        self.wiring.see(window, self.trust.pulser)
        return self._obey(self.trust.see(window), Outcome(None, changed, alarms))

    def control(self, control: Control) -> Outcome:
        planner, parameters = self.planner, control.parameters
        if control.paused is not None:
            planner.pause(control.paused)
        if control.frozen is not None:
            parameters = [index for index in parameters if planner.frozen[index] != control.frozen]
            planner.frozen[parameters] = control.frozen
            planner.hold(parameters)
            self.discovery.begin(planner)
        if control.value is not None:
            planner.set_value(parameters[0], control.value)
        self.trust.interrupt(parameters)
        if control.check_wiring:
            self.turns.end_turn()
            self.wiring.begin(self.trust.pulser, planner)
        elif parameters:
            self.wiring.interrupt()
        alarms = self._restart(set(self._grouping_of[parameters].tolist()) - {-1})
        return Outcome(None, parameters if control.value is not None else [], alarms)

    def _obey(self, decision: Decision | None, outcome: Outcome) -> Outcome:
        if decision is None:
            return outcome
        alarms = outcome.alarms + self._restart(
            {number for number, free in enumerate(self.turns.free) if len(free)}
        )
        if decision.alarm is None:
            ALARM_LOG.info(
                "setting %d: the results follow the settings again, and tuning resumes", self.planner.next_id
            )
            return outcome._replace(alarms=alarms)
        return Outcome(None, np.flatnonzero(~self.planner.frozen).tolist(), [*alarms, decision.alarm])

    def _restart(self, groupings: set[int]) -> list[Alarm]:
        planner, alarms = self.planner, []
        for number in sorted(groupings):
            planner.hold(self.groupings[number].parameters)
            try:
                self._renew([number])
            except Exception as error:
                self._freeze_grouping(number)
                names = tuple(self.topology.parameters[i].name for i in self.groupings[number].parameters)
                message = f"the grouping of {names[0]} is frozen: its optimizer cannot be made: {error!r}"
                alarms.append(Alarm("frozen", planner.next_id, message, (), names))
                ALARM_LOG.exception("the optimizer of %s cannot be made", names[0])
        return alarms

    def _form_groupings(self) -> None:
        if self.trust.pulser.topology is not self.topology:
            self.trust.rewire(Pulser(self.topology, self.planner.guard))
        self.turns.arrange(self.topology, self.planner.frozen)
        self.groupings = self.turns.groupings
        self._grouping_of = np.full(len(self.topology.parameters), -1)
        for number, grouping in enumerate(self.groupings):
            self._grouping_of[list(grouping.parameters)] = number
        self.supervisors.arrange(self.topology, self.groupings)
        self._renew(range(len(self.groupings)))

    def _renew(self, groupings: Sequence[int]) -> None:
        """Gives each grouping a new optimizer, for the parameters that are free now."""
        for number in groupings:
            own = np.array(self.groupings[number].parameters)
            self.turns.renew(number, own[~self.planner.frozen[own]])
        self.supervisors.renew({number: self._brief(number) for number in groupings})

    def _brief(self, number: int) -> Brief | None:
        grouping, planner, topology = self.groupings[number], self.planner, self.topology
        if not len(free := self.turns.free[number]):
            return None
        present = zip(
            [topology.parameters[index] for index in free.tolist()], planner.estimates[free].tolist()
        )
        problem = Problem(
            parameters=tuple(p if p.initial == x else dataclasses.replace(p, initial=x) for p, x in present),
            checks=tuple(topology.checks[check] for check in grouping.checks),
            window_rounds=self.window_rounds,
            seed=zlib.crc32(f"{self._seed} {topology.parameters[grouping.parameters[0]].name}".encode()),
        )
        surroundings = self.turns.surroundings(number) if isinstance(self.turns, PairTurns) else None
        places = Places(free, np.array(grouping.checks))
        return Brief(problem, planner.next_id, places, surroundings, planner.uncertainties[free])

    def _alarms(self, reports: Sequence[Report]) -> list[Alarm]:
        raised = [(report.grouping, alarm) for report in reports for alarm in report.alarms]
        for number, alarm in raised:
            if alarm.kind == "frozen":
                self._freeze_grouping(number)
            elif alarm.kind == "rollback":
                self.trust.suspect()
            elif alarm.kind == "no-effect" and len(alarm.parameters) == 1:
                self.trust.note_idle(self.topology.index[alarm.parameters[0]])
        return [alarm for _, alarm in raised]

    def _freeze_grouping(self, number: int) -> None:
        self.planner.frozen[list(self.groupings[number].parameters)] = True
        self._renew([number])
