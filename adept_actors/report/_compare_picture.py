"""The picture of a comparison."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from adept_actors._units import CLOCKS, duration
from adept_actors.report._canvas import (
    FLOOR,
    FROZEN,
    TUNED,
    legend_beside,
    literal,
    new_figure,
    recalibrated_label,
    rival_colour,
)

Row = dict[str, Any]
_COLOURS = {"adaptive": TUNED, "parabolic": "tab:olive", "nelder-mead": "#7a5aa6"}
_OTHER_COLOURS = ("tab:cyan", "tab:gray", "tab:green", "tab:pink", "tab:brown")


def draw_comparison(rows: list[Row], title: str) -> Figure:
    if not all("logical" in row for row in rows):
        figure, (axis,) = new_figure(title, 1, 1, (9, 4.2))
        _draw_excess(axis, rows)
        return figure
    drifts = list(dict.fromkeys(row["drift"] for row in rows))
    figure, axes = new_figure(title, len(drifts), 2, (13, 0.4 + 3.8 * len(drifts)))
    for drift, over_time, by_distance in zip(drifts, axes[::2], axes[1::2]):
        _draw_logical(over_time, by_distance, [row for row in rows if row["drift"] == drift])
    return figure


def _colour_of(optimizer: str, number: int) -> str:
    return _COLOURS.get(optimizer, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])


def _draw_excess(axis: Any, rows: list[Row]) -> None:
    optimizers = list(dict.fromkeys(row["optimizer"] for row in rows))
    for number, name in enumerate(optimizers):
        its_rows = [row for row in rows if row["optimizer"] == name]
        places = np.arange(len(its_rows)) + 0.12 * (number - (len(optimizers) - 1) / 2)
        excess = 100 * np.array([row["excess"] for row in its_rows], dtype=float)
        error = 100 * np.array([row["excess_error"] or 0 for row in its_rows])
        axis.errorbar(
            places,
            excess,
            error,
            fmt="o",
            capsize=3,
            color=_colour_of(name, number),
            label=literal(f" {name}, crashed" if any(row["crashed"] for row in its_rows) else f" {name}"),
        )
    frozen = [100 * row["excess_frozen"] for row in its_rows]
    axis.plot(range(len(its_rows)), frozen, "_", markersize=20, color=FROZEN, label="frozen")
    for number, rival in enumerate(its_rows[0]["recalibrated"]):
        heights = [100 * row["recalibrated"][number]["excess"] for row in its_rows]
        label = recalibrated_label(rival["every_s"])
        axis.plot(range(len(its_rows)), heights, "_", markersize=20, color=rival_colour(number), label=label)
    several = len({row["distance"] for row in rows}) > 1
    cases = [f"{row['drift']}\nd = {row['distance']}" if several else row["drift"] for row in its_rows]
    axis.set_xticks(range(len(cases)), cases)
    axis.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    shown = [100 * row[key] for row in rows for key in ("excess", "excess_frozen") if row[key] is not None]
    shown += [100 * rival["excess"] for row in rows for rival in row["recalibrated"]]
    axis.set_ylim(min(2 * min(shown), min(shown) / 2) - 0.02, 2 * max(shown) + 0.1)
    axis.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=0.1, subs=(1, 3)))
    axis.yaxis.set_major_formatter("{x:g}")
    axis.set(xlim=(-0.5, len(its_rows) - 0.5), xlabel="drift", ylabel="excess, %, with its standard error")
    axis.grid(axis="y", color="#eeeeee")
    legend_beside(axis)


def _draw_logical(over_time: Any, by_distance: Any, rows: list[Row]) -> None:
    """The chips that are not tuned are the same beside every optimizer, so they are taken from the first."""
    first, *_ = optimizers = list(dict.fromkeys(row["optimizer"] for row in rows))
    intervals = [rival["every_s"] for rival in rows[0]["recalibrated"]]
    lines = [
        ("frozen", "frozen", first, FROZEN, "-"),
        *(
            (recalibrated_label(interval), f"recalibrated_{duration(interval)}", first, rival_colour(n), "--")
            for n, interval in enumerate(intervals)
        ),
        *(
            (literal(f"tuned, {name}"), "tuned", name, _colour_of(name, n), "-")
            for n, name in enumerate(optimizers)
        ),
        ("perfectly calibrated", "perfect", first, FLOOR, ":"),
    ]
    for label, case, optimizer, colour, style in lines:
        its_rows = [row for row in rows if row["optimizer"] == optimizer]
        rates, shown = [row["logical"][case] for row in its_rows], its_rows[len(its_rows) // 2]
        over_time.plot(shown["seconds"], shown["logical"][case]["over_time"], style, color=colour)
        middle, low, high = np.array([[rate[key] for rate in rates] for key in ("per_round", "low", "high")])
        label += f", Λ = {rates[0]['lambda']:.2f}" if "lambda" in rates[0] else ""
        distances = [row["distance"] or 0 for row in its_rows]
        bars = np.abs([middle - low, high - middle])
        by_distance.errorbar(
            distances, middle, bars, fmt="o" + style, markersize=4, capsize=3, color=colour, label=label
        )
    where = f"d = {shown['distance']}, " if shown["distance"] else ""
    over_time.set(xlabel=f"{CLOCKS[shown['clock']]} (s)", ylabel="logical error per round", ylim=(0, None))
    over_time.set_title(f"{where}{shown['drift']} drift", fontsize="medium")
    by_distance.set(
        xlabel="code distance", xticks=[d for d in distances if d], yscale="log" if middle.any() else "linear"
    )
    by_distance.set_title("The whole run, with 95% intervals", fontsize="medium")
    legend_beside(by_distance)
