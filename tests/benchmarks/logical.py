"""Logical errors on `lab`, and on surface codes under a slow drift. Simulated."""

import json

import numpy as np
import trio

from adept_actors import open_controller
from adept_actors.detection import per_round
from adept_actors.simulation import produce
from adept_actors.simulation._logical import LogicalCounter
from tests import crowded
from tests.benchmarks.measuring import python, report
from tests.support import ROOT

COMMAND = (
    "compare tests/benchmarks/slow-drift.toml --distance 3 --distance 5 --distance 7 --optimizer adaptive "
    "--windows 10000 --seeds 1 --logical --logical-shots 400 --steer-decoder --workers 2"
)


SEEDS = (201, 202, 203, 204)
SHOTS, EVERY = 400, 7  # windows; a prime, so that every place in a turn is met in proportion


async def lab_run(periods, seed):
    """Logical errors per round, frozen, tuned and perfect, over the whole run and with its probes."""
    chip, plan = crowded.chip("lab"), crowded.BATCHED
    computer = crowded.computer(chip, "sines", plan, seed, periods)
    device, start = computer.device, np.array([parameter.initial for parameter in chip.parameters])
    counter, errors = LogicalCounter(device, SHOTS, "pymatching", False, seed), []

    def count(setting, sample):
        if setting.id % EVERY == 0:
            cases = (start, setting.values, sample.optimum)
            errors.append(
                counter.count([device.strengths(own - sample.optimum) for own in cases], setting.id)
            )

    async with open_controller(chip, window_rounds=plan.rounds, seed=seed) as controller:
        await produce(controller, computer, plan.windows, count)
    return [per_round(share, counter.rounds) for share in np.mean(errors, axis=0) / SHOTS]


def on_lab():
    for speed, periods in (("slow", 1), ("fast", 5)):
        rates = np.array([trio.run(lab_run, periods, seed) for seed in SEEDS])
        for name, own in zip(("frozen", "tuned", "perfect"), rates.T):
            error = own.std(ddof=1) / len(own) ** 0.5
            report(
                f"lab, {speed} drift, {name}: {own.mean():.2e} ± {error:.0e}; over perfect",
                own.mean() / rates[:, 2].mean(),
            )


def on_surface_codes():
    arguments = [ROOT / word if word.endswith(".toml") else word for word in COMMAND.split()]
    program = "from adept_actors.cli._main import main; main()"
    for row in json.loads(python(program, *arguments, "--out", "adept-compare-logical", "--json")):
        cases, d = row["logical"], row["distance"]
        for name, own in cases.items():
            print(
                f"d = {d}, {name}: {own['per_round']:.3e} ({own['low']:.3e} to {own['high']:.3e}), "
                f"spread {own['spread']:.0%}, Λ {own['lambda']:.2f} ± {own['lambda_error']:.2f}"
            )
        frozen, tuned, perfect = (cases[name]["per_round"] for name in ("frozen", "tuned", "perfect"))
        report(f"d = {d}: frozen over perfect", frozen / perfect, at_least=3 if d == 5 else None)
        report(f"d = {d}: tuned over perfect", tuned / perfect, at_most=1.15)


def main():
    on_lab()
    on_surface_codes()
