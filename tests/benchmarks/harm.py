"""Hidden errors, wiring faults, and what guarding against them costs a healthy chip. Simulated."""

import itertools
from unittest import mock

import numpy as np

from adept_actors.control.harm import Trust
from tests import hiding, miswired, scenarios
from tests.benchmarks.measuring import report
from tests.control.test_out_of_step import FAULTS, harm

SEEDS = range(401, 411)


def hidden_errors():
    for kind, honest in itertools.product(hiding.KINDS, (False, True)):
        run = hiding.run(kind, honest, 1000, SEEDS[0])
        what = (
            f"{kind}{', among honest ones' * honest}: logical error, over the start's {run.start.logical:.2%}"
        )
        report(what, run.end.logical / run.start.logical, at_most=1.1)


def faults(windows=300):
    """The worst of the seeds."""
    for (name, (fault, _)), start in itertools.product(FAULTS.items(), (0, 300)):
        runs = [miswired.run(fault, start + windows, seed, broken=range(start, 10**9)) for seed in SEEDS]
        found = [
            next((alarm.setting_id - start for alarm in run.alarms if alarm.kind == "out-of-step"), np.inf)
            for run in runs
        ]
        what = f"{name} from window {start}: windows until the alarm, median {np.median(found):.0f}"
        report(what, max(found), at_most=100)
        report(
            "  points above no tuning, in the last 100",
            100 * max(harm(run, -100) for run in runs),
            at_most=1.3,
        )
        farthest = max(np.abs(run.estimates[start:] - run.estimates[start]).max() for run in runs)
        report("  the farthest that an estimate went, in scales", farthest, at_most=2.8)


def cost():
    def excess(name):
        return np.mean([scenarios.excess(scenarios.chain(name), seed, 2000) for seed in SEEDS[:3]])

    for name in ("walk", "fast sine"):
        guarded = excess(name)
        with mock.patch.object(Trust, "values", return_value=None):
            report(
                f"{name}: excess {guarded:.2%}, over that with no tests", guarded / excess(name), at_most=1.1
            )


def main():
    faults()
    cost()
    hidden_errors()
