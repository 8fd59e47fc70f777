"""The default optimizer against version 0.2.0, on the same simulated chips and on seeds that neither has seen.

    python -m tests.benchmarks.signatures [PART ...] [--seeds 401 402] [--length 0.1]

`--length` shortens the runs, for a trial. With ADEPT_BENCHMARK_CACHE set to a folder, the results of 0.2.0 and of the
baselines are kept there. Both versions meet the same drifts.
0.2.0 is given the checks' counts, which is all that it read of raw events.
"""

import argparse
import functools
import itertools
from typing import NamedTuple

import numpy as np

from adept_actors import SimulatedComputer, load_topology, simulate
from adept_actors.simulation._computer import ComputerCore, World
from tests import coherent, crowded, leaky, scenarios
from tests.benchmarks import baselines, pink_bound, regained
from tests.benchmarks.apart import controller_in, kept, released_controller
from tests.benchmarks.crowded import CASES, within_two_sigma
from tests.benchmarks.measuring import report
from tests.benchmarks.optimizers import MOVING, WINDOWS
from tests.crowded import Plan
from tests.support import ROOT

SEEDS = (401, 402, 403)
RAW, HEADLINE = Plan(3000, 20_000, 20), Plan(8000, 48_000, 40)
# The kind of each, and its `excess`. Untuned, they leave about 30%, 30%, 6% and 4%.
DRIFTS = {
    "walks": ("walks", 0.6),
    "sines": ("sines", 0.3),
    "slow walks": ("walks", 0.12),
    "a start 4% off": ("detuned", 0.04),
}


class Case(NamedTuple):
    chip: tuple | None
    """The arguments of `crowded.chip`; None for the chain with wrong scales."""
    drift: str
    excess: float | None
    plan: Plan
    seed: int

    def made(self, *, pairs=False):
        """The chip as the controller is told it, and the computer."""
        if self.chip is None:
            chain = scenarios.chain(self.drift)
            world = World(sampler="statistical", pairs=pairs)
            return scenarios.misjudged(chain, self.seed), ComputerCore(chain, world, self.seed)
        chip = crowded.chip(*self.chip)
        return chip, crowded.computer(chip, self.drift, self.plan, self.seed, pairs=pairs, excess=self.excess)

    def run(self, *, pairs=False):
        return crowded.run(*self.made(pairs=pairs), self.plan, self.seed)


