"""Optimizers side by side, on the same chips, drifts and seeds."""

import dataclasses
import importlib.metadata
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import trio

from adept_actors._checked import whole_number
from adept_actors.analysis import logical_rate
from adept_actors.api import open_controller
from adept_actors.cluster import Pool, open_pool
from adept_actors.detection import per_round
from adept_actors.errors import InputError
from adept_actors.experiments._job import Goal
from adept_actors.experiments._options import Options, Source, refuse_unknown
from adept_actors.experiments._rivals import Entry, Rival, rivals_of
from adept_actors.experiments._threads import on_own_thread
from adept_actors.messages import Alarm, Setting
from adept_actors.optimizers import optimizer_named
from adept_actors.simulation import ComputerCore, Sample, World, produce
from adept_actors.store import topology_from, topology_record, trace_coverage

Row = dict[str, Any]
Sums = dict[str | float, Any]
"""Of one run. The events of a recalibrated rival are under its interval."""

STRETCHES = 20
"""The parts of a run that its course over time is given in."""
_USUAL_WINDOWS = 1000
_OPTIONS = (
    "windows", "duration", "window_rounds", "seed", "distance", "tune", "drift", "drift_csv", "detune", "continuous",
    "batch", "circuit", "sampler", "probe_fraction", "probe_budget", "max_probe_excess", "logical", "logical_shots",
    "decoder", "steer_decoder", "workers", "cluster", "upload_time", "recalibrate_every",
)  # fmt: skip


def compare(
    topology: Source = "chain9",
    optimizers: Sequence[Entry] | Mapping[str, Entry] | None = None,
    *,
    seeds: int | Sequence[int] = 5,
    counts_only: bool = False,
    **options: Any,
) -> list[dict[str, Any]]:
    """Runs optimizers on the same simulated drifts, and returns what `adept compare --json` prints.

    That is a dict for each distance, drift and optimizer. If an optimizer crashed, its `excess` is None, and `crashed`
    says why. The other options are those of `adept compare`, written with underscores. `drift` and `distance` may be
    lists.

    Args:
        topology: A `Topology`, a path, a shipped name or a dict.
        optimizers: A list, or a dict by label. Each is a name, a class, or a pair of one of those and a dict of its
            options. By default, the adaptive one and the paper's two.
        seeds: The seeds of the runs; or how many, counted from `seed`.
        counts_only: True withholds the signals of pairs of detectors, which only the adaptive optimizer reads.
    """
    refuse_unknown(options, _OPTIONS, "compare")
    given = {"seeds": seeds, "counts_only": counts_only, **options}
    words = [repr(topology), repr(optimizers), *(f"{name}={value!r}" for name, value in given.items())]
    contest = Contest(topology, optimizers, given, f"adept_actors.compare({', '.join(words)})")

    def carry_out(stop: Callable[[], bool]) -> list[Row]:
        with open_pool(options.get("workers"), options.get("cluster"), stop) as pool:
            return contest.rows(pool, lambda _: None, stop)

    return on_own_thread(carry_out)


