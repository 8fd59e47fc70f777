"""The time axis of a run's pictures."""

from adept_actors._units import CLOCKS
from adept_actors.messages import Floats
from adept_actors.report._canvas import time_unit
from adept_actors.store import Stored


class TimeAxis:
    """The run's own clock, in the unit that suits its length."""

    def __init__(self, stored: Stored) -> None:
        self.edges_s = edges_s = stored.edges_s()
        self.unit_s, self.unit = time_unit(edges_s[-1])
        self.label = f"{CLOCKS[stored.clock]} ({self.unit})"
        self.rows: Floats = (edges_s[:-1] + edges_s[1:]) / 2 / self.unit_s
        """The middle of each row of the history."""
