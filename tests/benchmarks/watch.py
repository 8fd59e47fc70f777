"""The page in Chromium for a day of `lab`, the size of its report, and what a watcher costs a run."""

import tempfile
import time
from pathlib import Path

import numpy as np

from adept_actors import simulate
from adept_actors.report._run_page import run_page
from adept_actors.store import read_run
from tests.benchmarks.measuring import report
from tests.report.browser import tab, watching
from tests.support import adept_process

FIRST_PAINT = """new Promise(done => new PerformanceObserver(seen => {
    for (const paint of seen.getEntriesByName("first-contentful-paint")) done(paint.startTime);
}).observe({type: "paint", buffered: true}))"""


def first_paint_s(folder):
    """And the time until the first chart is drawn."""
    with watching(folder) as (_, url), tab() as (page, _):
        began = time.perf_counter()
        page.goto(url)
        page.wait_for_selector(".js-plotly-plot .main-svg")
        return page.evaluate(FIRST_PAINT) / 1000, time.perf_counter() - began


def windows_per_second(folder, seconds=20):
    """From save to save."""

    def next_save():
        before = read_run(folder).history.windows
        while (windows := read_run(folder).history.windows) == before:
            time.sleep(0.2)
        return np.array([windows, time.perf_counter()])

    start = next_save()
    time.sleep(seconds)
    return np.divide(*(next_save() - start))


def watched_over_alone(folder):
    """The page is open in every other stretch of one run."""
    ratios = []
    run = adept_process("resume", folder, "--forever", cwd=folder.parent)
    with run, watching(folder) as (_, url), tab() as (page, _):
        for _ in range(3):
            alone = windows_per_second(folder)
            page.goto(url)
            ratios.append(alone / windows_per_second(folder))
            page.goto("about:blank")
    return np.median(ratios)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        short, long = Path(scratch, "minute"), Path(scratch, "day")
        simulate("lab", sampler="statistical", batch=40, duration=60, out=short)
        # Long windows make a day quick. A folder's size does not depend on them: its history is full either way.
        simulate("lab", sampler="statistical", batch=40, duration="1d", window_rounds=24_000_000, out=long)
        (minute, _), (day, charts) = (first_paint_s(folder) for folder in (short, long))
        report("first paint after a day, over that after a minute", day / minute)
        report(f"first paint after a day, s; the charts follow at {charts:.1f} s", day, at_most=1)
        report("the day's report, MB", len(run_page(read_run(long)).encode()) / 1e6, at_most=10)
        report(
            "a window's time with the page open, over that without", watched_over_alone(short), at_most=1.05
        )
