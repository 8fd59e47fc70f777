"""Draws docs/signature.png: one parameter's signature, as first guessed, as learned, and as it is. Simulated."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from adept_actors import simulate
from tests.optimizers.test_signatures import one_knob, stored_signature, true_signature
from tests.support import ROOT


def main():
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
    figure.savefig(ROOT / "docs" / "signature.png", dpi=110)


if __name__ == "__main__":
    main()
