"""A controller of any version in a process of its own, so that it can be run against today's simulations."""

import contextlib
import functools
import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from tests.benchmarks.measuring import release
from tests.support import ENVIRONMENT

_CHILD = """
import inspect, logging, pickle, re, sys, time, trio
from adept_actors import load_topology, open_controller

async def main():
    source, changes, checks, options = pickle.load(sys.stdin.buffer)
    chip, seconds = load_topology(source).changed(changes), 0
    assert (chip.checks, [p.checks for p in chip.parameters]) == checks
    async with open_controller(chip, **options) as controller:
        while call := pickle.load(sys.stdin.buffer):
            (name, arguments, keywords), start = call, time.process_time()
            if name == "usage":
                answer = seconds, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
            else:
                answer = getattr(controller, name)(*arguments, **keywords)
                answer = await answer if inspect.isawaitable(answer) else answer
                seconds += time.process_time() - start
            if name == "next_settings":
                answer = [(own.id, own.values, own.rounds) for own in answer]
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.flush()

logging.disable()
trio.run(main)
"""


class Remote:
    """Has the calls of a blocking controller, and `usage()`: the CPU seconds spent in them, and the peak MB."""

    def __init__(self, process):
        self._process = process

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            self.send((name, arguments, keywords))
            return pickle.load(self._process.stdout)

        return call

    def send(self, message):
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()

    def next_settings(self, count):
        settings = self.__getattr__("next_settings")(count)
        return [SimpleNamespace(id=n, values=values, rounds=rounds) for n, values, rounds in settings]

    def next_setting(self):
        return self.next_settings(1)[0]


@contextlib.contextmanager
def controller_in(tree, chip, **options):
    """Of the source in the folder `tree`. It is told the chip's scales and curvatures, but not `[simulation]`."""
    document = {key: own for key, own in chip.document.items() if key != "simulation"}
    source = chip.name if "circuit" in document["code"] else document  # a shipped one
    changes = {n: {"scale": p.scale, "curvature": p.curvature} for n, p in enumerate(chip.parameters)}
    with subprocess.Popen(
        [sys.executable, "-c", _CHILD],
        cwd=tree,
        env={**ENVIRONMENT, "PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        remote = Remote(process)
        remote.send((source, changes, (chip.checks, [p.checks for p in chip.parameters]), options))
        yield remote
        remote.send(None)


@contextlib.contextmanager
def released_controller(chip, **options):
    with release("0.2.0") as tree, controller_in(tree, chip, **options) as controller:
        yield controller


def kept(function):
    """Keeps its results in the folder that ADEPT_BENCHMARK_CACHE names. Empty that when a simulation changes."""

    @functools.wraps(function)
    def keeping(*arguments):
        if not (folder := os.environ.get("ADEPT_BENCHMARK_CACHE")):
            return function(*arguments)
        path = (
            Path(folder) / f"{function.__name__}-{hashlib.sha256(repr(arguments).encode()).hexdigest()[:16]}"
        )
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(function(*arguments)))
        return pickle.loads(path.read_bytes())

    return keeping
