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
from adept_actors.topology import LoadedTopology
from tests import crowded
from tests.benchmarks.latency import echo_task
from tests.benchmarks.measuring import memory_mb, python, report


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


async def measure(per_gate, distance, copies, batch, rounds, settling, measured):
    """With no `per_gate`, the shipped surface code. `settling` and `measured` count batches."""
    one = crowded.chip(per_gate, distance) if per_gate else load_topology("surface", distance=distance)
    before, chip, rng = memory_mb(), tiled(one, copies), np.random.default_rng(0)
    places = np.array([(c, p) for p, own in enumerate(chip.footprints) for c in own]).T
    bends = scipy.sparse.csr_array((np.full(places.shape[1], 0.006), tuple(places)))
    optimum, seconds, trips = np.zeros(len(chip.parameters)), [], []
    async with open_controller(chip, window_rounds=rounds) as controller, echo_task() as echo:
        for _ in range(settling + measured):
            start = time.perf_counter()
            settings = await controller.next_settings(batch)
            seconds.append(time.perf_counter() - start)
            for setting in settings:
                optimum += 0.003 / (per_gate or 1) ** 0.5 * rng.standard_normal(len(optimum))
                zeta = (1 - 0.9 * np.exp(-2 * (bends @ (setting.values - optimum) ** 2))) / 2
                counts, start = rng.binomial(rounds, zeta), time.perf_counter()
                await controller.submit(setting.id, counts=counts, rounds=rounds)
                seconds[-1] += time.perf_counter() - start
            trips.append(await round_trip_seconds(echo))
        qubits, window_s = copies * (2 * distance**2 - 1), np.mean(seconds[settling:]) / batch
        return {
            "qubits": qubits,
            "share": window_s / (rounds * 878e-9),
            "trips": window_s / np.mean(trips) / qubits,
            "peak_mb": memory_mb("VmHWM"),
            "kb": 1024 * (memory_mb() - before) / qubits,
        }


def in_new_process(*arguments):
    code = f"import json, trio, {__name__} as own; print(json.dumps(trio.run(own.measure, *{arguments})))"
    return json.loads(python(code))


def main():
    crowd = in_new_process(30, 15, 1, 40, 100_000, 4, 6)
    report("d = 15, 30 parameters a gate, batches of 40: share of real time", crowd["share"], at_most=1)
    report("  the whole process's peak memory, MB", crowd["peak_mb"], at_most=500)
    d25 = in_new_process(0, 25, 1, 1, 48_000, 600, 600)
    report("d = 25: share of real time", d25["share"], at_most=1)
    report("d = 25: kB a qubit, topology included", d25["kb"])
    sizes = [in_new_process(0, 23, copies, 1, 48_000, 256, 256) for copies in (1, 5, 15, 95)]
    for size in sizes:
        what = f"{size['qubits']:,} qubits"
        report(f"{what}: share of real time", size["share"])
        report(f"{what}: bare trio round trips for each qubit and window", size["trips"])
        report(f"{what}: kB a qubit, topology included", size["kb"], at_most=16)
    report("qubits that one core keeps up with", sizes[2]["qubits"] / sizes[2]["share"], at_least=15_000)
    report(
        "time per qubit, the largest over the smallest", sizes[-1]["trips"] / sizes[0]["trips"], at_most=1.5
    )
