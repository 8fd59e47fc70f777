"""The forecast against full simulations, and `responses()` against the truth."""

import logging
import time

import numpy as np

from adept_actors import load_topology
from adept_actors.experiments import Scenario, forecast
from tests.worth import full_run, named_rightly, responses_and_truth, share_of_top_tenth

SEEDS = (601, 602)


def forecasts():
    walk = {"kind": "walk", "excess": 0.1, "period_s": 100.0}
    for name, distance, start in (
        ("chain9", None, 0.3),
        ("color", 3, 0.02),
        ("surface", 5, 0.04),
        ("lab", 5, 0.3),
    ):
        began = time.process_time()
        drift = {"drift_excess": walk["excess"], "drift_period_s": walk["period_s"]}
        found = forecast(Scenario(source=name, distance=distance, start_excess=start, batch=20, **drift))
        seconds = time.process_time() - began
        options = {"distance": distance, "drift": [walk], "start_excess": start, "sampler": "stim"}
        payback, settled = full_run(name, found["windows"], SEEDS, batch=20, **options)
        print(
            f"{name} from {start:.0%}: payback after {found['payback_windows']} windows (stim: {payback}), "
            f"excess {found['settled_excess']:.2%} (stim: {settled:.2%}), in {seconds:.0f} s",
            flush=True,
        )


def responses():
    chip = load_topology("lab")
    for seed in SEEDS:
        found, gains, costs, net, device = responses_and_truth(chip, 8000, seed)
        gain, cost = np.array([[own.gain, own.cost] for own in found.values()]).T
        print(
            f"lab, seed {seed}: top tenth {share_of_top_tenth(gain, gains):.0%}, "
            f"errors named rightly {named_rightly(chip, found, device.dead).mean():.0%}, "
            f"gain {gain.sum():.1%} (true {gains.sum():.1%}), cost {cost.sum():.1%} (true {costs.sum():.1%}), "
            f"true net gain {net:.1%}",
            flush=True,
        )


def main():
    logging.disable(logging.WARNING)
    forecasts()
    responses()
