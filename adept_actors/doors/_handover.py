"""For callers on another thread, whose wait for a setting can be cancelled or interrupted."""

from numpy.typing import ArrayLike

from adept_actors.doors._desk import Desk, Job
from adept_actors.messages import Setting


class Handover:
    """A dropped call still issues a setting, which nobody runs. The next must not step from that."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._held: ArrayLike = desk.system.scheduler.schedule.last_values
        self._unconfirmed = False

    def ask(self, current: ArrayLike | None) -> Job[Setting]:
        job = self._desk.next_setting(self._held if current is None and self._unconfirmed else current)
        self._unconfirmed = True
        if current is not None:
            self._held = current
        return job

    def confirm(self, setting: Setting) -> Setting:
        self._held, self._unconfirmed = setting.values, False
        return setting
