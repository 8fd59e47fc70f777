"""Will tuning pay? The real controller runs on the statistical sampler, and is scored on exact rates.

The work is set by the chip's size, never by a clock, so that a forecast can be repeated.
"""

import dataclasses
import math
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple

import numpy as np
import trio

from adept_actors.api import Controller, open_controller
from adept_actors.experiments._scenario import Scenario
from adept_actors.messages import Floats, Setting
from adept_actors.simulation import ComputerCore, Sample, World, produce
from adept_actors.store import trace_coverage
from adept_actors.topology import LoadedTopology

_WORK = 2_400_000  # windows × (parameters + overhead) at the given window length; about ten seconds
_OVERHEAD = 600  # of a window, in parameters
_LEAST_WINDOWS, _MOST_WINDOWS = 200, 2400
_FACTORS = (0.25, 4, 16)  # the other window lengths that are tried
_CLEARLY_BETTER = 0.9
_STRETCH, _PROBES_SEEN_EVERY = 50, 7  # windows
_RIVAL_STEPS, _RIVAL_INTERVALS, _MOST_RIVAL_STEPS = 32, 12, 10_000
_POINTS = 100  # of a course, as it is reported


class Course(NamedTuple):
    """Arrays of the excess in each window, as means over the seeds."""

    rounds: int
    window_s: float
    """By the wall clock, with its share of an upload."""
    tuned: Floats
    frozen: Floats
    probing: Floats
    trace_s: float
    """The length of the measured trace, or 0."""

    @property
    def seconds(self) -> float:
        return len(self.tuned) * self.window_s

    def means_until(self, seconds: float) -> tuple[float, float]:
        """Tuned and frozen, in the second half of that time, so that the start counts for little."""
        windows = min(max(round(seconds / self.window_s), 1), len(self.tuned))
        half = slice(windows // 2, windows)
        return float(self.tuned[half].mean()), float(self.frozen[half].mean())

    def payback(self) -> int | None:
        """The window from which the sum of the excess stays below a frozen chip's.

        Past the end, the lead of the last quarter is taken to go on.
        """
        balance = np.cumsum(self.frozen - self.tuned)
        if balance[-1] > 0:
            return int(np.flatnonzero(np.append(0, balance) <= 0)[-1]) + 1
        lead = _late(self.frozen) - _late(self.tuned)
        return len(balance) + math.ceil(-balance[-1] / lead) if lead > 0.05 * _late(self.tuned) else None


def forecast(scenario: Scenario) -> dict[str, Any]:
    """What `adept plan TOPOLOGY --json` prints."""
    chip, world, rounds, assumed = scenario.settled()
    intervals, world = world.recalibrate_s, dataclasses.replace(world, recalibrate_s=())
    affordable = _WORK // (len(chip.parameters) + _OVERHEAD)
    windows = scenario.windows or max(min(affordable, _MOST_WINDOWS), _LEAST_WINDOWS, 4 * world.batch)
    seeds = range(
        scenario.seed, scenario.seed + (scenario.seeds or max(affordable // max(windows, _MOST_WINDOWS), 1))
    )
    course = _course(chip, world, scenario, seeds, rounds, windows)
    # The other window lengths run for the same time at most, and for half as many windows at most.
    others = [
        _course(chip, world, scenario, seeds, max(round(rounds * factor), 1), windows / 2, course.seconds)
        for factor in _FACTORS
    ]
    lengths = sorted(
        (_beside(each, course) for each in [course, *others]), key=lambda length: length["window_rounds"]
    )
    best = min(lengths, key=lambda length: length["excess_ratio"])
    payback = course.payback()
    return {
        "topology": chip.name,
        "simulated": True,
        "window_rounds": rounds,
        "batch": world.batch,
        "upload_s": world.upload_s,
        "windows": windows,
        "seconds": course.seconds,
        **trace_coverage(course.seconds, course.trace_s),
        "seeds": list(seeds),
        "assumptions": assumed,
        "start_excess": float(course.frozen[0]),
        "worst_probing_excess": _worst(course.probing),
        "worst_loss": max(_worst(course.tuned - course.frozen), 0),
        "payback_windows": payback,
        "payback_seconds": payback and payback * course.window_s,
        "settled_excess": _late(course.tuned),
        "frozen_excess": _late(course.frozen),
        "recalibrated": [
            {"every_s": interval, "excess": _recalibrated(chip, world, course, interval, seeds[0])}
            for interval in intervals
        ],
        "best_window_rounds": best["window_rounds"] if best["excess_ratio"] < _CLEARLY_BETTER else rounds,
        "window_lengths": lengths,
        "advice": [] if payback else _advice(scenario, course, lengths),
        "course": {
            name: [float(each.mean()) for each in np.array_split(series, min(_POINTS, windows))]
            for name, series in {
                "seconds": (np.arange(windows) + 0.5) * course.window_s,
                "tuned": course.tuned,
                "frozen": course.frozen,
            }.items()
        },
    }


def _recalibrated(chip: LoadedTopology, world: World, course: Course, interval_s: float, seed: int) -> float:
    """The mean excess over the measured trace, or else between recalibrations in the long run.

    It needs no controller, so a few long windows span the interval.
    """
    step_s, steps = interval_s / _RIVAL_STEPS, _RIVAL_STEPS * _RIVAL_INTERVALS
    if course.trace_s:
        steps = int(np.clip(course.trace_s / step_s, steps, _MOST_RIVAL_STEPS))
        step_s = course.trace_s / steps
    stretch = step_s / course.window_s
    upload_s, rounds = stretch * world.upload_s / world.batch, int(np.clip(stretch * course.rounds, 1, 2**40))
    slowed = dataclasses.replace(world, batch=1, upload_s=upload_s, recalibrate_s=[interval_s], pairs=False)
    computer, values = ComputerCore(chip, slowed, seed), np.array([each.initial for each in chip.parameters])
    samples = (computer.run(values, rounds, computer.next_circuit) for _ in range(steps))
    events = np.array([(sample.recalibrated[0], sample.floor @ sample.samples) for sample in samples])
    # The first interval begins at the chip's starting values, which a trace's run does too.
    rival, floor = events[0 if course.trace_s else _RIVAL_STEPS :].sum(axis=0)
    return float(rival / floor - 1)


def _course(
    chip: LoadedTopology,
    world: World,
    scenario: Scenario,
    seeds: range,
    rounds: int,
    most_windows: float,
    most_s: float = math.inf,
) -> Course:
    options = {"probe_budget": scenario.probe_budget} if scenario.probe_budget else {}
    runs = []
    for seed in seeds:
        computer = ComputerCore(chip, world, seed)
        window_s = computer.window_s(rounds, by_wall_clock=True)
        windows = max(round(min(most_windows, most_s / window_s)), 1)
        opening = open_controller(chip, window_rounds=rounds, seed=seed, optimizer_options=options)
        runs.append(trio.run(_excess_in_each_window, opening, computer, windows))
    tuned, frozen, probing = np.mean(runs, axis=0)
    return Course(rounds, window_s, tuned, frozen, probing, computer.optima.trace_s)


async def _excess_in_each_window(
    opening: AbstractAsyncContextManager[Controller], computer: ComputerCore, windows: int
) -> Floats:
    """Three rows: of the tuned chip, of the frozen one, and what the probes alone add."""
    tuned, frozen, probing = excess = np.zeros((3, windows))
    async with opening as controller:
        estimates = controller.safe_values()

        def add(setting: Setting, sample: Sample) -> None:
            assert sample.exact is not None
            window, weights = computer.windows - 1, sample.samples / (sample.floor @ sample.samples)
            tuned[window], frozen[window] = sample.exact @ weights - 1, sample.frozen @ weights - 1
            if window % _PROBES_SEEN_EVERY == 0:
                unprobed = computer.zeta_at(estimates, sample.optimum, setting.circuit)
                probing[window : window + _PROBES_SEEN_EVERY] = (sample.exact - unprobed) @ weights

        async def note_estimates() -> None:
            nonlocal estimates
            estimates = controller.safe_values()

        await produce(controller, computer, windows, add, on_rest=note_estimates)
    return excess


def _late(series: Floats) -> float:
    return float(series[3 * len(series) // 4 :].mean())


def _worst(series: Floats) -> float:
    length = min(_STRETCH, len(series))
    return float(np.convolve(series, np.ones(length) / length, "valid").max())


def _beside(course: Course, given: Course) -> dict[str, Any]:
    """Two window lengths are compared over the same time by the wall clock, allowing for their different drifts."""
    seconds, payback = course.seconds, course.payback()
    (tuned, frozen), (given_tuned, given_frozen) = course.means_until(seconds), given.means_until(seconds)
    return {
        "window_rounds": course.rounds,
        "excess_ratio": max(tuned + (given_frozen - frozen), 0) / max(given_tuned, 1e-12),
        "over_seconds": seconds,
        "payback_seconds": payback and payback * course.window_s,
    }


def _advice(scenario: Scenario, course: Course, lengths: list[dict[str, Any]]) -> list[str]:
    advice = [f"It would pay on a chip whose untuned excess is well above {_late(course.tuned):.2%}."]
    if paying := [length for length in lengths if length["payback_seconds"]]:
        best = min(paying, key=lambda length: length["payback_seconds"])
        advice.append(f"It pays with windows of {best['window_rounds']:,} rounds.")
    if _late(course.probing) > _late(course.tuned) - _late(course.frozen):
        advice.append(
            "The probes cost more than the estimates lose. A smaller --probe-budget would lower that cost."
        )
    if scenario.counts_only:
        advice.append("Raw events would tell more than counts do, at the same cost.")
    return advice
