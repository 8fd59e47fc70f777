"""The grouping actor: a short loop around a `Tuner`."""

from typing import NamedTuple

from adept_actors.actors._mail import Inbox, Replies
from adept_actors.actors._tuner import Report, Tuner
from adept_actors.messages import Observation


class Ask(NamedTuple):
    setting_id: int
    step: int


Tell = tuple[Observation, int]
"""A window, and the id that the next setting will have."""
Mail = Ask | Tell | Tuner
"""A `Tuner` takes over from the present one, when the grouping's free parameters change."""


class GroupingActor:
    __slots__ = ("inbox", "tuner")

    def __init__(self) -> None:
        self.inbox: Inbox[Mail] = Inbox()
        self.tuner: Tuner

    async def run(self, reports: Replies[Report | None]) -> None:
        receive, reply = self.inbox.receive, reports.send_nowait
        while True:
            mail = await receive()
            if isinstance(mail, Ask):
                reply(self.tuner.ask(*mail))
            elif isinstance(mail, Tuner):
                self.tuner = mail
                reply(None)
            else:
                reply(self.tuner.tell(*mail))
