"""The time axis of a run's pictures."""

import numpy as np
from numpy.typing import ArrayLike

from adept_actors.messages import Floats
from adept_actors.optimizers import emulated_seconds
from adept_actors.report._canvas import CLOCKS, time_unit
from adept_actors.store import Stored


class TimeAxis:
    """Device time, or a simulated computer's wall clock if its drift goes by that."""

    def __init__(self, stored: Stored) -> None:
        history, is_wall = stored.history, stored.about.get("simulation", {}).get("by_wall_clock")
        round_s = emulated_seconds(1, stored.about["topology"]["cycle_time_ns"])
        self.device_s = np.append(0, history.sums("rounds").cumsum()) * round_s
        """At the edges of the history's rows."""
        seconds = np.append(0, history.sums("wall_s").cumsum()) if is_wall else self.device_s
        self.unit_s, self.unit = time_unit(seconds[-1])
        self._edges, self.label = (
            seconds / self.unit_s,
            f"{CLOCKS['wall' if is_wall else 'device']} ({self.unit})",
        )
        self.rows: Floats = (self._edges[:-1] + self._edges[1:]) / 2

    def at(self, device_s: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(device_s, dtype=float), self.device_s, self._edges))
