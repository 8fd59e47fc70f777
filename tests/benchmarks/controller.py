"""The controller alone, against the size of the chip.

A chip is copies of one surface code side by side, since planning and simulating 100,000 qubits would take
far longer than the measurement. Counts answer the settings, with noise, so the optimizers do their usual work.
"""

import dataclasses
import json
import time

import numpy as np
import scipy.sparse

from adept_actors import Topology, load_topology, open_controller
from tests.benchmarks.latency import echo_task
from tests.benchmarks.measuring import memory_mb, python, report

WINDOW_S = 48_000 * 878e-9
SETTLING, MEASURED = 450, 240  # windows


def tiled(one, copies):
    parameters = tuple(
        dataclasses.replace(p, name=f"{n}.{p.name}", checks=tuple(f"{n}.{c}" for c in p.checks), qubits=())
        for n in range(copies)
        for p in one.parameters
    )
    checks = tuple(f"{n}.{check}" for n in range(copies) for check in one.checks)
    return Topology(name="tiled", cycle_time_ns=878, checks=checks, parameters=parameters)


async def round_trip_seconds(echo):
    start = time.perf_counter()
    for _ in range(200):
        await echo()
    return (time.perf_counter() - start) / 200


async def measure(distance, copies):
    one = load_topology("surface", distance=distance)
    before, chip, rng = memory_mb(), tiled(one, copies), np.random.default_rng(0)
    places = np.array([(c, p) for p, own in enumerate(chip._footprints) for c in own]).T
    bends = scipy.sparse.csr_array((np.full(places.shape[1], 0.006), tuple(places)))
    optimum, seconds, trips, active = np.zeros(len(chip.parameters)), 0.0, [], 0
    async with open_controller(chip) as controller, echo_task() as echo:
        heard = []
        controller._desk.system.listeners.append(
            lambda w, *_: w and heard.append(sum(len(g) for _, g in w.setting.cohorts))
        )
        for window in range(SETTLING + MEASURED):
            start = time.perf_counter()
            setting = await controller.next_setting()
            asked = time.perf_counter()
            optimum += 0.003 * rng.standard_normal(len(optimum))
            counts = rng.binomial(
                48_000, (1 - 0.9 * np.exp(-2 * (bends @ (setting.values - optimum) ** 2))) / 2
            )
            answered = time.perf_counter()
            await controller.submit(setting.id, counts=counts, rounds=48_000)
            if window >= SETTLING:
                seconds += asked - start + time.perf_counter() - answered
                active += heard[-1]
                trips.append(await round_trip_seconds(echo))
        qubits = copies * (2 * distance**2 - 1)
        return {
            "qubits": qubits,
            "window_s": seconds / MEASURED,
            "trips": seconds / active / np.mean(trips),
            "trip_s": np.mean(trips),
            "kb": 1024 * (memory_mb() - before) / qubits,
        }


def in_new_process(distance, copies):
    code = f"from {__name__} import *; print(json.dumps(trio.run(measure, {distance}, {copies})))"
    return json.loads(python(code))


def main():
    d25 = in_new_process(25, 1)
    report("d = 25: bare trio round trips for each active grouping and window", d25["trips"], at_most=4)
    report("d = 25: share of real time", d25["window_s"] / WINDOW_S, at_most=1)
    sizes = [in_new_process(23, copies) for copies in (1, 10, 95)]
    for size in sizes:
        what = f"{size['qubits']:,} qubits"
        report(f"{what}: share of real time", size["window_s"] / WINDOW_S)
        report(f"{what}: round trips for each active grouping and window", size["trips"], at_most=4)
        report(f"{what}: kB a qubit, topology included", size["kb"], at_most=50)
    report(
        "time per qubit, the largest over the smallest", sizes[-1]["trips"] / sizes[0]["trips"], at_most=1.5
    )
