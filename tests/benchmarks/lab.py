"""The shipped `lab`, drifts too fast to follow, and coherent errors. Simulated."""

import numpy as np

from adept_actors import load_topology
from adept_actors.experiments._trace import trace
from adept_actors.simulation._computer import World
from tests import coherent, crowded
from tests.benchmarks import baselines
from tests.benchmarks.crowded import SEED, ours, within_two_sigma
from tests.benchmarks.measuring import report
from tests.crowded import BATCHED, DRIFTS


def on_lab():
    names = [parameter.name for parameter in crowded.chip("lab").parameters]
    dead = np.array([".unused_" in name for name in names])
    twins = {
        own for name in names if name.endswith(".gain") for own in (name, name.replace("gain", "amplitude"))
    }
    for drift in DRIFTS:
        run = ours("lab", drift, BATCHED)
        report(f"lab, {drift}: excess, %; untuned {100 * run.frozen.mean():.1f}", 100 * run.tuned.mean())
        report("  the farthest that a dead knob went, in scales", run.farthest[dead].max(), at_most=1.5)
        idle = {alarm.parameters for alarm in run.alarms if alarm.kind == "no-effect"}
        found = sum((name,) in idle for name in np.array(names)[dead])
        report(f"  share of dead knobs reported; {len(idle) - found} other reports", found / dead.sum())
        seen = ~dead & [name not in twins for name in names]
        report("  errors within two sigma", within_two_sigma(run, seen), at_least=0.93, at_most=0.98)
        if drift == "detuned":
            for what, excess in (
                ("estimates", run.left),
                ("settings", run.tuned.reshape(-1, 40).mean(axis=1)),
            ):
                batches = 1 + min(np.flatnonzero(excess < run.frozen[0] / 10), default=np.inf)
                report(f"  batches until the {what} have lost 90% of their excess", batches, at_most=30)


def too_fast():
    for batches in (40, 10, 4, 1):
        run = ours(12, "sines", BATCHED, periods=200 / batches)
        harm = 100 * (run.tuned - run.frozen)
        what = f"sines with a period of {batches} batches: points above no tuning"
        report(f"{what}; {harm[len(harm) // 2 :].mean():.2f} in the second half", harm.mean(), at_most=1)


def surface_code():
    """What `adept run surface --distance 5` does, on the statistical sampler."""
    chip, seeds = load_topology("surface", distance=5), (SEED, SEED + 1)
    world = World(sampler="statistical")
    own = np.mean([trace(chip, "adaptive", windows=1000, seed=s, world=world).excess() for s in seeds])
    spsa, _ = baselines.tuned_on(
        lambda: [baselines.Bench(chip, seed, 48_000) for seed in seeds], 1000, 2, baselines.signs
    )
    report("surface, d = 5: excess, %, against tuned SPSA's", 100 * own, at_most=round(100 * spsa, 2))


def on_ticit():
    tuned, untuned, values, _ = zip(*(coherent.run(3000, SEED + n) for n in range(5)))
    what = f"from {100 * min(tuned):.1f} to {100 * max(tuned):.1f}; untuned {100 * np.mean(untuned):.1f}"
    report(f"coherent errors, on ticit: excess, %; {what}", 100 * np.mean(tuned), at_most=2.4)
    farthest = np.abs(values)[:, :, -len(coherent.INVISIBLE) :].max()
    report("  the farthest that an invisible phase went, in scales", farthest, at_most=1.5)


def main():
    on_lab()
    too_fast()
    surface_code()
    on_ticit()
