"""The stream actor: hands each window's counts to the groupings that probed in it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adept_actors.actors._grouping import Mail
from adept_actors.actors._ledger import Window
from adept_actors.actors._mail import Inbox
from adept_actors.actors._monitor import Monitor
from adept_actors.messages import Alarm, Observation


class Subscription(NamedTuple):
    checks: Sequence[int]
    parameters: Sequence[int]
    inbox: Inbox[Mail]


class Told(NamedTuple):
    """To the scheduler: this many groupings are about to report on this window."""

    window: Window
    groupings: int
    alarms: list[Alarm]


class Stream:
    def __init__(self, checks: Sequence[str]) -> None:
        self.inbox: Inbox[tuple[Window, int]] = Inbox()
        self.monitor = Monitor(checks)
        self.subscriptions: dict[int, Subscription] = {}

    async def run(self, tell_scheduler: Callable[[Told], None]) -> None:
        while True:
            window, next_id = await self.inbox.receive()
            window, alarms = self.monitor.see(window)
            told = sum(self._deliver(window, step, own, next_id) for step, own in window.setting.cohorts)
            tell_scheduler(Told(window, told, alarms))

    def _deliver(self, window: Window, step: int, groupings: list[int], next_id: int) -> int:
        setting_id, _, all_values, _ = window.setting
        subscribers = list(filter(None, map(self.subscriptions.get, groupings)))
        # One numpy gather for the whole pattern, then plain lists: numpy is slow on a few numbers.
        checks = np.array([c for subscriber in subscribers for c in subscriber.checks], dtype=int)
        values = all_values[[p for subscriber in subscribers for p in subscriber.parameters]].tolist()
        counts, rounds = window.counts[checks].tolist(), window.rounds[checks].tolist()
        c = p = 0
        for own_checks, own_parameters, inbox in subscribers:
            c_end, p_end = c + len(own_checks), p + len(own_parameters)
            observation = Observation(setting_id, step, values[p:p_end], counts[c:c_end], rounds[c:c_end])
            inbox.send_nowait((observation, next_id))
            c, p = c_end, p_end
        return len(subscribers)
