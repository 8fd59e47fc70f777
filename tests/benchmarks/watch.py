"""The first paint of the live page in Chromium, for `lab`: after a minute of device time, and after a day."""

import tempfile
from pathlib import Path

from adept_actors import simulate
from tests.benchmarks.measuring import report
from tests.report.browser import tab, watching

FIRST_PAINT = """new Promise(done => new PerformanceObserver(seen => {
    for (const paint of seen.getEntriesByName("first-contentful-paint")) done(paint.startTime);
}).observe({type: "paint", buffered: true}))"""


def first_paint_s(folder):
    with watching(folder) as (_, url), tab() as (page, _):
        page.goto(url)
        return page.evaluate(FIRST_PAINT) / 1000


def main():
    with tempfile.TemporaryDirectory() as scratch:
        short, long = Path(scratch, "minute"), Path(scratch, "day")
        simulate("lab", sampler="statistical", batch=40, duration=60, out=short)
        # Long windows make a day quick. A folder's size does not depend on them: its history is full either way.
        simulate("lab", sampler="statistical", batch=40, duration="1d", window_rounds=12_000_000, out=long)
        seconds = [first_paint_s(folder) for folder in (short, long)]
    report("first paint after a day, over that after a minute", seconds[1] / seconds[0])
    report("first paint after a day, s", seconds[1], at_most=2)
