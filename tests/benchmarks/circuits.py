"""Several circuits on one chip: the excess and the time, against one circuit alone."""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.several import chip_with, drifting, excess_of, memory, patch, thirty

SEEDS, WINDOWS = (501, 502, 503), 3000


def main():
    logging.disable(logging.WARNING)
    big = memory(distance=5)
    cases = {
        "Z and X": ({"z": memory("z", rounds=5), "x": memory("x", rounds=9)}, (1, 20)),
        "d = 5 and a d = 3 patch": ({"big": big, "small": patch(big, memory("x"))}, (20,)),
        "30 circuits": (thirty(), (1, 20)),
    }
    for name, (circuits, batches) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            chip = chip_with(Path(folder), circuits, simulation=drifting())
        for batch in batches:
            figures = []
            for chosen in (chip.circuits[:1], chip.circuits[-1:], ()):
                began = time.process_time()
                tuned, frozen, _ = excess_of(chip, SEEDS, windows=WINDOWS, batch=batch, circuit=chosen)
                figures.append([tuned, time.process_time() - began])
            alone, (tuned, seconds) = np.mean(figures[:2], axis=0), figures[2]
            print(
                f"{name}, batches of {batch}: excess {tuned:.2%} (frozen {frozen:.1%}), alone {alone[0]:.2%}, "
                f"ratio {tuned / alone[0]:.2f}; time {seconds / alone[1]:.2f} times",
                flush=True,
            )
