"""How many alarms a healthy chip raises. Simulated, but for the Sycamore counts."""

import collections
import contextlib
from unittest import mock

import numpy as np

from adept_actors import load_topology, open_blocking_controller, simulate
from adept_actors.actors import Scheduler
from tests import scenarios
from tests.miswired import CHAIN
from tests.support import SHARED, Hardware

SEED = 201
EVENTS = {
    "bursts, one in 190 windows": {"kind": "burst", "period_s": 8.0, "duration_s": 0.15},
    "a switching qubit": {"kind": "floor", "period_s": 4.0, "rise": 0.4, "qubits": [3]},
}


@contextlib.contextmanager
def counting(what, windows):
    kinds, notify = collections.Counter(), Scheduler._notify

    def counted(self, window, outcome):
        kinds.update(alarm.kind for alarm in outcome.alarms)
        notify(self, window, outcome)

    with mock.patch.object(Scheduler, "_notify", counted):
        yield
    found = ", ".join(f"{n} {kind}" for kind, n in kinds.most_common()) or "none"
    print(f"{what:<52}alarms in {windows:,} windows: {found}", flush=True)


def wobble(period, windows):
    hardware = Hardware(CHAIN, np.zeros(9), seed=SEED)
    with open_blocking_controller(CHAIN) as controller:
        for window in range(windows):
            setting = controller.next_setting()
            zeta = hardware.zeta(setting.values) * (1 + 0.3 * np.sin(2 * np.pi * window / period))
            controller.submit(setting.id, counts=hardware.rng.binomial(48_000, zeta), rounds=48_000)


def main(windows=10_000):
    for name in ("none", "fast sine", "jumps", "telegraph", "pink"):
        with counting(f"drift: {name}", windows):
            scenarios.run(scenarios.chain(name), SEED, windows)
    with counting("a detuned surface code", windows):
        simulate(load_topology("surface"), windows=windows, sampler="statistical", drift="none", detune=1)
    for what, event in EVENTS.items():
        with counting(what, windows):
            scenarios.run(scenarios.chain("pink", event=[event]), SEED, windows)
    for period in (100, 1000):
        with counting(f"a wobble by 30%, with a period of {period:,} windows", windows):
            wobble(period, windows)
    for rounds in (5, 17) if SHARED.exists() else ():
        with counting(f"on the Sycamore record of {rounds} rounds, repeated", windows):
            scenarios.on_real_background(rounds, windows, SEED)
