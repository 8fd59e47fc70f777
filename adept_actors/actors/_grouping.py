"""The grouping actor: a short loop around the `Supervisor` of its optimizer."""

from collections.abc import Mapping
from typing import NamedTuple

from adept_actors.actors._mailboxes import Inbox, Replies
from adept_actors.control import Report, Supervisor
from adept_actors.messages import Observation


class Ask(NamedTuple):
    setting_id: int
    step: int


Mail = Ask | tuple[Observation, int]
"""A request for a probe; or a window, with the id that the next setting will have."""


async def run_grouping(
    number: int, inbox: Inbox[Mail], supervisors: Mapping[int, Supervisor], reports: Replies[Report | None]
) -> None:
    while True:
        mail = await inbox.receive()
        supervisor = supervisors[number]  # replaced whenever the grouping's free parameters change
        reports.send_nowait(supervisor.ask(*mail) if isinstance(mail, Ask) else supervisor.tell(*mail))
