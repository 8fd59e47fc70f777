"""The stream actor: shows each window to the monitor, and hands it to the groupings that probed in it."""

from trio.lowlevel import enable_ki_protection

from adept_actors.actors._mailboxes import Inbox
from adept_actors.actors._scheduler import Scheduler, Told
from adept_actors.control import HOLD, Tuning, Window
from adept_actors.detection import Monitor


class Stream:
    def __init__(self, tuning: Tuning, monitor: Monitor, scheduler: Scheduler) -> None:
        self.inbox: Inbox[Window] = Inbox()
        self._tuning, self._monitor, self._scheduler = tuning, monitor, scheduler

    @enable_ki_protection
    async def run(self) -> None:
        while True:
            setting, counts, rounds = await self.inbox.receive()
            counts, rounds, alarms = self._monitor.see(
                setting.id,
                counts,
                rounds,
                probing=setting.probing,
                swept=setting.swept or setting.role not in ("", HOLD),
            )
            window = Window(setting, counts, rounds)
            told = self._scheduler.send(self._tuning.turns.tells(window, self._tuning.planner.next_id))
            self._scheduler.inbox.send_nowait(Told(window, told, alarms))
