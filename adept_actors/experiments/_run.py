"""A run's history as arrays: `Run` and `load_run`."""

import math
import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from adept_actors.analysis import standing_of
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Floats, JournalEntry
from adept_actors.optimizers import emulated_seconds
from adept_actors.store import Stored, read_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run:
    """A run, as of its last save. Made by `simulate` and `load_run`.

    Each row of the arrays is one window. In a run of over 1,024 windows, it is the mean of several.
    """

    checks: tuple[str, ...]
    """The names of the checks, in the order of the columns of `zeta`."""
    parameters: tuple[str, ...]
    """The names of the parameters, in the order of the columns of `estimates`."""
    time_s: Floats
    """The device time at the middle of each row, in seconds. Shape (T,)."""
    wall_time_s: Floats | None
    """The same by a simulated computer's wall clock, which also counts resets and uploads. Otherwise None."""
    times: tuple[datetime | None, ...]
    """When each row began, by the wall clock. None in a simulated run, and where the folder has no time."""
    zeta: Floats
    """The ζ of each check, probes included; NaN where a check had no samples. Shape (T, checks)."""
    estimates: Floats
    """The estimate of each parameter, in its own unit. Shape (T, parameters)."""
    uncertainties: Floats
    """The standard error of each estimate, in its unit; NaN where none is known. Shape (T, parameters)."""
    optimum: Floats | None
    """The true optimum of each parameter. Shape (T, parameters). This and the next two are None unless simulated."""
    floor: Floats | None
    """The exact ζ of each check at the optimum. Shape (T, checks)."""
    frozen: Floats | None
    """The exact ζ of each check, had the parameters stayed at their starting values. Shape (T, checks)."""
    recalibrated: dict[float, Floats]
    """For each `recalibrate_every`, in seconds: that rival's exact ζ, as a mean over the checks. Shape (T,)."""
    alarms: tuple[Alarm, ...]
    """Up to 1,000 of the latest alarms, each as an `Alarm`. Faults are kept before notices."""
    journal: tuple[JournalEntry, ...]
    """What was done to the run and what happened to it, oldest first, each as a `JournalEntry`."""

    def __init__(self, stored: Stored, *, kept: bool = True) -> None:
        self._stored, self._kept, history, chip = stored, kept, stored.history, stored.about["topology"]
        self.checks, self.parameters = tuple(chip["checks"]), tuple(p.name for p in stored.parameters)
        self.alarms, self.journal = tuple(stored.alarms), tuple(stored.journal)
        self.times = tuple(
            None if math.isnan(t) else datetime.fromtimestamp(t).astimezone() for t in history.times
        )
        self.time_s = np.zeros(0)
        self.zeta, self.estimates = np.zeros((0, len(self.checks))), np.zeros((0, len(self.parameters)))
        if history.windows:
            self.time_s = history.middle_rounds() * emulated_seconds(1, chip["cycle_time_ns"])
            self.zeta, self.estimates = history.zeta(), history.means("estimates")
        # Rows from before format 4 hold zeros.
        widths = history.means("uncertainties") if "uncertainties" in history else 0 * self.estimates
        self.uncertainties = np.where(widths > 0, widths, np.nan)
        self.optimum = history.means("optimum") if "optimum" in history else None
        self.floor = history.zeta("floor") if "floor" in history else None
        self.frozen = (
            history.zeta("frozen") if math.isfinite(history.totals.get("frozen", math.nan)) else None
        )
        self.recalibrated = stored.recalibrated_zeta()
        self.wall_time_s = None
        if "wall_s" in history:
            lengths = history.sums("wall_s")[:, 0]
            self.wall_time_s = lengths.cumsum() - lengths / 2

    def summary(self) -> dict[str, Any]:
        """Returns what `adept run --json` prints, as a dict."""
        summary = standing_of(self._stored).summary
        return summary if self._kept else {**summary, "folder": None}

    def plot(self, ax: "Axes | None" = None, *, parameters: str | None = None) -> "Axes":
        """Draws ζ over time, and returns the matplotlib axes.

        Args:
            ax: The axes to draw on. With None, a new figure is made.
            parameters: A name or a glob. If it is given, the change of those parameters is drawn in place of ζ.
        """
        from adept_actors.report import draw_on

        if not self._stored.history.windows:
            raise InputError(f"{self._stored.path}: has no windows to draw yet.")
        return draw_on(ax, self._stored, parameters)

    def __repr__(self) -> str:
        summary = self._stored.summary()
        facts = [f"{summary['windows']:,} windows", f"{summary['emulated_seconds']:,.1f} s"]
        facts += [f"{len(self.checks):,} checks", f"{len(self.parameters):,} parameters"]
        facts += [f"ζ {summary['zeta_mean']:.4f}"] if summary["zeta_mean"] is not None else []
        facts += [f"excess {summary['excess']:.1%}"] if summary["excess"] is not None else []
        source = ", simulated" if summary["simulated"] else ""
        return f"<Run {summary['topology']!r}{source}: {', '.join(facts)}>"


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Reads a run folder, simulated or from hardware, and returns a `Run`. The run may still be going on."""
    return Run(read_run(Path(folder)))
