"""The picture of a run: ζ over time, and the parameters that moved most."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adept_actors.report._canvas import (
    FLOOR,
    FROZEN,
    REFERENCE,
    TUNED,
    add_wide_fonts,
    legend_beside,
    new_figure,
    recalibrated_label,
    rival_colour,
)
from adept_actors.report._parameter_pictures import MOST_LINES, Movements
from adept_actors.report._time_axis import TimeAxis
from adept_actors.store import Stored
from adept_actors.topology import select

_MANY = 30  # parameters, for which a heat map is drawn


def draw_run(stored: Stored, title: str) -> Figure:
    movements = Movements(stored)
    rows = 2 + (len(movements.order) > _MANY)
    figure, axes = new_figure(title, rows, 1, (10, 3.3 * rows), sharex=True)
    draw_zeta(axes[0], stored)
    movements.draw_lines(axes[1], movements.order[:MOST_LINES])
    dashed = "" if movements.optimum is None else "; dashed: the hidden optimum"
    axes[1].set_title(f"The parameters that moved most{dashed}", fontsize="medium")
    for axis in axes[2:]:
        movements.draw_heat_map(axis)
    for axis in axes[:-1]:
        axis.set_xlabel("")
    return figure


def draw_on(given: Axes | None, stored: Stored, parameters: str | None) -> Axes:
    """For `Run.plot`."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.subplots(figsize=(9, 3.6), layout="constrained")[1]
    if parameters is None:
        draw_zeta(given, stored)
    else:
        movements, index = Movements(stored), {p.name: n for n, p in enumerate(stored.parameters)}
        chosen = select(index, [parameters], stored.about["topology"]["name"])
        rank = {each: n for n, each in enumerate(movements.order)}
        movements.draw_lines(
            given, sorted(chosen, key=lambda column: rank.get(column, len(rank)))[:MOST_LINES]
        )
        if movements.optimum is not None:
            given.set_title("dashed: the hidden optimum", loc="right", fontsize="small")
    add_wide_fonts(given)
    return given


def draw_zeta(axis: Any, stored: Stored) -> None:
    history, clock = stored.history, TimeAxis(stored)
    times, zeta, rivals = clock.rows, stored.zeta_without_references(), stored.recalibrated_zeta()
    if stored.gain():
        style = {"ms": 3, "color": REFERENCE, "zorder": 3, "label": "visits to the reference"}
        axis.plot(times, stored.zeta_at_reference(), "o", **style)
    axis.plot(times[zeta >= 0], zeta[zeta >= 0], color=TUNED, lw=1, label="as run")
    if math.isfinite(stored.history.totals.get("frozen", math.nan)):
        width = 3 if rivals else 1.3  # a rival lies on it until its first recalibration
        axis.plot(times, history.mean_zeta("frozen"), color=FROZEN, lw=width, label="frozen")
    for number, (interval, rival) in enumerate(rivals.items()):
        axis.plot(times, rival, color=rival_colour(number), lw=1, label=recalibrated_label(interval))
    if "floor" in history:
        axis.plot(times, history.mean_zeta("floor"), color=FLOOR, lw=1, ls=":", label="floor")
    axis.set(xlabel=clock.label, ylabel="ζ, mean over checks")
    legend_beside(axis)
