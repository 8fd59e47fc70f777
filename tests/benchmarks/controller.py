"""The controller alone, against the size of the chip.

A chip is copies of one surface code side by side, since planning and simulating 100,000 qubits would take
far longer than the measurement. Counts answer the settings, with noise, so the optimizers do their usual work.
"""

import dataclasses
import json
import time

import numpy as np
import scipy.sparse

from adept_actors import load_topology, open_controller
from adept_actors.control import _supervisor
from adept_actors.topology import LoadedTopology
from tests.benchmarks.latency import echo_task
from tests.benchmarks.measuring import memory_mb, python, report

WINDOW_S = 48_000 * 878e-9


def tiled(one, copies):
    parameters = tuple(
        dataclasses.replace(p, name=f"{n}.{p.name}", checks=tuple(f"{n}.{c}" for c in p.checks), qubits=())
        for n in range(copies)
        for p in one.parameters
    )
    checks = tuple(f"{n}.{check}" for n in range(copies) for check in one.checks)
    return LoadedTopology(name="tiled", cycle_time_ns=878, checks=checks, parameters=parameters)


async def round_trip_seconds(echo):
    start = time.perf_counter()
    for _ in range(200):
        await echo()
    return (time.perf_counter() - start) / 200


async def measure(distance, copies, settling, measured):
    one = load_topology("surface", distance=distance)
    before, chip, rng = memory_mb(), tiled(one, copies), np.random.default_rng(0)
    places = np.array([(c, p) for p, own in enumerate(chip.footprints) for c in own]).T
    bends = scipy.sparse.csr_array((np.full(places.shape[1], 0.006), tuple(places)))
    optimum, seconds, trips, active = np.zeros(len(chip.parameters)), 0.0, [], 0
    async with open_controller(chip) as controller, echo_task() as echo:
        heard = []
        controller._core.system.listeners.append(
            lambda w, *_: w and heard.append(sum(len(g) for _, g in w.setting.cohorts))
        )
        usual = _supervisor._CHECKPOINT_EVERY
        for window in range(settling + measured):
            _supervisor._CHECKPOINT_EVERY = 1 if window < settling else usual  # so that memory is at its full
            start = time.perf_counter()
            setting = await controller.next_setting()
            asked = time.perf_counter()
            optimum += 0.003 * rng.standard_normal(len(optimum))
            counts = rng.binomial(
                48_000, (1 - 0.9 * np.exp(-2 * (bends @ (setting.values - optimum) ** 2))) / 2
            )
            answered = time.perf_counter()
            await controller.submit(setting.id, counts=counts, rounds=48_000)
            if window >= settling:
                seconds += asked - start + time.perf_counter() - answered
                active += heard[-1]
                trips.append(await round_trip_seconds(echo))
        qubits = copies * (2 * distance**2 - 1)
        return {
            "qubits": qubits,
            "window_s": seconds / measured,
            "trips": seconds / active / np.mean(trips),
            "trip_s": np.mean(trips),
            "kb": 1024 * (memory_mb() - before) / qubits,
        }


def in_new_process(*arguments):
    code = f"import json, trio, {__name__} as own; print(json.dumps(trio.run(own.measure, *{arguments})))"
    return json.loads(python(code))


def main():
    d25 = in_new_process(25, 1, 600, 600)
    report("d = 25: bare trio round trips for each active grouping and window", d25["trips"], at_most=4)
    report("d = 25: share of real time", d25["window_s"] / WINDOW_S, at_most=1)
    print("while curvatures are still being learned:")
    sizes = [in_new_process(23, copies, 50, 45) for copies in (1, 10, 95)]
    each = [size["window_s"] / size["trip_s"] / size["qubits"] for size in sizes]
    for size in sizes:
        what = f"{size['qubits']:,} qubits"
        report(f"{what}: share of real time", size["window_s"] / WINDOW_S)
        report(f"{what}: round trips for each active grouping and window", size["trips"])
        report(f"{what}: kB a qubit, topology included", size["kb"], at_most=50)
    report("time per qubit, the largest over the smallest", each[-1] / each[0], at_most=1.5)
