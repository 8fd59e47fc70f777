"""Measures rows of the scoreboard, and compares each with the last release."""

import argparse
import contextlib
import json
import os
from pathlib import Path

import numpy as np

from tests.benchmarks import manual, workers
from tests.benchmarks.rows import CORE, QUICK, ROWS

RELEASED = Path(__file__).with_name("released.json")
SEEDS = [11, 12]


def measured(names, seeds, source, jobs):
    """Yields each row's name, its figures as means over the seeds, and its seconds."""
    with workers.pool(source, jobs) as pool:
        runs = {n: [pool.submit(workers.measure, n, seed) for seed in ROWS[n].seeds or seeds] for n in names}
        try:
            for name, futures in runs.items():
                if all(results := [future.result() for future in futures]):
                    each, seconds = zip(*results)
                    yield (
                        name,
                        {key: float(np.mean([own[key] for own in each])) for key in each[0]},
                        sum(seconds),
                    )
        finally:
            pool.shutdown(cancel_futures=True)


def ratio(figures, released, place=0):
    ours, theirs = (list(own.values())[place] for own in (figures, released))
    return ours / theirs if theirs else np.inf if ours else 1.0


def report(name, figures, seconds, released):
    missed = manual.missed(name, figures)
    cells = (
        f"{figure} {manual.shown(value)}"
        + (f" (MISSES {manual.shown(missed[figure])})" if figure in missed else "")
        for figure, value in figures.items()
    )
    beside = f"{ratio(figures, released):5.2f}" if released else "     "
    print(f"{name:32}{beside} {seconds:4.0f} s  {', '.join(cells)}", flush=True)


def report_core(scores, released):
    names = [name for name in CORE if name in scores and name in released]
    for place, words in enumerate(("excess", "second half") if names else ()):
        ratios = {name: ratio(scores[name], released[name], place) for name in names}
        worst = max(ratios, key=ratios.get)
        mean = np.exp(np.mean(np.log(list(ratios.values()))))
        print(
            f"{len(names)} core rows, {words}: geometric mean {mean:.2f}; at worst {ratios[worst]:.2f}, in {worst}"
        )


def parsed():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("globs", nargs="*", default=["*"], help="of rows; or quick, or core")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=SEEDS, help="develop on others than the default"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--docs", action="store_true", help="write the figures into benchmarks.md")
    parser.add_argument(
        "--release", action="store_true", help="measure the commit in released.json, and store that"
    )
    given = parser.parse_args()
    sets = {"quick": QUICK, "core": CORE}
    given.names = manual.matching([own for glob in given.globs for own in sets.get(glob, [glob])])
    if not given.names:
        parser.error(
            f"no row matches; the groups are {', '.join(dict.fromkeys(n.split('/')[0] for n in ROWS))}"
        )
    given.names = [name for name in given.names if not (given.release and ROWS[name].is_new)]
    if (given.docs or given.release) and (given.seeds != SEEDS or given.docs == given.release):
        parser.error("give --docs or --release, and only with the default seeds")
    return given


def main():
    given, stored = parsed(), json.loads(RELEASED.read_text(encoding="utf-8"))
    scores, released = {}, dict(stored["scores"])
    timed = [name for name in given.names if name.startswith("speed/")]
    print(f"{'row':23}over {stored['version']}; its scores are for the seeds {SEEDS}")
    needs_source = given.release or timed  # which a shallow clone lacks
    with workers.released_source(stored["commit"]) if needs_source else contextlib.nullcontext() as old:
        source = old if given.release else workers.ROOT
        # A timed row has a machine and a process to itself, and the release is timed again just before it.
        for names in ([name for name in given.names if name not in timed], *([name] for name in timed)):
            if set(names) & set(timed) and not given.release:
                released |= {name: figures for name, figures, _ in measured(names, given.seeds, old, 1)}
            for name, scores[name], seconds in measured(names, given.seeds, source, given.jobs):
                report(name, scores[name], seconds, released.get(name))
    report_core(scores, released)
    if given.docs:
        manual.PAGE.write_text(
            manual.with_scores(manual.PAGE.read_text(encoding="utf-8"), scores), encoding="utf-8"
        )
    if given.release:
        store(stored | {"scores": stored["scores"] | scores})


def store(stored):
    """A line for each row, so that a diff shows what moved."""
    rounded = {
        name: {figure: float(f"{value:.4g}") for figure, value in stored["scores"][name].items()}
        for name in ROWS
        if name in stored["scores"]
    }
    lines = ",\n".join(
        f"  {json.dumps(name)}: {json.dumps(own, ensure_ascii=False)}" for name, own in rounded.items()
    )
    head = f'"version": "{stored["version"]}", "commit": "{stored["commit"]}"'
    RELEASED.write_text(f'{{{head}, "scores": {{\n{lines}\n}}}}\n', encoding="utf-8")


if __name__ == "__main__":
    main()
