"""Optimizers side by side, on the same chips, drifts and seeds."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import trio

from adept_actors.analysis import logical_rate
from adept_actors.api import open_controller
from adept_actors.cluster import Pool
from adept_actors.detection import per_round
from adept_actors.messages import Setting
from adept_actors.optimizers import emulated_seconds, optimizer_named
from adept_actors.simulation import ComputerCore, Sample, World, produce
from adept_actors.store import topology_from, topology_record
from adept_actors.topology import LoadedTopology

STRETCHES = 20
"""The parts of a run that its course over time is given in."""


def one_run(
    record: dict[str, Any], world: World, optimizer: str, seed: int, windows: int, rounds: int
) -> dict[str, Any]:
    """Sums over each stretch, after the first tenth of the run."""
    chip = topology_from(record, record["name"])
    computer, skipped = ComputerCore(chip, world, seed), windows // 10
    cases, stretches = computer.logical.cases if computer.logical else (), min(STRETCHES, windows - skipped)
    sums = np.zeros((stretches, 5 + len(cases)))

    def add(_: Setting, s: Sample) -> None:
        if (window := computer.windows - 1 - skipped) >= 0:
            events = s.counts.sum(), s.floor @ s.samples, s.frozen @ s.samples
            sums[window * stretches // (windows - skipped)] += [1, s.samples.sum(), *events, *s.logical]

    async def run() -> None:
        async with open_controller(
            chip, optimizer=optimizer_named(optimizer), window_rounds=rounds, seed=seed
        ) as controller:
            await produce(controller, computer, windows, add)

    trio.run(run)
    window_s = emulated_seconds(computer.rounds / windows, chip.cycle_time_ns)
    return {
        **dict(zip(("windows", "samples", "counts", "floor", "frozen"), sums.T)),
        "logical": dict(zip(cases, sums.T[5:])),
        "rounds_per_shot": computer.logical.rounds if computer.logical else 0,
        "seconds": (skipped + np.cumsum(sums[:, 0]) - sums[:, 0] / 2) * window_s,
        "drift": "+".join(computer.optima.kinds),
    }


def compare_optimizers(
    chips: Sequence[LoadedTopology],
    world: World,
    drifts: Sequence[str | None],
    optimizers: Sequence[str],
    seeds: Sequence[int],
    size: tuple[int, int],
    pool: Pool,
    on_run: Callable[[int], None],
) -> list[dict[str, Any]]:
    """A row for each chip, drift and optimizer. `size` is a run's windows, and their rounds."""
    for optimizer in optimizers:
        optimizer_named(optimizer)  # a wrong name is refused before the first run
    cells = list(itertools.product([topology_record(chip) for chip in chips], drifts, optimizers))
    tasks = [
        (record, dataclasses.replace(world, drift=drift), optimizer, seed, *size)
        for record, drift, optimizer in cells
        for seed in seeds
    ]
    runs = []
    for run in pool.map(one_run, tasks):
        runs.append(run)
        on_run(len(runs))
    rows = []
    for number, (record, _, optimizer) in enumerate(cells):
        own = runs[number * len(seeds) :][: len(seeds)]
        row = {
            "distance": record["tables"]["code"].get("distance"),
            "drift": own[0]["drift"],
            "optimizer": optimizer,
        }
        row |= {
            "simulated": True,
            "sampler": world.sampler,
            **_excess(own),
            "seconds": own[0]["seconds"].tolist(),
        }
        if world.logical_shots:
            row["logical"] = {case: _logical(own, case, world.logical_shots) for case in own[0]["logical"]}
        rows.append(row)
    _add_suppression(rows)
    return rows


def _excess(runs: list[dict[str, Any]]) -> dict[str, Any]:
    tuned, frozen = (
        np.array([r[name].sum() / r["floor"].sum() - 1 for r in runs]) for name in ("counts", "frozen")
    )
    return {
        "excess": float(tuned.mean()),
        "excess_error": float(tuned.std(ddof=1) / np.sqrt(len(runs))) if len(runs) > 1 else None,
        "excess_frozen": float(frozen.mean()),
    }


def _logical(runs: list[dict[str, Any]], case: str, shots_per_window: int) -> dict[str, Any]:
    errors, rounds = np.array([run["logical"][case] for run in runs]), runs[0]["rounds_per_shot"]
    shots = shots_per_window * runs[0]["windows"]
    rates = errors / shots
    # Within each run, and less what counting alone would spread.
    variance = (
        rates.var(axis=1, ddof=1).mean() - np.mean(rates * (1 - rates) / shots) if len(shots) > 1 else 0
    )
    return {
        **logical_rate(int(errors.sum()), int(shots.sum()) * len(runs), rounds),
        "spread": float(np.sqrt(max(variance, 0)) / rates.mean()) if errors.any() else None,
        "over_time": [per_round(rate, rounds) for rate in rates.mean(axis=0).tolist()],
    }


def _add_suppression(rows: list[dict[str, Any]]) -> None:
    """Λ: by how much the logical error falls when the distance grows by two. From a weighted fit."""
    for row in rows:
        family = [r for r in rows if (r["drift"], r["optimizer"]) == (row["drift"], row["optimizer"])]
        for case in row.get("logical", ()):
            points = [(r["distance"], r["logical"][case]) for r in family if r["logical"][case]["errors"]]
            if len(points) > 1:
                d, rate, errors = np.array([(d, own["per_round"], own["errors"]) for d, own in points]).T
                offset = d - np.average(d, weights=errors)
                lever = errors @ offset**2
                factor = float(np.exp(-2 * (errors * offset) @ np.log(rate) / lever))
                row["logical"][case] |= {"lambda": factor, "lambda_error": 2 * factor / float(np.sqrt(lever))}
