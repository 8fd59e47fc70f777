"""The pictures of a forecast and of an error budget."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adept_actors.report._canvas import (
    FLOOR,
    FROZEN,
    TUNED,
    literal,
    new_figure,
    recalibrated_label,
    rival_colour,
    time_unit,
)

_BARS = 12


def draw_forecast(forecast: dict[str, Any]) -> Figure:
    title = f"{forecast['topology']}: a simulated forecast"
    figure, (over_time, by_length) = new_figure(title, 1, 2, (10, 4.2), width_ratios=[2, 1])
    seconds = np.array(forecast["course"]["seconds"])
    size, unit = time_unit(seconds[-1])
    for name, colour, label in (("frozen", FROZEN, "not tuned"), ("tuned", TUNED, "tuned, with probes")):
        over_time.plot(seconds / size, 100 * np.array(forecast["course"][name]), color=colour, label=label)
    for number, rival in enumerate(forecast["recalibrated"]):
        label = f"{recalibrated_label(rival['every_s'])}, on average"
        over_time.axhline(100 * rival["excess"], color=rival_colour(number), linestyle="--", label=label)
    if (payback := forecast["payback_seconds"]) and payback < seconds[-1]:
        over_time.axvline(payback / size, color=FLOOR, linestyle=":", label="paid back")
    over_time.set(xlabel=f"wall-clock time ({unit})", ylabel="excess, %", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    lengths = forecast["window_lengths"]
    by_length.bar(
        [f"{length['window_rounds']:,}" for length in lengths],
        [length["excess_ratio"] for length in lengths],
        color=TUNED,
    )
    by_length.axhline(1, color=FLOOR, linewidth=0.8)
    by_length.set(xlabel="rounds in a window", ylabel="excess, over that with your window")
    return figure


def draw_budget(budget: dict[str, Any], title: str) -> Figure:
    figure, axes = new_figure(title, 1, 3, (11, 4.2))
    for axis, part in zip(axes, ("kinds", "qubits", "gates")):
        rows = budget[part][:_BARS]
        for offset, key, colour, label in (
            (-0.2, "gain", TUNED, "gained"),
            (0.2, "cost", FROZEN, "cost of probes"),
        ):
            axis.barh(
                np.arange(len(rows)) + offset,
                [100 * row[key] for row in rows],
                0.4,
                color=colour,
                label=label,
            )
        axis.set_yticks(range(len(rows)), [literal(row["name"]) for row in rows])
        axis.invert_yaxis()
        axis.set(xlabel="share of the chip's ζ, %", title=f"{part}, largest gain first")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
