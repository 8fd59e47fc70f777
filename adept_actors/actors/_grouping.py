"""The grouping actor: a short loop around the `Supervisor` of its optimizer."""

from collections.abc import Mapping

from trio.lowlevel import checkpoint_if_cancelled, disable_ki_protection, enable_ki_protection

from adept_actors.actors._mailboxes import Inbox, Replies
from adept_actors.control import Mail, Report, Supervisor


@enable_ki_protection
async def run_grouping(
    number: int,
    inbox: Inbox[Mail],
    supervisors: Mapping[int, Supervisor],
    reports: Replies[Report | None],
    interruptible: bool,
) -> None:
    while True:
        mail = await inbox.receive()
        supervisor = supervisors[number]  # replaced whenever the grouping's free parameters change
        if interruptible:
            await (
                checkpoint_if_cancelled()
            )  # after Ctrl-C in one optimizer, the next must not hang in its turn
        reports.send_nowait(_answer(supervisor, mail) if interruptible else supervisor.answer(mail))


@disable_ki_protection
def _answer(supervisor: Supervisor, mail: Mail) -> Report | None:
    """A user's optimizer may never return, and Ctrl-C must then get through."""
    return supervisor.answer(mail)
