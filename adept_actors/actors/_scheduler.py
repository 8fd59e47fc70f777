"""The scheduler actor: asks the groupings whose turn it is, and gathers what they report."""

from typing import NamedTuple

import trio

from adept_actors.actors._grouping import GroupingActors
from adept_actors.actors._mailboxes import Answer, Inbox, Replies
from adept_actors.control import (
    Control,
    DistantSupervisors,
    LocalSupervisors,
    Outcome,
    Post,
    Report,
    Tuning,
    Window,
)
from adept_actors.messages import Alarm, Floats


class NextSetting(NamedTuple):
    current: Floats | None
    batch: int
    left: int
    """Of the batch, this one included."""


class Told(NamedTuple):
    """This many groupings are about to report on this window."""

    window: Window
    groupings: int
    alarms: list[Alarm]


class Scheduler:
    def __init__(self, tuning: Tuning) -> None:
        self.inbox: Inbox[NextSetting | Told | Control] = Inbox()
        self._groupings: GroupingActors
        self._reports: Replies[Report | None] = Replies()
        self._tuning = tuning

    async def run(self, nursery: trio.Nursery, answer: Answer) -> None:
        tuning = self._tuning
        if isinstance(tuning.supervisors, LocalSupervisors):
            supervisors = tuning.supervisors.by_number
            self._groupings = GroupingActors(
                nursery, supervisors, self._reports, interruptible=tuning.foreign
            )
        while True:
            request = await self.inbox.receive()
            if isinstance(request, Told):
                reports = await self._gather(request.groupings)
                answer.give(tuning.absorb(request.window, reports, request.alarms))
            elif isinstance(request, NextSetting):
                answer.give(await self._issue(request))
            else:
                answer.give(tuning.control(request))

    def send(self, post: Post) -> int:
        """Returns how many reports will come."""
        if not isinstance(supervisors := self._tuning.supervisors, DistantSupervisors):
            self._groupings.send(post)
        elif post:
            for report in supervisors.deliver(post):
                self._reports.send_nowait(report)
        return len(post)

    async def _issue(self, request: NextSetting) -> Outcome:
        tuning, outcomes = self._tuning, []
        for post in tuning.turns.overdue(tuning.planner.next_id):
            post = [(number, mail) for number, mail in post if len(tuning.turns.free[number])]
            outcomes.append(tuning.absorb(None, await self._gather(self.send(post)), []))
        outcomes.append(tuning.conclude_tests())
        reports = await self._gather(self.send(tuning.asks(request.batch, request.left)))
        outcome = tuning.issue(reports, request.current)
        for earlier in reversed(outcomes):
            outcome = Outcome(
                outcome.issued, earlier.changed + outcome.changed, earlier.alarms + outcome.alarms
            )
        return outcome

    async def _gather(self, count: int) -> list[Report]:
        # Sorted, so that nothing depends on the order in which trio woke the groupings.
        return sorted(filter(None, await self._reports.gather(count)), key=lambda report: report[0])
