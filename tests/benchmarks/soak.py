"""A day of chain9's device time with the statistical sampler, and an hour with stim. Takes over an hour."""

import tempfile
from pathlib import Path

from adept_actors.experiments._job import Goal
from adept_actors.store._reading import read_run
from tests.benchmarks.measuring import memory_mb, report
from tests.benchmarks.storage import new_run


def soak(sampler, seconds):
    with tempfile.TemporaryDirectory() as scratch:
        run, memory, disk = new_run(Path(scratch), Goal(seconds=seconds), sampler), [], []

        def watch(_):
            if run.computer.windows % 500 == 0 and run.seconds > seconds / 10:
                memory.append(memory_mb())
                disk.append(sum(file.stat().st_size for file in Path(scratch).iterdir()) / 1e6)

        run.go(watch, bool, None)
        report(
            f"{sampler}: most memory over least, after the first tenth",
            max(memory) / min(memory),
            at_most=1.05,
        )
        report(f"{sampler}: the folder's largest size, MB", max(disk), at_most=100)
        summary = read_run(Path(scratch)).summary()
        report(f"{sampler}: excess, %; alarms: {summary['alarms']}", 100 * summary["excess"])


def main():
    soak("statistical", 86_400)
    soak("stim", 3600)
