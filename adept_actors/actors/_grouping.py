"""The grouping actor: a short loop around the `Supervisor` of its optimizer."""

from collections.abc import Mapping

from adept_actors.actors._mailboxes import Inbox, Replies
from adept_actors.control import Mail, Report, Supervisor


async def run_grouping(
    number: int, inbox: Inbox[Mail], supervisors: Mapping[int, Supervisor], reports: Replies[Report | None]
) -> None:
    while True:
        mail = await inbox.receive()
        supervisor = supervisors[number]  # replaced whenever the grouping's free parameters change
        reports.send_nowait(supervisor.answer(mail))
