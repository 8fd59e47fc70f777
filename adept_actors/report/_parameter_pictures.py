"""Draws how parameters moved. Always as the change from the start, since 5.1 GHz moving by 1 MHz is a flat line."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from adept_actors._text import printable
from adept_actors._units import readable
from adept_actors.report._canvas import legend_beside, literal
from adept_actors.report._time_axis import TimeAxis
from adept_actors.store import Stored

MOST_LINES = 9
_MOST_ROWS = 400  # of the heat map
_TAKES_PREFIXES = {"Hz", "V", "s", "A", "W", "rad"}


class Movements:
    """Arrays are times by parameters."""

    def __init__(self, stored: Stored) -> None:
        history, self.parameters = stored.history, stored.parameters
        axis = TimeAxis(stored)
        self.times, self.time_label = axis.rows, axis.label
        self.start = np.array(stored.starting_values)
        self.scales = np.array([p.scale for p in self.parameters])
        self.change = history.means("estimates") - self.start
        self.optimum = history.means("optimum") - self.start if "optimum" in history else None
        self.order = stored.moved_most()

    def draw_lines(self, axis: Any, chosen: Sequence[int]) -> None:
        """In their unit if they share it and are of like size, and otherwise in scales."""
        shown, scales = sorted(chosen), self.scales[list(chosen)]
        units = {self.parameters[index].unit for index in shown}
        alike = len(units) == 1 and scales.max() <= 5 * scales.min()
        for index in shown:
            parameter, size = self.parameters[index], 1 if alike else self.scales[index]
            name = (
                parameter.name
                if alike
                else f"{parameter.name} ({readable(parameter.scale, parameter.unit, math.inf)})"
            )
            # matplotlib leaves a label that starts with an underscore out of the legend.
            (line,) = axis.plot(self.times, self.change[:, index] / size, lw=1.3, label=" " + _label(name))
            if self.optimum is not None:
                axis.plot(self.times, self.optimum[:, index] / size, lw=0.9, ls="--", color=line.get_color())
        if alike:
            _label_change(axis, units.pop())
        else:
            axis.set_ylabel("change from the start, in scales")
        axis.set_xlabel(self.time_label)
        if shown:
            legend_beside(axis, title=None if alike else "parameter (its scale)")

    def draw_heat_map(self, axis: Any) -> None:
        rows = self.order[:_MOST_ROWS]
        moved = (self.change[:, rows] / self.scales[rows]).T
        moved = moved[np.argsort(moved.mean(axis=1), kind="stable")]
        most = max(float(np.quantile(np.abs(moved), 0.99)), 1e-3)
        extent = 0, self.times[-1] + self.times[0], 0, len(rows)
        image = axis.imshow(
            moved, "RdBu_r", vmin=-most, vmax=most, aspect="auto", extent=extent, origin="lower"
        )
        bar = axis.inset_axes((1.02, 0, 0.02, 1))
        axis.figure.colorbar(image, cax=bar, label="change from the start, in scales", extend="both")
        which = (
            f"The {len(rows):,} of {len(self.order):,} that moved most"
            if self.order[_MOST_ROWS:]
            else "All parameters that are tuned and have an effect"
        )
        axis.set_title(f"{which}, one in each row", fontsize="medium")
        axis.set(ylabel="parameters, sorted by change", yticks=[], xlabel=self.time_label)


def _label_change(axis: Any, unit: str) -> None:
    if unit in _TAKES_PREFIXES:
        axis.yaxis.set_major_formatter(EngFormatter(unit))
    else:
        axis.ticklabel_format(axis="y", useOffset=False)
    is_on_ticks = not unit or unit in _TAKES_PREFIXES
    axis.set_ylabel("change from the start" if is_on_ticks else f"change from the start ({_label(unit)})")


def _label(text: str) -> str:
    return literal(printable(text if len(text) <= 48 else f"{text[:24]}…{text[-23:]}"))
