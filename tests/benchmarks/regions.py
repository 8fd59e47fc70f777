"""One run of 20,000 qubits on two cores; and the traffic of a region, as the chip grows. Simulated."""

import contextlib
import copy
import math
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Semaphore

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


def timed_run(chip, sampler, windows, stint, pool, turn, next_turn):
    """Seconds before the first window, the mean for each later one, and what was counted.

    The run hands over after each `stint` of windows, so that all ways meet the same machine. Saves to the run folder
    are left out, since they take the same share of any run. The copies that restore a lost region are included.
    """
    seconds = []

    def on_window(_):
        nonlocal start
        seconds.append(time.perf_counter() - start)
        job.recorder._due = math.inf
        if len(seconds) % stint == 1:
            next_turn.release()
            turn.acquire()
        start = time.perf_counter()

    with tempfile.TemporaryDirectory() as folder:
        turn.acquire()
        try:
            start, world = time.perf_counter(), World(sampler=sampler, drift="walk")
            job = Job(Path(folder), chip, {"seed": 0}, world, Goal(windows), None, pool)
            job.go(on_window, bool, None)
        finally:
            next_turn.release(windows)
        history = read_run(Path(folder)).history
    return seconds[0], np.mean(seconds[1:]), [history.sums(name) for name in ("counts", "estimates")]


def speed_ups(distance, sampler, windows, stint):
    chip, turns = load_topology("surface", distance=distance), [Semaphore(n) for n in (1, 0, 0)]
    with contextlib.ExitStack() as stack:
        pools = [stack.enter_context(open_pool(*way)) for way in WAYS.values()]
        threads = stack.enter_context(ThreadPoolExecutor(len(WAYS)))
        runs = [
            threads.submit(
                timed_run, copy.copy(chip), sampler, windows, stint, pool, turns[n], turns[(n + 1) % 3]
            )
            for n, pool in enumerate(pools)
        ]
    _, alone, expected = runs[0].result()
    for (way, (workers, cluster)), run in zip(WAYS.items(), runs):
        start, seconds, sums = run.result()
        what = f"{2 * distance**2 - 1:,} qubits, {sampler} sampler, {way}"
        print(f"{what}: {start:.0f} s to start, {1e3 * seconds:.0f} ms a window", flush=True)
        assert all(map(np.array_equal, sums, expected)), f"{what}: another result"
        if workers:
            report(f"{what}: speed-up", alone / seconds, at_least=1.4 if cluster else 1.6)


async def traffic(distance, count, windows=256):
    chip, pool = load_topology("surface", distance=distance), InProcess(count)
    computer = ComputerCore(chip, World(sampler="statistical", drift="none", batch=64), 0)
    core = ControllerCore(chip, in_regions(pool, chip))
    remotes = core.scheduler.host.remotes
    async with core.running():
        before = np.array([own.traffic for own in remotes])
        await produce(Controller(core), computer, windows, lambda *_: None)
    qubits = (2 * distance**2 - 1) / count
    each = (np.array([own.traffic for own in remotes]) - before) / windows
    print(
        f"{count} regions of {qubits:,.0f} qubits: {each.mean() / 1e3:.0f} kB a window each, "
        f"{each.max() / 1e3:.0f} at most; "
        f"{each.mean() / qubits:.0f} bytes a qubit",
        flush=True,
    )


def main():
    for distance, count in ((25, 2), (35, 4), (50, 8), (71, 16)):
        trio.run(traffic, distance, count)
    speed_ups(100, "statistical", 1409, 64)
    speed_ups(100, "stim", 65, 4)