@kept
def released(case):
    """The excess of each window under 0.2.0."""
    (chip, computer), excess = case.made(), []
    with released_controller(chip, window_rounds=case.plan.rounds, seed=case.seed) as controller:
        for _ in range(case.plan.windows // case.plan.batch):
            for setting in controller.next_settings(case.plan.batch):
                sample = computer.run(setting.values, setting.rounds)
                controller.submit(setting.id, counts=sample.counts, rounds=sample.samples)
                excess.append(sample.counts.sum() / (sample.floor @ sample.samples) - 1)
    return np.array(excess)


def shortened(plan, length):
    return plan._replace(windows=40 * max(round(plan.windows * length / 40), 1))


def geometric_mean(ratios):
    return np.exp(np.mean(np.log(ratios)))


def compared(what, cases, runs, *, at_most, skipped=0):
    """Reports the mean excess over that of 0.2.0, and returns it."""
    ours, untuned = np.mean([[run.tuned[skipped:], run.frozen[skipped:]] for run in runs], axis=(0, 2))
    theirs = np.mean([released(case)[skipped:] for case in cases])
    report(
        f"{what}: {ours:.2%}, untuned {untuned:.2%}; over 0.2.0's {theirs:.2%}",
        ours / theirs,
        at_most=at_most,
    )
    return ours / theirs


def report_uncertainty(runs):
    # A frozen parameter shows no uncertainty.
    share = np.mean([within_two_sigma(run, np.isfinite(run.misses[-1])) for run in runs])
    report("  errors within two sigma", share, at_least=0.9, at_most=0.98)


def events(seeds, length):
    ratios = []
    for chip, (name, drift) in itertools.product([(6, 3, "one"), (12, 5, "mixed")], DRIFTS.items()):
        cases = [Case(chip, *drift, shortened(RAW, length), seed) for seed in seeds]
        runs = [case.run(pairs=True) for case in cases]
        ratios.append(compared(f"{chip[0]} a gate, d = {chip[1]}, {name}", cases, runs, at_most=0.85))
        report_uncertainty(runs)
    report("raw events: geometric mean", geometric_mean(ratios), at_most=0.6)


def well_tuned(seeds, length):
    """On 1,290 parameters. The slow walks have added 4% by the end."""
    plan = shortened(RAW._replace(windows=1000), length)
    drifts = {"still": ("none", None), "4% off": ("detuned", 0.04), "slow walks": ("walks", 0.04)}
    for (name, drift), pairs in itertools.product(drifts.items(), (False, True)):
        cases = [Case((10, 5, "mixed"), *drift, plan, seed) for seed in seeds]
        runs = [case.run(pairs=pairs) for case in cases]
        compared(f"{name}, from {'events' if pairs else 'counts'}", cases, runs, at_most=1)
        harm = max(np.convolve(run.tuned - run.frozen, np.ones(200) / 200, "valid").max() for run in runs)
        report("  the worst 200 windows of any seed: points above no tuning", 100 * harm, at_most=1.5)


def lab(seeds, length):
    def excesses(**options):
        runs = [simulate("lab", seed=seed, **options).summary() for seed in seeds]
        return (100 * np.mean([own[key] / own["zeta_floor"] - 1 for own in runs]) for key in keys)

    keys = "zeta_mean", "zeta_frozen"
    tuned, untuned = excesses(windows=round(1000 * length))
    report("adept run lab: excess, %, against no tuning", tuned, at_most=round(untuned, 2))
    windows, rounds, batch = plan = shortened(HEADLINE, length)
    tuned, untuned = excesses(windows=windows, window_rounds=rounds, batch=batch, sampler="statistical")
    what = f"adept run lab --windows {windows} --batch {batch} --sampler statistical"
    report(f"{what}: excess, %", tuned, at_most=round(untuned / 2, 2))
    least, expected = pink_bound.least_excess(load_topology("lab"), *plan, seeds[0])
    report(
        f"  the least possible from slopes, %; untuned {untuned:.1f}, worked out {100 * expected:.1f}",
        100 * least,
    )
    report("  the excess over that bound", tuned / (100 * least))


def crowded_table(rows, seeds, length):
    """A chip holds hundreds of drifts, so each case takes one seed, in turn."""
    ratios = []
    for ((per_gate, plan), drift), seed in zip(
        itertools.product(rows, crowded.DRIFTS), itertools.cycle(seeds)
    ):
        case = Case((per_gate, 5), drift, None, shortened(plan, length), seed)
        what, run = f"{per_gate} a gate, batches of {plan.batch}, {drift}", case.run()
        ratios.append(compared(what, [case], [run], at_most=1.25))
        report_uncertainty([run])
    report(f"counts alone: geometric mean of these {len(ratios)}", geometric_mean(ratios), at_most=1)


@functools.cache
def on_chain(name, seeds, length):
    cases = [Case(None, name, None, shortened(Plan(WINDOWS, 48_000, 1), length), seed) for seed in seeds]
    return cases, [case.run() for case in cases], cases[0].plan.windows // 10


def chain(seeds, length):
    ratios = []
    for name in scenarios.DRIFTS:
        cases, runs, skipped = on_chain(name, seeds, length)
        ratios.append(compared(f"chain, {name}", cases, runs, at_most=1.25, skipped=skipped))
        report_uncertainty(runs)
    report("chain: geometric mean", geometric_mean(ratios), at_most=1)


@kept
def best_baseline(name, seeds, windows):
    tuners = baselines.tuned_tracker, baselines.spsa, baselines.policy_gradient
    return min(tuner(scenarios.chain(name), seeds, windows)[0] for tuner in tuners)


def chain_baselines(seeds, length):
    ratios = []
    for name in MOVING:
        cases, runs, skipped = on_chain(name, seeds, length)
        best = best_baseline(name, seeds, cases[0].plan.windows)
        ratios.append(np.mean([run.tuned[skipped:] for run in runs]) / best)
        report(f"chain, {name}: over the best tuned baseline's {best:.2%}", ratios[-1])
    report("geometric mean, against 0.1.0's", geometric_mean(ratios), at_most=0.56)


def leakage(seeds, length):
    windows = shortened(RAW, length).windows
    (counts, untuned), (raw, _) = (
        100 * np.mean([leaky.run(windows, seed, raw=raw) for seed in seeds], axis=0) for raw in (False, True)
    )
    report(
        f"leakage, untuned {untuned:.1f}: excess from events, %, against counts",
        raw,
        at_most=round(counts, 2),
    )


def ticit(raw, seeds, length):
    """Each form is a part of its own, since ticit is slow. Events should do no worse than counts."""
    tuned = [100 * coherent.run(round(3000 * length), seed, raw=raw)[0] for seed in seeds]
    what = (
        f"coherent errors, from {'events' if raw else 'counts'}: excess, %; of each seed {np.round(tuned, 2)}"
    )
    report(what, np.mean(tuned), at_most=2.4)


def speed(seeds, length):
    """The controller's own CPU time and memory, while it learns signatures. The first batch analyses the circuit."""
    for distance, batches, target in ((5, 20, 10), (11, 5, 2)):
        chip, batches = crowded.chip(12, distance), max(round(batches * length), 1)
        computer, used = SimulatedComputer(chip, drift="walk", seed=seeds[0]), []
        shots = 100_000 // computer._core.device.experiment.rounds
        with controller_in(ROOT, chip, window_rounds=100_000, seed=seeds[0]) as controller:
            for _ in range(1 + batches):
                for setting in controller.next_settings(40):
                    controller.submit(setting.id, events=computer.sample(setting.values, shots)[0])
                used.append(controller.usage())
        real = batches * 40 * 100_000 * chip.cycle_time_ns * 1e-9
        report(
            f"raw events, d = {distance}: times real time", real / (used[-1][0] - used[0][0]), at_least=target
        )
        report(f"  peak memory, MB; the first batch took {used[0][0]:.1f} s", used[-1][1], at_most=500)


PARTS = {
    **{own.__name__: own for own in (events, well_tuned, lab, chain, chain_baselines, leakage)},
    "crowded_batched": functools.partial(crowded_table, CASES[:2]),
    "crowded_few": functools.partial(crowded_table, CASES[2:4]),
    "crowded_many": functools.partial(crowded_table, CASES[4:]),
    "ticit_counts": functools.partial(ticit, False),
    "ticit_events": functools.partial(ticit, True),
    **{own.__name__: own for own in (speed, regained.rare, regained.sycamore, regained.weakened)},
}


def main(parts=(), seeds=SEEDS, length=1.0):
    for name in parts or PARTS:
        print(f"-- {name}", flush=True)
        PARTS[name](tuple(seeds), length)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--length", type=float, default=1.0)
    if unknown := set((given := parser.parse_args()).parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; known: {', '.join(PARTS)}")
    main(**vars(given))
