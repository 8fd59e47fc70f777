"""Many parameters on a gate, against tuned baselines, on a seed that was not used in development. Simulated.

Excess is over the whole run, its start included. One seed is enough: a chip holds hundreds of drifts.
"""

import numpy as np

from tests import crowded
from tests.benchmarks import baselines
from tests.benchmarks.measuring import report
from tests.crowded import BATCHED, DRIFTS, UNBATCHED

SEED = 201
CASES = [(12, BATCHED), (30, BATCHED), (1, UNBATCHED), (4, UNBATCHED), (12, UNBATCHED), (30, UNBATCHED)]
DRAWS = {"SPSA": baselines.signs, "policy gradient": np.random.Generator.standard_normal}


def ours(per_gate, drift, plan, periods=1.0, distance=5):
    chip = crowded.chip(per_gate, distance)
    return crowded.run(chip, crowded.computer(chip, drift, plan, SEED, periods), plan, SEED)


def baseline(name, per_gate, drift, plan):
    """Without batches, SPSA steps after each pair, and the policy gradient after five."""
    chip = crowded.chip(per_gate)

    def benches():
        return [baselines.Bench(chip, SEED, plan.rounds, crowded.computer(chip, drift, plan, SEED))]

    return baselines.tuned_on(
        benches, plan.windows, max(plan.batch, 2 if name == "SPSA" else 10), DRAWS[name]
    )


def within_two_sigma(run, chosen=slice(None)):
    return np.mean(np.abs(run.misses[len(run.misses) // 10 :, chosen]) < 2)


def main():
    for per_gate, plan in CASES:
        ratios = []
        for drift in DRIFTS:
            own, tuned = (
                ours(per_gate, drift, plan),
                {name: baseline(name, per_gate, drift, plan) for name in DRAWS},
            )
            others = (
                f"{n} {100 * e:.2f}{'' if inside else ' (ON THE EDGE)'}" for n, (e, inside) in tuned.items()
            )
            print(
                f"{per_gate} a gate, batches of {plan.batch}, {drift}: {100 * own.tuned.mean():.2f}",
                *others,
                sep=", ",
            )
            report("  errors within two sigma", within_two_sigma(own), at_least=0.93, at_most=0.98)
            ratios.append(own.tuned.mean() / min(excess for excess, _ in tuned.values()))
            report("  over the best tuned baseline", ratios[-1], at_most=1.05)
        if plan == BATCHED:
            report("geometric mean", np.exp(np.mean(np.log(ratios))), at_most=0.75)
