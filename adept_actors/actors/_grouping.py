"""The grouping actors: each is a short loop around the `Supervisor` of its optimizer."""

from collections.abc import Mapping

import trio
from trio.lowlevel import checkpoint_if_cancelled, disable_ki_protection, enable_ki_protection

from adept_actors.actors._mailboxes import Inbox, Replies
from adept_actors.control import Mail, Post, Report, Supervisor


class GroupingActors:
    def __init__(
        self,
        nursery: trio.Nursery,
        supervisors: Mapping[int, Supervisor],
        reports: Replies[Report | None],
        *,
        interruptible: bool,
    ) -> None:
        self._nursery, self._supervisors, self._reports = nursery, supervisors, reports
        self._interruptible = interruptible
        self._inboxes: dict[int, Inbox[Mail]] = {}

    def send(self, post: Post) -> None:
        """Each mail gets one reply."""
        for number, mail in post:
            # A grouping's task starts with its first mail, since a sweep may make new groupings at any time.
            if number not in self._inboxes:
                self._inboxes[number] = Inbox()
                self._nursery.start_soon(self._run_grouping, number)
            self._inboxes[number].send_nowait(mail)

    @enable_ki_protection
    async def _run_grouping(self, number: int) -> None:
        inbox, reports = self._inboxes[number], self._reports
        while True:
            mail = await inbox.receive()
            supervisor = self._supervisors[number]  # replaced whenever the grouping's free parameters change
            if self._interruptible:
                # After Ctrl-C in one optimizer, the next must not hang in its turn.
                await checkpoint_if_cancelled()
                reports.send_nowait(_answer(supervisor, mail))
            else:
                reports.send_nowait(supervisor.answer(mail))
            del mail  # it holds a turn's results for the whole chip


@disable_ki_protection
def _answer(supervisor: Supervisor, mail: Mail) -> Report | None:
    """A user's optimizer may never return, and Ctrl-C must then get through."""
    return supervisor.answer(mail)


async def replies_to(post: Post, supervisors: Mapping[int, Supervisor]) -> list[Report | None]:
    """Runs the groupings' actors for one post, in a worker that has no scheduler."""
    reports: Replies[Report | None] = Replies()
    async with trio.open_nursery() as nursery:
        GroupingActors(nursery, supervisors, reports, interruptible=False).send(post)
        replies = await reports.gather(len(post))
        nursery.cancel_scope.cancel()
    return replies
