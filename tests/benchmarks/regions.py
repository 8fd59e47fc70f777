"""One run of 20,000 qubits on two cores; and the traffic of a region, as the chip grows. Simulated."""

import copy
import tempfile
import time
from pathlib import Path

import numpy as np
import trio

from adept_actors import load_topology
from adept_actors.api import Controller, ControllerCore
from adept_actors.cluster import in_regions, open_pool
from adept_actors.experiments._job import Goal, Job
from adept_actors.simulation import ComputerCore, World, produce
from adept_actors.store import read_run
from tests.benchmarks.measuring import report
from tests.cluster.support import InProcess

WAYS = {"one process": (None, None), "two processes": (2, None), "two Dask workers": (2, "local")}


def timed_run(chip, sampler, windows, workers, cluster):
    """Seconds before the first window, seconds for each later one, and what was counted. Saves are included."""
    with tempfile.TemporaryDirectory() as folder, open_pool(workers, cluster) as pool:
        times, world = [time.perf_counter()], World(sampler=sampler, drift="walk")
        job = Job(Path(folder), chip, {"seed": 0}, world, Goal(windows), None, pool)
        job.go(lambda _: times.append(time.perf_counter()), bool, None)
        history = read_run(Path(folder)).history
    return times[1] - times[0], np.diff(times[1:]), [history.sums(name) for name in ("counts", "estimates")]


def speed_ups(distance, sampler, windows):
    chip, runs = load_topology("surface", distance=distance), {}
    for way, pool in WAYS.items():
        runs[way] = start, seconds, sums = timed_run(copy.copy(chip), sampler, windows, *pool)
        what = f"{2 * distance**2 - 1:,} qubits, {sampler} sampler, {way}"
        print(f"{what}: {start:.0f} s to start, {1e3 * seconds.mean():.0f} ms a window", flush=True)
        if way != "one process":
            _, alone, expected = runs["one process"]
            assert all(map(np.array_equal, sums, expected)), f"{what}: another result"
            report(f"{what}: speed-up", alone.mean() / seconds.mean(), at_least=1.4 if pool[1] else 1.6)


async def traffic(distance, count, windows=256):
    chip, pool = load_topology("surface", distance=distance), InProcess(count)
    computer = ComputerCore(chip, World(sampler="statistical", drift="none", batch=64), 0)
    core = ControllerCore(chip, in_regions(pool, chip))
    regions = core.system.tuning.supervisors
    before = np.array(regions.residents.traffic)
    async with core.running():
        await produce(Controller(core), computer, windows, lambda *_: None)
    qubits = (2 * distance**2 - 1) / count
    each = (regions.residents.traffic - before) / windows
    heard = sum(len(own.checks) for own in regions._places.values()) / len(chip.checks) - 1
    print(
        f"{count} regions of {qubits:,.0f} qubits: {each.mean() / 1e3:.0f} kB a window each, "
        f"{each.max() / 1e3:.0f} at most; "
        f"{each.mean() / qubits:.0f} bytes a qubit; {heard:.0%} more checks are heard than owned",
        flush=True,
    )


def main():
    for distance, count in ((25, 2), (35, 4), (50, 8), (71, 16)):
        trio.run(traffic, distance, count)
    speed_ups(100, "statistical", 640)
    speed_ups(100, "stim", 65)
