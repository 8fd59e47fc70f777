"""A run's history as arrays: `Run` and `load_run`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from adept_actors.analysis import logical_of_run
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Floats
from adept_actors.optimizers import emulated_seconds
from adept_actors.store import Stored, read_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run:
    """A run, as of its last save. Made by `simulate` and `load_run`.

    Each row of the arrays is one window. In a run of over 1,024 windows, it is the mean of several.
    """

    checks: tuple[str, ...]
    parameters: tuple[str, ...]
    time_s: Floats
    """Shape (T,): the device time at the middle of each row."""
    zeta: Floats
    """Shape (T, checks), probes included. NaN where a check had no samples."""
    estimates: Floats
    """Shape (T, parameters), in each parameter's own unit."""
    alarms: tuple[Alarm, ...]
    """The latest 1,000."""

    def __init__(self, stored: Stored, *, kept: bool = True) -> None:
        self._stored, self._kept, history, chip = stored, kept, stored.history, stored.about["topology"]
        self.checks, self.parameters = tuple(chip["checks"]), tuple(p.name for p in stored.parameters)
        self.alarms = tuple(stored.alarms)
        self.time_s = np.zeros(0)
        self.zeta, self.estimates = np.zeros((0, len(self.checks))), np.zeros((0, len(self.parameters)))
        if history.windows:
            self.time_s = history.middle_rounds() * emulated_seconds(1, chip["cycle_time_ns"])
            self.zeta, self.estimates = history.zeta(), history.means("estimates")

    def summary(self) -> dict[str, Any]:
        """What `adept run --json` prints."""
        summary = {**self._stored.summary(), "logical": logical_of_run(self._stored)}
        return summary if self._kept else {**summary, "folder": None}

    def plot(self, ax: "Axes | None" = None, *, parameters: str | None = None) -> "Axes":
        """Draws ζ over time, or the change of the `parameters` that a name or glob matches. Returns the axes."""
        from adept_actors.report import draw_on

        if not self._stored.history.windows:
            raise InputError(f"{self._stored.path}: has no windows to draw yet.")
        return draw_on(ax, self._stored, parameters)

    def __repr__(self) -> str:
        own = self._stored.summary()
        facts = [f"{own['windows']:,} windows", f"{own['emulated_seconds']:,.1f} s"]
        facts += [f"{len(self.checks):,} checks", f"{len(self.parameters):,} parameters"]
        facts += [f"ζ {own['zeta_mean']:.4f}"] if own["zeta_mean"] is not None else []
        facts += [f"excess {own['excess']:.1%}"] if own["excess"] is not None else []
        return f"<Run {own['topology']!r}{', simulated' * own['simulated']}: {', '.join(facts)}>"


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Reads a run folder, simulated or not, also while it is being written."""
    return Run(read_run(Path(folder)))