class Contest:
    """What `compare` and `adept compare` both carry out. All input is checked before the first run."""

    def __init__(
        self,
        topology: Source,
        optimizers: Sequence[Entry] | Mapping[str, Entry] | None,
        given: Mapping[str, Any],
        command: str,
    ) -> None:
        options = Options.among({**given, "distance": None, "drift": None})
        distances, self._drifts = (_listed(given.get(name)) for name in ("distance", "drift"))
        for drift in self._drifts:
            dataclasses.replace(options, drift=drift)  # which checks it
        self.chips = [
            dataclasses.replace(options, distance=distance).chip(topology)
            for distance in sorted(distances, key=lambda d: d or 0)
        ]
        self._options = options = options.on(self.chips[0])
        self._rivals = rivals_of(optimizers, options.controller()["optimizer_options"])
        seeds = given["seeds"]
        if not isinstance(seeds, Sequence) or not seeds:
            seeds = range(options.seed, options.seed + whole_number(seeds, "seeds", 1, 10_000))
        self.seeds = [whole_number(seed, "a seed", 0, 2**61) for seed in seeds]
        self._world, self._command = options.world(), command
        goal = options.goal() or Goal(_USUAL_WINDOWS)
        self.windows = goal.windows or self._windows_in(goal.seconds or 0)
        self.run_count = len(self.chips) * len(self._drifts) * len(self._rivals) * len(self.seeds)

    def _windows_in(self, seconds: float) -> int:
        """On the first chip. All have as many, so that they can be compared row by row."""
        computer = ComputerCore(self.chips[0], dataclasses.replace(self._world, drift=self._drifts[0]), 0)
        return math.ceil(seconds / computer.window_s(self._options.controller()["window_rounds"]))

    def rows(
        self, pool: Pool, on_run: Callable[[int], None], stop: Callable[[], bool] = lambda: False
    ) -> list[Row]:
        options, world = self._options, self._world
        rounds = options.controller()["window_rounds"]
        cells = list(itertools.product(map(topology_record, self.chips), self._drifts, self._rivals))
        tasks = [
            (record, dataclasses.replace(world, drift=drift), rival, seed, self.windows, rounds)
            for record, drift, rival in cells
            for seed in self.seeds
        ]
        runs = []
        for run in pool.map(one_run, tasks):
            if stop():
                return []
            runs.append(run)
            on_run(len(runs))
        count = len(self.seeds)
        rows = [
            self._row(record, rival, runs[n * count :][:count]) for n, (record, _, rival) in enumerate(cells)
        ]
        _add_suppression([row for row in rows if not row["crashed"]])
        return rows

    def _row(self, record: dict[str, Any], rival: Rival, runs: list[Sums]) -> Row:
        each = [
            {
                "seed": seed,
                "excess": None if run["crashed"] else _excess(run, "counts"),
                "excess_frozen": _excess(run, "frozen"),
                "alarms": run["alarms"],
                "crashed": run["crashed"],
            }
            for seed, run in zip(self.seeds, runs)
        ]
        crashed, world = next((run["crashed"] for run in runs if run["crashed"]), None), self._world
        tuned = np.array([_excess(run, "counts") for run in runs])
        row = {
            "distance": record["tables"]["code"].get("distance"),
            "drift": runs[0]["drift"],
            "optimizer": rival.label,
            "options": {
                name: option if isinstance(option, str | int | float) else repr(option)
                for name, option in rival.options.items()
            },
            "simulated": True,
            "sampler": world.sampler,
            "crashed": crashed,
            "excess": None if crashed else float(tuned.mean()),
            "excess_error": None
            if crashed or len(runs) < 2
            else float(tuned.std(ddof=1) / np.sqrt(len(runs))),
            "excess_frozen": float(np.mean([of_seed["excess_frozen"] for of_seed in each])),
            "recalibrated": [
                {
                    "every_s": interval,
                    "excess": float(np.mean([_excess(run, interval) for run in runs])),
                    "excess_over_time": _course(runs, interval),
                }
                for interval in world.recalibrate_s
            ],
            **runs[0]["coverage"],
            "clock": runs[0]["clock"],
            "seconds": runs[0]["seconds"].tolist(),
            "excess_over_time": None if crashed else _course(runs, "counts"),
            "excess_frozen_over_time": _course(runs, "frozen"),
            "seeds": self.seeds,
            "runs": each,
            "version": importlib.metadata.version("adept-actors"),
            "command": self._command,
        }
        if world.logical_shots and not crashed:
            row["logical"] = {case: _logical(runs, case, world.logical_shots) for case in runs[0]["logical"]}
            for of_seed, run in zip(each, runs):
                of_seed["logical_errors"] = {
                    case: int(errors.sum()) for case, errors in run["logical"].items()
                }
        return row


def _listed(given: Any) -> list[Any]:
    return list(dict.fromkeys(given if isinstance(given, list | tuple | range) else [given])) or [None]


