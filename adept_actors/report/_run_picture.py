"""The picture of a run: ζ over time, and the parameters that moved most."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from adept_actors.messages import Floats
from adept_actors.optimizers import emulated_seconds
from adept_actors.report._canvas import (
    FLOOR,
    FROZEN,
    REFERENCE,
    TUNED,
    legend_beside,
    literal,
    new_figure,
    time_unit,
)
from adept_actors.store import History
from adept_actors.topology import LoadedTopology

_MOST_PARAMETERS = 9


def device_times(topology: LoadedTopology, history: History) -> tuple[Floats, str]:
    seconds = history.middle_rounds() * emulated_seconds(1, topology.cycle_time_ns)
    size, unit = time_unit(seconds[-1])
    return seconds / size, f"device time ({unit})"


def draw_run(
    topology: LoadedTopology, history: History, title: str, gain: Mapping[str, Any] | None = None
) -> Figure:
    figure, (rates, values) = new_figure(title, 2, 1, (10, 7), sharex=True)
    times, label = device_times(topology, history)
    draw_zeta(rates, topology, history, gain)
    estimates = history.means("estimates")
    optimum = history.means("optimum") if "optimum" in history else None
    initial, scales = np.array([(p.initial, p.scale) for p in topology.parameters]).T
    travel = np.abs((estimates if optimum is None else optimum) - initial).max(axis=0) / scales
    travel += 1e-9 * np.array([p.tune and p.checks != () for p in topology.parameters])
    shown = [i for i in np.sort(np.argsort(-travel, kind="stable")[:_MOST_PARAMETERS]) if travel[i] > 0]
    units = {topology.parameters[index].unit for index in shown} - {""}
    what = f"estimate ({', '.join(units)})" if units else "estimate"
    if len(units) > 1 or (np.abs(initial[shown]) > 10 * scales[shown]).any():  # these would be flat lines
        estimates, what = (estimates - initial) / scales, "change from the start, in scales"
        optimum = None if optimum is None else (optimum - initial) / scales
    for index in shown:
        (line,) = values.plot(
            times, estimates[:, index], lw=1.3, label=literal(topology.parameters[index].name)
        )
        if optimum is not None:
            values.plot(times, optimum[:, index], lw=0.9, ls="--", color=line.get_color())
    values.set_ylabel(literal(what))
    values.set_xlabel(label)
    dashed = "" if optimum is None else "; dashed: the hidden optimum"
    values.set_title(f"The parameters that moved most{dashed}", fontsize="medium")
    if shown:
        legend_beside(values)
    return figure


def draw_zeta(axis: Any, topology: LoadedTopology, history: History, gain: Mapping[str, Any] | None) -> None:
    times, zeta = device_times(topology, history)[0], history.mean_zeta()
    tuned = np.ones(len(times), dtype=bool)
    if gain:
        events, samples = history.sums("gain")[:, :2].T  # of the windows that were not the reference
        tuned, zeta = samples > 0, events / np.maximum(samples, 1)
        keys = "from_s", "to_s", "reference", "standard_error"
        starts, ends, reference, error = np.array([[own[key] for key in keys] for own in gain["over_time"]]).T
        size = time_unit(emulated_seconds(history.middle_rounds()[-1], topology.cycle_time_ns))[0]
        label = "reference, ± 2 standard\nerrors of the gain"
        style = {"fmt": "o", "ms": 3, "lw": 1, "color": REFERENCE, "zorder": 3, "label": label}
        axis.errorbar(
            (starts + ends) / (2 * size), reference, 2 * error, (ends - starts) / (2 * size), **style
        )
    axis.plot(times[tuned], zeta[tuned], color=TUNED, lw=1, label="tuned, with probes")
    if "floor" in history:
        axis.plot(times, history.mean_zeta("frozen"), color=FROZEN, lw=1.3, label="frozen")
        axis.plot(times, history.mean_zeta("floor"), color=FLOOR, lw=1, ls=":", label="floor")
    axis.set_ylabel("ζ, mean over checks")
    axis.set_ylim(bottom=0)
    legend_beside(axis)
