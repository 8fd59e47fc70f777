"""What it costs to wait for the groupings, and not to. Simulated."""

import functools
import json
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse
import trio

from adept_actors import load_topology, open_controller
from adept_actors.store import read_run
from tests.benchmarks.controller import tiled
from tests.benchmarks.measuring import python, release, report
from tests.support import adept_process

ROUNDS, WINDOW_S = 48_000, 48_000 * 878e-9

PAUSED = """
import functools
import json, time, numpy, trio, adept_actors
async def main():
    async with adept_actors.open_controller(adept_actors.load_topology("chain9")) as controller:
        await controller.pause()
        counts, seconds = numpy.random.default_rng(0).binomial(48_000, 0.1, (10, 1000, 4)), []
        for stint in counts:
            start = time.perf_counter()
            for own in stint:
                await controller.submit((await controller.next_setting()).id, counts=own, rounds=48_000)
            seconds.append(time.perf_counter() - start)
    print(min(seconds) / 1000)
trio.run(main)
"""


async def walk(chip, windows, window_s, seed, *, wait):
    """The seconds from each `submit` to the next setting, and each window's excess. A window takes `window_s`."""
    rng, places = (
        np.random.default_rng(seed),
        np.array([(c, p) for p, own in enumerate(chip.footprints) for c in own]),
    )
    shape = len(chip.checks), len(chip.parameters)
    bends = scipy.sparse.csr_array((np.full(len(places), 0.006), tuple(places.T)), shape=shape)
    optimum, seconds, excess = np.zeros(len(chip.parameters)), [], []
    steps = np.array([0.01 * parameter.tune for parameter in chip.parameters])
    async with open_controller(chip, seed=seed, wait=wait) as controller:
        setting = await controller.next_setting()
        for _ in range(windows):
            ends = trio.current_time() + window_s
            optimum += steps * rng.standard_normal(len(optimum))
            zeta = (1 - 0.9 * np.exp(-2 * (bends @ (setting.values - optimum) ** 2))) / 2
            counts = rng.binomial(ROUNDS, zeta)
            await trio.sleep_until(ends)
            start = time.perf_counter()
            await controller.submit(setting.id, counts=counts, rounds=ROUNDS)
            setting = await controller.next_setting()
            seconds.append(time.perf_counter() - start)
            excess.append(zeta.mean() / 0.05 - 1)
    return np.array(seconds), np.array(excess)


def mean_excess(chip, *, wait):
    runs = [functools.partial(walk, chip, 2000, 0 if wait else 0.005, seed, wait=wait) for seed in range(3)]
    return np.mean([trio.run(run)[1][500:] for run in runs])


def seconds_lost_by_a_kill(after_s):
    with tempfile.TemporaryDirectory() as scratch:
        flags = ["lab", "--distance", 15, "--sampler", "statistical", "--forever", "--out", "run"]
        with adept_process("run", *flags, cwd=scratch) as process:
            while not Path(scratch, "run", "run.sqlite").exists():
                time.sleep(0.05)
            log, saves, ends = Path(scratch, "run", "run.sqlite"), {}, time.time() + after_s
            while (now := time.time()) < ends:
                saves.setdefault(log.stat().st_mtime, now)
                time.sleep(0.05)
            process.send_signal(signal.SIGKILL)
        assert read_run(Path(scratch, "run")).history.windows
    return np.diff([*saves.values(), ends]).max()


def main():
    with release("0.2.0") as old:
        ratios = [json.loads(python(PAUSED)) / json.loads(python(PAUSED, root=old)) for _ in range(3)]
    report("a paused window of chain9, over its time in 0.2.0", np.median(ratios), at_most=0.5)
    large = tiled(load_topology("surface", distance=23), 19)
    for wait in (True, False):
        seconds = trio.run(lambda wait=wait: walk(large, 700, WINDOW_S * (not wait), 0, wait=wait))[0]
        what = f"20,083 qubits, wait={wait}: ms from submit to the next setting, 99th percentile"
        report(what, 1e3 * np.percentile(seconds, 99), at_most=None if wait else 100)
    for chip in (load_topology("chain9"), load_topology("surface", distance=7)):
        waiting, not_waiting = mean_excess(chip, wait=True), mean_excess(chip, wait=False)
        report(f"{chip.name}: excess under a walk with wait=True, percent", 100 * waiting)
        report(f"{chip.name}: the same with wait=False, over that", not_waiting / waiting, at_most=1.2)
    report("lab at d = 15: the longest time between two saves, s", seconds_lost_by_a_kill(30), at_most=5)
