"""The stream actor: shows each window to the monitor, and hands it to the groupings that probed in it."""

import numpy as np

from adept_actors.actors._mailboxes import Inbox
from adept_actors.actors._scheduler import Scheduler, Told
from adept_actors.control import Tuning, Window
from adept_actors.detection import Monitor
from adept_actors.messages import Observation


class Stream:
    def __init__(self, tuning: Tuning, monitor: Monitor, scheduler: Scheduler) -> None:
        self.inbox: Inbox[Window] = Inbox()
        self._tuning, self._monitor, self._scheduler = tuning, monitor, scheduler

    async def run(self) -> None:
        while True:
            setting, counts, rounds = await self.inbox.receive()
            counts, rounds, alarms = self._monitor.see(
                setting.id, counts, rounds, probing=bool(setting.cohorts), swept=setting.swept
            )
            window = Window(setting, counts, rounds)
            told = sum(self._deliver(window, step, own) for step, own in setting.cohorts)
            self._scheduler.inbox.send_nowait(Told(window, told, alarms))

    def _deliver(self, window: Window, step: int, numbers: list[int]) -> int:
        groupings, planner = self._tuning.groupings, self._tuning.planner
        numbers = [number for number in numbers if number in self._tuning.supervisors]
        # One numpy gather for the whole pattern, then plain lists: numpy is slow on a few numbers.
        checks = np.array([c for number in numbers for c in groupings[number].checks], dtype=int)
        values = window.setting.values[[p for number in numbers for p in planner.free[number]]].tolist()
        counts, rounds = window.counts[checks].tolist(), window.rounds[checks].tolist()
        c = p = 0
        for number in numbers:
            c_end, p_end = c + len(groupings[number].checks), p + len(planner.free[number])
            observation = Observation(
                window.setting.id, step, values[p:p_end], counts[c:c_end], rounds[c:c_end]
            )
            self._scheduler.send(number, (observation, planner.next_id))
            c, p = c_end, p_end
        return len(numbers)
