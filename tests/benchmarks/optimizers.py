"""The adaptive optimizer against tuned baselines, on seeds that were not used to develop it. Simulated."""

import numpy as np

from tests import scenarios
from tests.benchmarks import baselines
from tests.benchmarks.measuring import report

SEEDS = range(101, 106)
WINDOWS = 6000
MOVING = ("fast sine", "slow sine", "ramp", "walk", "jumps")


def ours(chip, windows=WINDOWS, **options):
    return 100 * np.array([scenarios.excess(chip, seed, windows, **options) for seed in SEEDS])


def against_baselines(name, chip, windows=WINDOWS):
    """Our mean excess, the paper's, and the best tuned baseline's, in percent."""
    own, paper = ours(chip, windows), 100 * baselines.tracker(chip, SEEDS[:2], windows, 0.1)
    tuned = {
        "tracker": baselines.tuned_tracker(chip, SEEDS, windows),
        "SPSA": baselines.spsa(chip, SEEDS, windows),
        "policy gradient": baselines.policy_gradient(chip, SEEDS, windows),
    }
    others = ", ".join(
        f"{n} {100 * e:.2f}{'' if inside else ' (ON THE EDGE)'}" for n, (e, inside) in tuned.items()
    )
    print(
        f"{name}: adaptive {own.mean():.2f} ± {own.std(ddof=1) / len(own) ** 0.5:.2f}, paper {paper:.1f}, {others}"
    )
    return own.mean(), paper, 100 * min(excess for excess, _ in tuned.values())


def least_excess_under_a_walk(chip, step):
    """With slopes alone, and with every use of the data. docs/explanation/adaptive.md derives both."""
    bench = baselines.Bench(chip, 0, 48_000)
    floor, samples = bench.device.floor, bench.samples[:, 0]
    information = (4 * samples / (bench.scatter[:, 0] * floor * (1 - floor))) @ bench.curvature**2
    least = 100 * np.sum(samples @ bench.curvature / (samples @ floor) * (step**2 / information) ** (1 / 3))
    return 3 / 4 ** (1 / 3) * least, least


def main():
    ratios = []
    for name in (*MOVING, "pink", "telegraph"):
        own, paper, best = against_baselines(name, scenarios.chain(name))
        report("  over the best tuned baseline", own / best, at_most=1 if name in MOVING else 1.1)
        if name in MOVING:
            report("  the paper's tracker over it", paper / own, at_least=6)
            ratios.append(own / best)
        if name == "walk":
            by_slopes, by_any_means = least_excess_under_a_walk(scenarios.chain(name), 0.03)
            report("  over the least possible from slopes", own / by_slopes, at_most=1.2)
            report("  over the least possible with a known floor", own / by_any_means)
    report("geometric mean over the best tuned baseline", np.exp(np.mean(np.log(ratios))), at_most=0.7)
    report("excess with no drift, %", ours(scenarios.chain("none")).mean(), at_most=0.3)
