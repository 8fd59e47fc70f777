"""Tells a stalled worker from a busy one. A stalled worker is killed, and is then replaced as any dead one is.

A heartbeat alone would not do, since stim holds the GIL for as long as a call takes. Nor would a deadline, since a task
may take hours. But a busy worker uses the processor, and that can be seen from outside it.
"""

import psutil

from adept_actors._log import WORKER_LOG

LOOK_EVERY_S = 2.0
# Looks are counted, not seconds, so that a machine that wakes from sleep does not find all its workers stalled.
_MOST_STILL_LOOKS = 4


class StallDetector:
    def __init__(self) -> None:
        self.stalled = False
        self._last_sign: object = None
        self._still_looks = 0

    def look(self, sign_of_life: object) -> None:
        """The sign is anything that keeps changing while the worker runs."""
        self._still_looks = self._still_looks + 1 if sign_of_life == self._last_sign else 0
        self._last_sign = sign_of_life
        self.stalled = self._still_looks >= _MOST_STILL_LOOKS

    def log_loss(self, worker: str) -> None:
        WORKER_LOG.warning(
            "%s %s. Another takes over its work.", worker, "stalled" if self.stalled else "died"
        )


def cpu_seconds(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return float(times.user + times.system)
