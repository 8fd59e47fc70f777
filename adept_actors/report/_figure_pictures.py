"""Pictures of the paper's experiments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from adept_actors.messages import Floats
from adept_actors.report._canvas import FLOOR, TUNED, legend_beside, new_figure

Data = Mapping[str, Any]


def _by_check(axis: Any, x: Floats, zeta: Floats, checks: Sequence[str], **style: Any) -> None:
    for column, name in enumerate(checks):
        axis.plot(x, zeta[:, column], lw=0.9, label=name, **style)
    axis.set_ylabel("ζ")


def _papers(axis: Any, x: Sequence[float], y: Sequence[float], label: str = "the paper") -> None:
    """Values that the paper's text gives."""
    axis.plot(x, y, "*", ms=13, color="#ffd23f", markeredgecolor=FLOOR, zorder=5, label=label)


def _figure_1(data: Data) -> Any:
    figure, axes = new_figure(
        "Figure 1, simulated: a gate's error shows only nearby", 1, 3, (11, 4), sharey=True
    )
    for axis, (title, zeta) in zip(axes, data["curves"].items()):
        _by_check(axis, data["angles"], zeta, data["checks"], marker=".")
        axis.set(title=title, xlabel="error of the rotation angle (%)")
    legend_beside(axes[-1])
    return figure


def _figure_2(data: Data) -> Any:
    figure, axes = new_figure("Figure 2, simulated: Nelder-Mead on several gates at once", 1, 2, (11, 4))
    for axis, (title, run) in zip(axes, data["runs"].items()):
        steps = np.arange(len(run.zeta), dtype=float)
        _by_check(axis, steps, run.zeta, data["checks"])
        axis.plot(steps, run.zeta.mean(axis=1), color=FLOOR, lw=2, label="mean")
        _papers(
            axis, steps[[0, -1]].tolist(), data["paper"][title], "the paper's mean\n(the start is fitted)"
        )
        axis.set(title=title, xlabel="step of 36,000 rounds")
    legend_beside(axes[-1])
    return figure


def _figure_3(data: Data) -> Any:
    figure, axes = new_figure(
        "Figure 3, simulated: a frequency drift on one qubit", 2, 2, (11, 6.5), sharex=True
    )
    alone, tracked, chip = data["alone"], data["tracked"], data["chip"]
    steps, half_steps = np.arange(len(alone.zeta), dtype=float), np.arange(len(tracked.zeta)) / 2
    axes[0].plot(steps, alone.optimum[:, data["columns"][-1]], color="C3")
    axes[0].set(title="drift inserted on q7", ylabel="MHz")
    axes[1].plot(half_steps, tracked.estimates[:, data["columns"]], lw=0.9)
    axes[1].set(title="corrections", ylabel="MHz")
    for axis, title, x, run in (
        (axes[2], "left alone", steps, alone),
        (axes[3], "tracked", half_steps, tracked),
    ):
        _by_check(axis, x, run.zeta, chip.checks)
        axis.set(title=title, xlabel="step of 96,000 rounds", ylim=(0, 0.52))
    axes[3].axhline(data["paper"]["tracked"], color=FLOOR, ls=":", label="the paper's mean")
    _papers(axes[2], [0, 20], data["paper"]["alone"], "the paper, at 0 and 4 MHz (fitted)")
    axes[2].legend(handles=axes[2].lines[-1:], frameon=False, fontsize="small", loc="lower right")
    legend_beside(axes[3])
    return figure


def _figure_4(data: Data) -> Any:
    title = "Figure 4, simulated: nine independent drifts, patterns in turn"
    figure, (values, rates) = new_figure(title, 2, 1, (10, 7), sharex=True)
    run, chip = data["run"], data["chip"]
    millions = np.arange(len(run.zeta), dtype=np.float64) * 0.048
    for column in data["columns"]:
        (line,) = values.plot(millions, run.estimates[:, column], lw=1.2, label=chip.parameters[column].name)
        values.plot(millions, run.optimum[:, column], lw=0.7, ls="--", color=line.get_color())
    values.set_ylabel("correction; dashed: drift (MHz)")
    _by_check(rates, millions, run.zeta, chip.checks, alpha=0.7)
    rates.plot(millions, run.frozen.mean(axis=1), color=FLOOR, ls="--", label="frozen, mean")
    rates.axhline(data["paper"], color=FLOOR, ls=":", label="the paper's floor,\nplus F = 10%")
    rates.set(xlabel="million rounds", ylim=(0, 0.52))
    legend_beside(values)
    legend_beside(rates)
    return figure


def _supplement(data: Data) -> Any:
    figure, (scatter, speed) = new_figure(
        "Supplement, simulated: the tracker's noise and speed", 1, 2, (11, 4)
    )
    sigma = data["formula"]
    x = np.linspace(-4.5 * sigma, 4.5 * sigma, 200)
    scatter.hist(data["errors"], bins=40, density=True, color=TUNED, alpha=0.6, label="simulated")
    scatter.plot(
        x,
        np.exp(-((x / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi)),
        color=FLOOR,
        label="the paper's formula",
    )
    scatter.set(xlabel="error of δx (MHz)", ylabel="density")
    speed.plot(data["amplitudes"], 100 * np.array(data["excess"]), marker="o", color=TUNED)
    speed.axhline(20, color=FLOOR, ls=":", label="the drift costs as much as the probes")
    speed.set(
        xlabel="amplitude of a 0.3 Hz drift on all nine qubits (MHz)", ylabel="excess (%)", ylim=(0, None)
    )
    for axis in (scatter, speed):
        axis.legend(frameon=False)
    return figure


DRAWINGS: dict[str, Callable[[Data], Any]] = {
    "1": _figure_1,
    "2": _figure_2,
    "3": _figure_3,
    "4": _figure_4,
    "supplement": _supplement,
}
