"""How much each of the adaptive optimizer's tuned constants matters. Simulated."""

from unittest import mock

import numpy as np

from adept_actors.optimizers.adaptive import _tuned
from tests import scenarios
from tests.benchmarks.crowded import SEED, ours
from tests.benchmarks.measuring import report
from tests.crowded import BATCHED


def score():
    """The geometric mean of the excess, on a chain under jumps and on a crowded d = 3 code under sines."""
    crowded = ours(12, "sines", BATCHED._replace(windows=4000), periods=0.5, distance=3)
    return np.sqrt(scenarios.excess(scenarios.chain("jumps"), SEED, 1500) * crowded.tuned.mean())


def main():
    usual = score()
    for name in filter(str.isupper, dir(_tuned)):
        for factor in (1 / 1.5, 1.5):
            with mock.patch.object(_tuned, name, factor * getattr(_tuned, name)):
                report(f"{name} times {factor:.2f}: excess, over the usual", score() / usual)
