"""Draws the pictures of the manual, into docs/. All are simulated."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from adept_actors import load_topology, simulate
from adept_actors.report._run_page import run_page
from adept_actors.store import read_run
from tests.optimizers.test_signatures import one_knob, stored_signature, true_signature
from tests.report.browser import tab
from tests.support import ENVIRONMENT, ROOT

DOCS = ROOT / "docs"
FAST = "--sampler statistical"
# The commands that draw each picture. The last leaves it in their folder.
COMMANDS = {
    "patterns.png": ["patterns chain9"],
    "budget.png": [
        f"run lab --distance 3 {FAST} --batch 40 --windows 4000 --out r",
        "budget r --out budget.png",
    ],
    "forecast.png": [
        "plan steane --start-excess 0.04 --drift-excess 0.1 --drift-period-s 3600 --batch 20 --upload-time 2s "
        "--windows 600 --out forecast.png"
    ],
    "compare.png": [
        "compare chain9 --optimizer adaptive --optimizer parabolic --optimizer spsa --optimizer spsa,gain=0.2 "
        f"--drift walk {FAST} --windows 200 --seeds 2 --out c"
    ],
}


def drawn_by_commands():
    for name, commands in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            for command in commands:
                program = [sys.executable, "-m", "adept_actors", *command.split()]
                subprocess.run(program, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
            shutil.copy(next(Path(folder).rglob(name)), DOCS)


def page():
    hidden = {"drift": [{"kind": "walk", "excess": 0.3, "period_s": 20.0}], "start_excess": 0.1}
    hidden["event"] = [{"kind": "floor", "qubits": [10], "at_s": 20.0, "rise": 3.0}]
    chip = load_topology(
        {
            "format": 2,
            "name": "surface code",
            "code": {"family": "surface", "distance": 3},
            "simulation": hidden,
        }
    )
    with tempfile.TemporaryDirectory() as folder, tab() as (shown, _):
        simulate(chip, sampler="statistical", windows=600, out=folder)
        (file := Path(folder, "report.html")).write_text(
            run_page(read_run(Path(folder))).replace(folder, "monday")
        )
        shown.set_viewport_size({"width": 1200, "height": 1050})
        shown.goto(file.as_uri())
        shown.wait_for_selector(".js-plotly-plot .main-svg")
        shown.wait_for_timeout(1000)
        shown.screenshot(path=DOCS / "page.png")


def night():
    run = simulate("night", duration="8h", recalibrate_every=["6h", "1h"], sampler="statistical", seed=401)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    run.plot(figure.subplots()).set_title("Eight hours of night, simulated")
    figure.savefig(DOCS / "night.png", dpi=110)


def probe():
    """A sketch of the method, with made-up numbers."""

    def zeta(offset):
        return 0.11 + 0.011 * np.square(offset)

    figure = Figure(figsize=(6.5, 2.8), layout="constrained")
    axes, offsets, probes = figure.subplots(), np.linspace(-1.2, 1.8, 100), np.array([0.0, 1.2]) + 0.15
    axes.plot(offsets, zeta(offsets), color="0.6", label="the chip's response, unknown")
    axes.plot(probes, zeta(probes), "o--", label="a pair of probes, and their slope")
    axes.axvline(probes.mean(), color="C1", label="the estimate")
    axes.annotate("", (0.1, 0.126), (0.75, 0.126), arrowprops={"arrowstyle": "->"})
    axes.text(0.7, 0.127, "it moves towards fewer events", ha="right")
    axes.set(xlabel="offset from the optimum, in scales", ylabel="ζ")
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(DOCS / "probe.png", dpi=110)


def signature():
    """One parameter's signature, as first guessed, as learned, and as it is."""
    chip = one_knob()
    with tempfile.TemporaryDirectory() as folder:
        simulate(chip, sampler="statistical", windows=300, out=folder, seed=401)
        learned = stored_signature(Path(folder))
    shapes = {
        "a depolarizing error": (true_signature(chip, "any"), "0.75"),
        "learned in 300 windows": (learned, "C0"),
        "the hidden error, X": (true_signature(chip, "X"), "C1"),
    }
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes, places, checks = figure.subplots(), np.arange(len(learned)), list(chip.footprints[0])
    for shift, (label, (shape, colour)) in zip((-0.27, 0, 0.27), shapes.items()):
        axes.bar(places + shift, shape, 0.27, label=label, color=colour)
    pairs = chip.code.signals.pairs
    names = [[own] for own in checks] + pairs[np.isin(pairs, checks).all(axis=1)].tolist()
    axes.set_xticks(places, ["\n".join(chip.checks[own] for own in name) for name in names], fontsize=8)
    axes.axvline(len(checks) - 0.5, color="0.4", linewidth=0.8)
    axes.set(xlabel="signal: checks, and then pairs of their detectors", ylabel="G, over the curvature")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(DOCS / "signature.png", dpi=110)


def main():
    probe()
    signature()
    page()
    night()
    drawn_by_commands()


if __name__ == "__main__":
    main()
