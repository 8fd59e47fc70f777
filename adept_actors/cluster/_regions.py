"""The optimizers of each region of a chip, in a worker of its own.

A grouping's task stays beside the scheduler, and passes its mail on. So all regions keep one clock of turns, and the
cut cannot change a result.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import outcome
import trio

from adept_actors.actors import Call, Host, Letter, OnHang, all_waiting
from adept_actors.cluster._pools import Pool, Worker
from adept_actors.cluster._remote_object import RemoteObject
from adept_actors.control import Brief, Mail, Report, Supervisor
from adept_actors.messages import Ints
from adept_actors.topology import LoadedTopology, cut_into_regions

Region = dict[int, Supervisor]
"""Lives in a worker."""


def in_regions(pool: Pool, topology: LoadedTopology) -> "Regions | None":
    """None if there are not two workers, or too few parameters to keep them busy."""
    workers = pool.workers()
    checks = cut_into_regions(topology, len(workers))
    return Regions(workers, checks) if len(checks) > 1 else None


class Regions(Host):
    def __init__(self, workers: Sequence[Worker], checks: Sequence[Ints]) -> None:
        self.remotes = [RemoteObject(worker, Region()) for worker, _ in zip(workers, checks)]
        # Each grouping has one call under way at most.
        self._outboxes = [trio.open_memory_channel[Call](math.inf) for _ in checks]
        self._region_of = np.zeros(sum(map(len, checks)), dtype=np.int64)  # by check
        for region, check in enumerate(checks):
            self._region_of[check] = region

    async def run(self, on_hang: OnHang) -> None:
        async with trio.open_nursery() as nursery:
            for remote, (_, outbox) in zip(self.remotes, self._outboxes):
                nursery.start_soon(_pass_on, outbox, remote)

    async def answer(self, supervisor: Supervisor, letters: Sequence[Letter]) -> list[Report]:
        region = np.bincount(self._region_of[letters[0].places.checks]).argmax()
        self._outboxes[region][0].send_nowait(call := Call(supervisor, letters))
        return await call.result()


async def _pass_on(outbox: trio.MemoryReceiveChannel[Call], remote: RemoteObject[Region]) -> None:
    """All the mail that is waiting goes in one message."""
    while True:
        calls = [await outbox.receive(), *all_waiting(outbox)]
        replies = await trio.to_thread.run_sync(
            functools.partial(_send, calls, remote), abandon_on_cancel=True
        )
        for call, reports in zip(calls, replies):
            call.reports = outcome.Value(reports)
            call.done.set()
        del calls, call  # they hold a turn's results for the whole chip


def _send(calls: Sequence[Call], remote: RemoteObject[Region]) -> list[list[Report]]:
    post = [(call.supervisor, [letter.read() for letter in call.letters]) for call in calls]
    return remote.call(_answer, post, changes=True)


def _answer(region: Region, post: Sequence[tuple[Supervisor, list[Mail]]]) -> list[list[Report]]:
    """The supervisors that come with the mail are blank. One stays here from its `Brief` on."""
    replies = []
    for blank, mails in post:
        if isinstance(mails[0], Brief):
            region[blank.number] = blank
        replies.append([region[blank.number].answer(mail) for mail in mails])
    return replies
