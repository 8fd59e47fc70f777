"""A drifting chain whose floor is a real record: Google's Sycamore data, which stay outside the repository."""

from typing import NamedTuple

import numpy as np
import stim

from adept_actors import load_topology, open_blocking_controller
from tests.support import SHARED, Hardware, chain_footprints, explicit


class Run(NamedTuple):
    tuned: float
    frozen: float
    """These two are the rates that the errors add."""
    alarms: dict


def run(rounds, windows, seed, swing=2.0):
    """Recorded shots, with each detector flipped once more at the rate that the errors add."""
    folder = SHARED / "hardware" / f"sycamore_bX_d3_r{rounds:02}_center_3_5"
    code = load_topology(folder / "circuit_ideal.stim").code
    path, width = folder / "detection_events.b8", code.circuit.num_detectors
    shots = stim.read_shot_data_file(path=str(path), format="b8", num_detectors=width)
    members = code.check_of_detector[:, None] == np.arange(8)
    samples = 250 * members.sum(axis=0)
    background = shots.reshape(200, 250, width).sum(axis=1) @ members
    chip, rng, added = explicit(chain_footprints(8)), np.random.default_rng(seed), []
    hardware = Hardware(chip, [0] * 17, floor=0)
    with open_blocking_controller(chip, window_rounds=int(samples.min()), seed=seed) as controller:
        for window in range(windows):
            hardware.optimum = swing * (np.sin(window / 400 + np.arange(17)) - np.sin(np.arange(17)))
            setting, real = controller.next_setting(), background[window % 200]
            flip = hardware.zeta(setting.values)
            counts = real - rng.binomial(real, flip) + rng.binomial(samples - real, flip)
            controller.submit(setting.id, counts=counts, rounds=samples)
            added.append([flip.mean(), hardware.zeta(np.zeros(17)).mean()])
    return Run(*np.mean(added[200:], axis=0), controller.statistics().alarms)
