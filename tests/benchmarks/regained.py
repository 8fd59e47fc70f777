"""Parts of `signatures`: cases in which version 0.1.0 did better than 0.2.0. Its results are the targets."""

import itertools
import tempfile
from unittest import mock

import numpy as np

from adept_actors import open_blocking_controller, simulate
from adept_actors.experiments._figures import FIGURE_2_CASES, figure_2_start
from adept_actors.experiments._trace import trace
from tests import scenarios
from tests.benchmarks.apart import kept, released_controller
from tests.benchmarks.measuring import report
from tests.support import SHARED, Hardware, chain_footprints, close_loop_blocking, explicit, zeta_at_estimates


def rare_excess(rounds, windows, seed, opened=open_blocking_controller):
    """Of the last estimates, at ζ = 0.001. The optima are one or two scales off."""
    chip = explicit(chain_footprints(6))
    optimum = np.random.default_rng(seed).choice([-2, -1, 1, 2], 13)
    hardware = Hardware(chip, optimum, floor=0.001, bend=0.0001, seed=seed)
    with opened(chip, window_rounds=rounds, seed=seed) as controller:
        close_loop_blocking(controller, hardware, windows)
        return hardware.zeta(controller.safe_values()).mean() / 0.001 - 1


@kept
def released_rare(*arguments):
    return rare_excess(*arguments, released_controller)


def rare(seeds, length):
    for (rounds, target), seed in itertools.product([(50_000, 4), (500, 5)], seeds):
        same = rounds, round(15e6 * length / rounds), seed
        what = f"ζ = 0.001, windows of {rounds}, seed {seed}: final excess, %; 0.2.0 {100 * released_rare(*same):.1f}"
        report(what, 100 * rare_excess(*same), at_most=target)


@kept
def released_on_real_background(*arguments):
    with mock.patch.object(scenarios, "open_blocking_controller", released_controller):
        return scenarios.on_real_background(*arguments)


def sycamore(seeds, length):
    if not SHARED.is_dir():
        print("the Sycamore records are absent")
        return
    for rounds in (5, 17):
        ours, theirs = (
            100 * np.mean([np.divide(*run(rounds, 200 + round(1800 * length), seed)) for seed in seeds])
            for run in (scenarios.on_real_background, released_on_real_background)
        )
        report(
            f"Sycamore, {rounds} rounds: share of the drift's events left, %; 0.2.0 {theirs:.2f}",
            ours,
            at_most=1.8,
        )


def weakened(seeds, length):
    """Two claims that 0.1.0's tests made for each seed."""
    for (name, (globs, start, _, steps)), seed in itertools.product(FIGURE_2_CASES.items(), seeds):
        chip, world = figure_2_start(globs, start)
        same = {"window_rounds": 36_000, "seed": seed, "world": world}
        slow = trace(chip, "nelder-mead", windows=steps, **same).zeta[-5:].mean()
        run = trace(chip, "adaptive", windows=steps // 2, told=scenarios.misjudged(chip, seed), **same)
        what = f"Figure 2, {name}, seed {seed}: ζ in half the rounds, over Nelder-Mead's"
        report(what, zeta_at_estimates(chip, run)[-1] / slow, at_most=1)
    for seed in seeds:
        same = {"sampler": "statistical", "drift": "none", "detune": 2, "seed": seed}
        with tempfile.TemporaryDirectory() as today:
            simulate(windows=400, out=today, **same)
            cold, warm = (simulate(windows=60, start_from=own, **same).summary() for own in (None, today))
        report(
            f"seed {seed}: a cold start's excess, over a warm one's",
            cold["excess"] / warm["excess"],
            at_least=3,
        )
