"""How long the first alarm with suspects holds up a very large chip."""

import time

import numpy as np

from adept_actors import load_topology, open_blocking_controller
from tests.benchmarks.measuring import report


def main(distance=100):
    chip, rng, seconds = load_topology("surface", distance=distance), np.random.default_rng(0), []
    middle = next(own for own in chip.parameters[len(chip.parameters) // 8 :] if len(own.checks) == 4)
    raised = np.isin(chip.checks, middle.checks)
    with open_blocking_controller(chip.tuning([])) as controller:
        subscription = controller.subscribe(updates=False)
        while not (alarms := subscription.poll()):
            counts = rng.binomial(48_000, 0.05 + 0.03 * raised * (len(seconds) >= 60))
            start = time.perf_counter()
            controller.submit(controller.next_setting().id, counts=counts, rounds=48_000)
            seconds.append(time.perf_counter() - start)
    assert alarms[0].suspects
    print(
        f"{middle.name} is raised; suspects: {alarms[0].suspects}; a usual window: {1e3 * np.median(seconds):.1f} ms"
    )
    report(f"d = {distance}: the window of the first alarm with suspects, ms", 1e3 * seconds[-1], at_most=42)
