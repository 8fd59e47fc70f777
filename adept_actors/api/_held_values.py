"""For callers on another thread, whose wait for a setting can be cancelled or interrupted."""

from collections.abc import Callable
from typing import Any

from adept_actors.api._calls import Job, T
from adept_actors.api._core import ControllerCore
from adept_actors.messages import Setting, changed_indices


class HeldValues:
    """What the hardware holds. A dropped call still issues a setting, and the next must not step from that."""

    def __init__(self, core: ControllerCore) -> None:
        self._values = core.scheduler.tuning.planner.last_values
        self._unconfirmed, self._uploaded = False, False

    def job(
        self, call: Callable[..., Job[T]], *arguments: Any, current: Any = None, **keywords: Any
    ) -> Job[T]:
        held = self._values if current is None and self._unconfirmed else current
        job = call(*arguments, current=held, **keywords)
        self._uploaded |= current is not None
        self._values, self._unconfirmed = self._values if current is None else current, True
        return job

    def confirm(self, handed_out: T) -> T:
        last = handed_out[-1] if isinstance(handed_out, list) else handed_out
        assert isinstance(last, Setting)
        first = handed_out[0] if isinstance(handed_out, list) else handed_out
        if not self._uploaded:  # the first call may have been dropped
            object.__setattr__(first, "changed", changed_indices(last.values, None))
        self._values, self._unconfirmed, self._uploaded = last.values, False, True
        return handed_out
