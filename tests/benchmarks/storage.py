"""What the run folder costs."""

import tempfile
import time
from pathlib import Path
from unittest import mock

from adept_actors import load_topology
from adept_actors.cluster import Pool
from adept_actors.experiments._job import Goal, Job
from adept_actors.report._run_page import run_page
from adept_actors.simulation._computer import World
from adept_actors.store._reading import read_run
from adept_actors.store._recorder import Recorder
from tests.benchmarks.measuring import best_seconds, report


def new_run(folder, goal, sampler="statistical", chip=None):
    return Job(folder, chip or load_topology("chain9"), {"seed": 0}, World(sampler=sampler), goal, 100)


def share_spent_storing(run):
    spent, add = [0.0], Recorder.add

    def timed_add(*arguments, **truths):
        start = time.perf_counter()
        add(*arguments, **truths)
        spent[0] += time.perf_counter() - start

    with mock.patch.object(Recorder, "add", timed_add):
        whole = best_seconds(lambda: run.go(lambda _: None, bool, None), 1)
    return (spent[0] + run.recorder.seconds_spent) / whole


def main():
    with tempfile.TemporaryDirectory() as scratch:
        short, long, large = (Path(scratch, name) for name in "abc")
        new_run(short, Goal(3000)).go(lambda _: None, bool, None)
        for what, run in (
            ("chain9, statistical sampler", new_run(long, Goal(30_000))),
            (
                "surface d = 11, stim",
                new_run(large, Goal(1000), "stim", load_topology("surface", distance=11)),
            ),
        ):
            report(f"share of the time spent storing: {what}", share_spent_storing(run), at_most=0.1)
        for what, action in (
            (
                "resuming",
                lambda folder: Job.resumed(folder, None, Pool(), None).go(lambda _: None, bool, None),
            ),
            ("reporting", lambda folder: run_page(read_run(folder))),
        ):
            seconds = [best_seconds(lambda f=folder, act=action: act(f), 5) for folder in (short, long)]
            report(f"{what} 30,000 windows over 3,000", seconds[1] / seconds[0], at_most=2)
