"""The share of a drift's added events that is removed, on a d = 3 surface code. Simulated."""

import numpy as np

from tests import scenarios
from tests.benchmarks import baselines
from tests.benchmarks.measuring import report
from tests.benchmarks.optimizers import SEEDS


def main():
    for period, target in ((150, 0.90), (50, 0.85), (15, 0.70)):
        chip, windows, rounds = (
            scenarios.steering(period),
            scenarios.steering_windows(period),
            scenarios.STEERING_ROUNDS,
        )
        own = np.mean([scenarios.steering_score(period, seed) for seed in SEEDS])
        report(f"period of {period} epochs", own, at_least=target)
        frozen = baselines.Bench(chip, 0, rounds)
        for _ in range(windows):
            frozen.run(np.zeros((41, 1)))
        excess, inside = baselines.policy_gradient(chip, SEEDS[:2], windows, rounds)
        edge = "" if inside else " (ON THE EDGE)"
        report(f"  the tuned policy gradient{edge}", 1 - excess / frozen.excess()[0], at_most=round(own, 3))
