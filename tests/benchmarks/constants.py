"""What each of the adaptive optimizer's mechanisms and tuned constants is worth. Simulated."""

import sys
from unittest import mock

import numpy as np

from adept_actors.optimizers.adaptive import _tuned
from tests import crowded, scenarios

SEED = 401
# The values that switch each mechanism off.
WITHOUT = {
    "the widest probes, after the first": {"WIDEST_SHARE": 0, "HURRY": 0, "LEAST_STUDYING": 0},
    "moves on evidence only": {"FOLLOWED_AT": 1e-6},
    "pooled laws of drift": {"PRIOR_VOTES": 1e6},
    "the watch for jumps": {"JUMP_SIGMAS": 1e3},
    "spending a share of the gain": {"GAIN_SPENT": 0},
    "the allowance for couplings": {"TWIN": 0, "COUPLED": 0},
}


def excesses():
    """On a chain under jumps; and from the raw events of a d = 3 code, under walks and when it starts 4% off."""
    chip, plan = crowded.chip(6, 3, "one"), crowded.Plan(1200, 20_000, 40)
    computers = (
        crowded.computer(chip, drift, plan, SEED, pairs=True, excess=excess)
        for drift, excess in (("walks", 0.6), ("detuned", 0.04))
    )
    on_code = [crowded.run(chip, computer, plan, SEED).tuned.mean() for computer in computers]
    return np.array([scenarios.excess(scenarios.chain("jumps"), SEED, 1000), *on_code])


def main(*, constants=True):
    usual, trials = excesses(), {f"without {name}": values for name, values in WITHOUT.items()}
    for name in filter(str.isupper, dir(_tuned)) if constants else ():
        trials |= {f"{name} times {n}": {name: n * getattr(_tuned, name)} for n in (0.5, 2)}
    print(f"the usual excesses, %: {np.round(100 * usual, 2)}")
    for what, values in trials.items():
        with mock.patch.multiple(_tuned, **values):
            print(f"{what:<50}over the usual: {np.round(excesses() / usual, 2)}", flush=True)


if __name__ == "__main__":
    main(constants="--mechanisms" not in sys.argv)