def one_run(record: dict[str, Any], world: World, rival: Rival, seed: int, windows: int, rounds: int) -> Sums:
    """Sums over each stretch, after the first tenth of the run. After a crash, the drift goes on without tuning."""
    chip = topology_from(record, record["name"])
    computer, skipped = ComputerCore(chip, world, seed), windows // 10
    cases, stretches = computer.logical.cases if computer.logical else (), min(STRETCHES, windows - skipped)
    names: list[str | float] = [
        "windows",
        "seconds",
        "samples",
        "counts",
        "floor",
        "frozen",
        *world.recalibrate_s,
    ]
    sums, alarms, crashes = np.zeros((stretches, len(names) + len(cases))), dict[str, int](), list[str]()

    def add(_: Setting | None, sample: Sample) -> None:
        if (window := computer.windows - 1 - skipped) >= 0:
            seconds = computer.wall_s if computer.drifts_by_wall_clock else computer.seconds
            stretch = window * stretches // (windows - skipped)
            sums[stretch] += [1, seconds, *sample.totals(), *sample.recalibrated, *sample.logical]

    async def run() -> None:
        options: dict[str, Any] = {"optimizer_options": rival.options, "window_rounds": rounds, "seed": seed}
        async with open_controller(chip, optimizer=optimizer_named(rival.optimizer), **options) as controller:
            notices = controller.subscribe(updates=False)

            def has_crashed() -> bool:
                faults = (
                    each
                    for each in notices.poll()
                    if isinstance(each, Alarm) and each.kind in ("crash", "frozen", "hung")
                )
                crashes.extend(f"setting {fault.setting_id:,}: {fault.message}" for fault in faults)
                return bool(crashes)

            await produce(controller, computer, windows, add, has_crashed)
            has_crashed()
            alarms.update(controller.statistics().alarms)

    try:
        trio.run(run)
    except Exception as error:
        if computer.windows or isinstance(error, InputError):
            raise
        crashes.append(f"it cannot be made: {type(error).__name__}: {error!s:.200}")
    initial = np.array([parameter.initial for parameter in chip.parameters])
    while computer.windows < windows:
        add(None, computer.run(initial, rounds, computer.next_circuit))
    return {
        **dict(zip(names, sums.T)),
        "logical": dict(zip(cases, sums.T[len(names) :])),
        "rounds_per_shot": computer.logical.rounds if computer.logical else 0,
        "observables": chip.code.circuit.num_observables if chip.code else 0,
        "seconds": sums[:, 1] / sums[:, 0],
        "clock": "wall" if computer.drifts_by_wall_clock else "device",
        "drift": "+".join(computer.optima.kinds),
        "coverage": trace_coverage(computer.wall_s, computer.optima.trace_s),
        "alarms": alarms,
        "crashed": crashes[0] if crashes else None,
    }


def _course(runs: list[Sums], events: str | float) -> list[float]:
    return [float(x) for x in np.mean([run[events] / run["floor"] - 1 for run in runs], axis=0)]


def _excess(run: Sums, events: str | float) -> float:
    return float(run[events].sum() / run["floor"].sum() - 1)


def _logical(runs: list[Sums], case: str, shots_per_window: int) -> dict[str, Any]:
    errors, rounds = np.array([run["logical"][case] for run in runs]), runs[0]["rounds_per_shot"]
    shots, observables = shots_per_window * runs[0]["windows"], runs[0]["observables"]
    rates = errors / shots
    # Within each run, and less what counting alone would spread.
    variance = (
        rates.var(axis=1, ddof=1).mean() - np.mean(rates * (1 - rates) / shots) if len(shots) > 1 else 0
    )
    return {
        **logical_rate(int(errors.sum()), int(shots.sum()) * len(runs), rounds, observables),
        "spread": float(np.sqrt(max(variance, 0)) / rates.mean()) if errors.any() else None,
        "over_time": [per_round(rate, rounds, observables) for rate in rates.mean(axis=0).tolist()],
    }


def _add_suppression(rows: list[dict[str, Any]]) -> None:
    """Λ: by how much the logical error falls when the distance grows by two. From a weighted fit."""
    for row in rows:
        family = [r for r in rows if (r["drift"], r["optimizer"]) == (row["drift"], row["optimizer"])]
        for case in row.get("logical", ()):
            points = [(r["distance"], r["logical"][case]) for r in family if r["logical"][case]["errors"]]
            if len(points) > 1:
                d, rate, errors = np.array([(d, each["per_round"], each["errors"]) for d, each in points]).T
                offset = d - np.average(d, weights=errors)
                lever = errors @ offset**2
                factor = float(np.exp(-2 * (errors * offset) @ np.log(rate) / lever))
                row["logical"][case] |= {"lambda": factor, "lambda_error": 2 * factor / float(np.sqrt(lever))}
