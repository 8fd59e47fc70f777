"""The scheduler actor: gives patterns their turns, and merges what the groupings report."""

import dataclasses
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from adept_actors._state import State
from adept_actors.actors._discovery import Discovery
from adept_actors.actors._grouping import Ask, GroupingActor
from adept_actors.actors._mail import Answer, Inbox, Replies
from adept_actors.actors._schedule import Issued, Schedule
from adept_actors.actors._stream import Stream, Subscription, Told
from adept_actors.actors._tuner import Report, Tuner
from adept_actors.errors import _listing
from adept_actors.messages import Alarm, Floats
from adept_actors.optimizers._protocol import Factory, Problem
from adept_actors.topology._model import Topology
from adept_actors.topology._patterns import Grouping


class NextSetting(NamedTuple):
    current: Floats | None


class Control(NamedTuple):
    """A change by the caller. None leaves that aspect as it is."""

    parameters: list[int]
    frozen: bool | None = None
    value: float | None = None
    paused: bool | None = None


class Outcome(NamedTuple):
    issued: Issued | None
    changed: list[int]
    alarms: list[Alarm]


class Scheduler:
    def __init__(
        self,
        topology: Topology,
        stream: Stream,
        factory: Factory,
        window_rounds: int,
        seed: int,
        discover: bool,
        overlap: bool,
    ) -> None:
        self.inbox: Inbox[NextSetting | Told | Control] = Inbox()
        self.reports: Replies[Report | None] = Replies()
        self.schedule = Schedule(topology, overlap=overlap)
        self.discovery = Discovery(topology, seed, everything=discover)
        self.actors: list[GroupingActor] = []
        self._groupings: list[Grouping] = []
        self._grouping_of: dict[int, int] = {}
        self._stream = stream
        self._factory = factory
        self._window_rounds = window_rounds
        self._seed = seed
        self._started = 0
        self._form_groupings()
        self.discovery.begin(self.schedule)

    @property
    def topology(self) -> Topology:
        return self.discovery.topology

    async def run(self, answer: Answer, start: Callable[[GroupingActor], None]) -> None:
        while True:
            for actor in self.actors[self._started :]:
                start(actor)
            self._started = len(self.actors)
            request = await self.inbox.receive()
            if isinstance(request, Told):
                answer.give(await self._absorb(request))
            elif isinstance(request, NextSetting):
                answer.give(await self._issue(request))
            else:
                answer.give(await self._control(request))

    def state(self) -> State:
        free = self.schedule.free
        return {
            "discovery": self.discovery.state(),
            "schedule": self.schedule.state(),
            "turns": self.schedule.turns.state(),
            "tuners": [actor.tuner.state() if own else None for own, actor in zip(free, self.actors)],
        }

    def restore(self, state: State) -> None:
        """Before the actors run."""
        self.discovery.restore(state["discovery"])
        self.schedule.restore(state["schedule"])
        self._form_groupings()
        self.schedule.turns.restore(state["turns"])
        for actor, saved in zip(self.actors, state["tuners"]):
            if saved is not None:
                actor.tuner.restore(saved)

    def _form_groupings(self) -> None:
        patterns = self.topology._patterns
        self._groupings = [grouping for pattern in patterns for grouping in pattern]
        self._grouping_of = {p: n for n, grouping in enumerate(self._groupings) for p in grouping.parameters}
        self.schedule.set_patterns(patterns)
        self._stream.subscriptions.clear()
        self.actors += [GroupingActor() for _ in self._groupings[len(self.actors) :]]
        for number in range(len(self._groupings)):
            if tuner := self._new_tuner(number):
                self.actors[number].tuner = tuner

    def _new_tuner(self, number: int) -> Tuner | None:
        """Subscribes the grouping afresh, for the parameters that are free now."""
        grouping, schedule, topology = self._groupings[number], self.schedule, self.topology
        free = [index for index in grouping.parameters if not schedule.frozen[index]]
        schedule.set_free(number, free)
        self._stream.subscriptions[number] = Subscription(grouping.checks, free, self.actors[number].inbox)
        if not free:
            del self._stream.subscriptions[number]
            return None
        present = [(topology.parameters[index], float(schedule.estimates[index])) for index in free]
        problem = Problem(
            parameters=tuple(p if p.initial == x else dataclasses.replace(p, initial=x) for p, x in present),
            checks=tuple(topology.checks[check] for check in grouping.checks),
            window_rounds=self._window_rounds,
            seed=zlib.crc32(f"{self._seed} {topology.parameters[grouping.parameters[0]].name}".encode()),
        )
        return Tuner(number, problem, self._factory, schedule.next_id)

    async def _gather(self, count: int) -> list[Report]:
        # Sorted, so that nothing depends on the order in which trio woke the groupings.
        return sorted(filter(None, await self.reports.gather(count)), key=lambda report: report[0])

    async def _absorb(self, told: Told) -> Outcome:
        reports = await self._gather(told.groupings)
        changed = self.schedule.absorb(reports, told.window.setting.id)
        alarms = told.alarms + self._alarms(reports)
        silent = self.discovery.tell(told.window, self.schedule)
        if silent is not None:
            self._form_groupings()
        if silent:
            names = tuple(self.topology.parameters[index].name for index in silent)
            message = f"no check responds to these, so they are never probed: {_listing(names)}"
            alarms.append(Alarm("unseen", told.window.setting.id, message, (), names))
        return Outcome(None, changed, alarms)

    async def _issue(self, request: NextSetting) -> Outcome:
        schedule, sweep = self.schedule, self.discovery.sweep
        if sweep is not None and not schedule.paused:
            swept = sweep.values(schedule.next_id, schedule.estimates)
            return Outcome(schedule.issue([], [], request.current, swept), [], [])
        cohorts = [] if schedule.paused else schedule.turns.next_cohorts(schedule.next_id)
        for step, groupings in cohorts:
            ask = Ask(schedule.next_id, step)
            for number in groupings:
                self.actors[number].inbox.send_nowait(ask)
        reports = await self._gather(sum(len(groupings) for _, groupings in cohorts))
        changed = schedule.absorb(reports, schedule.next_id)
        issued = schedule.issue(cohorts, reports, request.current)
        return Outcome(issued, changed, self._alarms(reports))

    def _alarms(self, reports: Iterable[Report]) -> list[Alarm]:
        alarms = []
        for report in reports:
            for alarm in report.alarms:
                alarms.append(alarm)
                if alarm.kind == "frozen":
                    self._freeze_grouping(report.grouping)
        return alarms

    def _freeze_grouping(self, number: int) -> None:
        self.schedule.frozen[list(self._groupings[number].parameters)] = True
        self._new_tuner(number)

    async def _control(self, control: Control) -> Outcome:
        schedule, parameters = self.schedule, control.parameters
        if control.paused is not None:
            schedule.pause(control.paused)
        if control.frozen is not None:
            parameters = [index for index in parameters if schedule.frozen[index] != control.frozen]
            schedule.frozen[parameters] = control.frozen
            schedule.hold(parameters)
            self.discovery.begin(schedule)
        if control.value is not None:
            schedule.set_value(parameters[0], control.value)
        sent, alarms = 0, []
        for number in sorted({self._grouping_of[i] for i in parameters if i in self._grouping_of}):
            schedule.hold(self._groupings[number].parameters)
            try:
                tuner = self._new_tuner(number)
            except Exception as error:
                self._freeze_grouping(number)
                names = tuple(self.topology.parameters[i].name for i in self._groupings[number].parameters)
                message = f"the grouping of {names[0]} is frozen: its optimizer cannot be made: {error!r}"
                alarms.append(Alarm("frozen", schedule.next_id, message, (), names))
                continue
            if tuner is not None:
                self.actors[number].inbox.send_nowait(tuner)
                sent += 1
        await self.reports.gather(sent)
        return Outcome(None, parameters if control.value is not None else [], alarms)
