"""A grouping: one trio task, with an inbox, a supervisor and an optimizer of its own."""

from collections.abc import Callable
from typing import TypeVar

import trio

from adept_actors.actors._hosts import Host
from adept_actors.actors._stream import Letter, Message, Stream
from adept_actors.control import Places, Report, Supervisor
from adept_actors.optimizers import MAX_IN_FLIGHT

T = TypeVar("T")

# It never fills: a grouping is asked only for turns that are coming, and told only of those that it planned.
_INBOX_CAPACITY = 4 * MAX_IN_FLIGHT


def all_waiting(channel: trio.MemoryReceiveChannel[T]) -> list[T]:
    return [channel.receive_nowait() for _ in range(channel.statistics().current_buffer_used)]


class Grouping:
    """It hears its windows from the stream, and all else from the scheduler. Each gets a report."""

    def __init__(
        self, supervisor: Supervisor, places: Places, stream: Stream, on_mail: Callable[[int], None]
    ) -> None:
        self._supervisor, self._places, self._on_mail = supervisor, places, on_mail
        self._outside, self._inbox = trio.open_memory_channel[Letter](_INBOX_CAPACITY)
        self._unsubscribe = stream.subscribe_in_blocks(places, self._deliver)
        self._scope = trio.CancelScope()
        self._unanswered = self._outdated = 0

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._supervisor.names

    def has(self, supervisor: Supervisor) -> bool:
        return supervisor is self._supervisor

    def send(self, mail: Message) -> None:
        self._deliver(Letter(mail, self._places))

    def disregard_answers(self) -> None:
        """To the mail that it has so far. They are about estimates that have been replaced."""
        self._outdated = self._unanswered

    def stop(self) -> None:
        """It reports nothing more, even if its optimizer is in the middle of a call."""
        self._unsubscribe()
        self._scope.cancel()

    @trio.lowlevel.enable_ki_protection
    async def run(self, host: Host, reply: Callable[[list[Report], bool], None]) -> None:
        """`reply` is also told whether more mail is waiting."""
        with self._scope:
            while True:
                letters = [await self._inbox.receive()]
                letters += all_waiting(self._inbox) if self._unanswered > 1 else []
                reports = await host.answer(self._supervisor, letters)
                self._unanswered -= len(letters)
                if outdated := min(self._outdated, len(reports)):
                    reports[:outdated] = (
                        report._replace(turn=None, plan=None, belief=None, misses=None)
                        for report in reports[:outdated]
                    )
                    self._outdated -= outdated
                if not self._scope.cancel_called:
                    reply(reports, self._unanswered > 0)
                del letters, reports  # they may hold a turn's results for the whole chip

    def _deliver(self, letter: Letter) -> None:
        self._outside.send_nowait(letter)
        self._unanswered += 1
        self._on_mail(self._supervisor.number)
