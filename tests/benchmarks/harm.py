"""Wiring faults, and what guarding against them costs a healthy chip. Simulated, but for the Sycamore counts."""

import collections
from unittest import mock

import numpy as np

from adept_actors.control.harm import Trust
from tests import miswired, scenarios
from tests.benchmarks.measuring import report
from tests.control.test_out_of_step import FAULTS, causes, harm
from tests.miswired import Fault
from tests.support import SHARED

SEED = 201
EVENTS = [
    {"kind": "burst", "period_s": 8.0, "duration_s": 0.15},
    {"kind": "burst", "period_s": 30.0, "duration_s": 1.0, "rise": 2.0},
    {"kind": "floor", "period_s": 4.0, "rise": 0.4, "qubits": [3]},
]


def faults():
    for name, (fault, _) in FAULTS.items():
        for start in (0, 300):
            run = miswired.run(fault, start + 1000, SEED, broken=range(start, 10**9))
            found = next(alarm.setting_id for alarm in run.alarms if alarm.kind == "out-of-step") - start
            what = f"{name} from window {start}, found in {found}: points above no tuning"
            report(what, 100 * harm(run, -500), at_most=5)
            farthest = np.abs(run.estimates[start:] - run.estimates[start]).max()
            report("  the farthest that an estimate went, in scales", farthest, at_most=3)
    punctual, *late = (miswired.run(Fault(delay, truthful=True), 2000, SEED, swing=1) for delay in (0, 1, 3))
    for delay, run in zip((1, 3), late):
        assert not causes(run)
        ratio = run.excess[200:].mean() / punctual.excess[200:].mean()
        report(f"{delay} late, and saying so: excess over that of punctual hardware", ratio, at_most=2)


def cost():
    for name in ("none", "walk", "fast sine"):
        guarded = np.mean([scenarios.excess(scenarios.chain(name), SEED + n, 3000) for n in range(3)])
        with mock.patch.object(Trust, "values", return_value=None), mock.patch.object(Trust, "_move_fence"):
            bare = np.mean([scenarios.excess(scenarios.chain(name), SEED + n, 3000) for n in range(3)])
        report(f"{name}: excess, over that without pulse tests", guarded / bare, at_most=1.1)


def false_alarms(windows=10_000):
    """A day is two million windows. So this also counts how far up their ladder the tests ever get."""
    stages, begin = collections.Counter(), Trust._begin

    def counted(self, stage):
        stages[stage] += 1
        begin(self, stage)

    with mock.patch.object(Trust, "_begin", counted):
        for name in ("fast sine", "jumps", "telegraph", "pink"):
            scenarios.run(scenarios.chain(name, event=EVENTS), SEED, windows)
        for rounds in (5, 17) if SHARED.exists() else ():
            scenarios.on_real_background(rounds, windows, SEED)
    print(f"tests on healthy chips: {dict(stages)}")
    report("  tests made while falsely out of step", stages["recheck"] + stages["compare"], at_most=0)


def main():
    faults()
    cost()
    false_alarms()
