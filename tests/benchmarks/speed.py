"""Against version 0.2.0, which is taken from the repository's history; and a batch through the socket."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np
import trio

from adept_actors import SimulatedComputer, connect, load_topology, open_controller
from tests.benchmarks.measuring import release, report
from tests.support import ENVIRONMENT, ROOT, server_process


def run_seconds(tree, arguments, windows):
    """And the run's excess. On `lab` that cannot be compared: the drift of 0.2.0's is another."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "adept_actors",
            "run",
            *arguments,
            "--windows",
            str(windows),
            "--json",
        ]
        start = time.perf_counter()
        environment = {**ENVIRONMENT, "PYTHONPATH": str(tree)}
        done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start, json.loads(done.stdout)["excess"]


def window_against_release(old, what, arguments, windows, at_most):
    """A long run less a short one, so that starting up does not count. The versions take turns."""
    seconds, excess = {ROOT: [], old: []}, {}
    for tree in [ROOT, old] * 3:
        (short, _), (long, excess[tree]) = (run_seconds(tree, arguments, n) for n in (40, 40 + windows))
        seconds[tree].append((long - short) / windows)
    ours, theirs = (np.median(seconds[tree]) for tree in (ROOT, old))
    print(
        f"{what}: {1e3 * ours:.2f} ms, excess {excess[ROOT]:.1%}; 0.2.0: {1e3 * theirs:.2f} ms, {excess[old]:.1%}"
    )
    report(f"{what}: time for a window, over version 0.2.0's", ours / theirs, at_most=at_most)


async def batch_through_socket():
    """The time inside the controller's calls alone. Both get the same counts, so both do the same work."""
    chip, seconds = load_topology("lab"), np.zeros((30, 2))
    computer = SimulatedComputer(chip, drift="walk", sampler="statistical")
    with (
        tempfile.TemporaryDirectory() as folder,
        server_process("lab", cwd=folder) as (_, address),
        connect(address) as client,
    ):
        async with open_controller(chip) as controller:
            for own in seconds:
                start = time.perf_counter()
                settings = await controller.next_settings(40)
                own[0] = time.perf_counter() - start
                results = [
                    (setting.id, *computer.run(setting.values, setting.rounds)) for setting in settings
                ]
                start = time.perf_counter()
                for number, counts, rounds in results:
                    await controller.submit(number, counts=counts, rounds=rounds)
                middle = time.perf_counter()
                client.next_settings(40)
                for number, counts, rounds in results:
                    client.submit(number, counts=counts, rounds=rounds)
                own += middle - start, time.perf_counter() - middle
    inside, outside = np.median(seconds, axis=0)
    print(f"a batch of 40 on lab: {1e3 * inside:.0f} ms in process, {1e3 * outside:.0f} ms through TCP")
    report("a batch of 40 on lab: through the socket, over in process", outside / inside, at_most=1.3)


def main():
    with release("0.2.0") as old:
        quick = ["--sampler", "statistical"]
        window_against_release(old, "chain9", quick, 5000, 0.5)
        window_against_release(old, "lab", ["lab", "--batch", "40", *quick], 3000, 1)
    trio.run(batch_through_socket)
