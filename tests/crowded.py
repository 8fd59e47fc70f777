"""Chips with many parameters on each gate, and their drifts. Shared by tests and benchmarks."""

import functools
from typing import NamedTuple

import numpy as np
import trio

from adept_actors import load_topology, open_controller
from adept_actors.experiments._trace import simulating
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._producer import produce
from adept_actors.topology._load import assemble

DRIFTS = ("detuned", "sines", "walks", "a tenth")


class Plan(NamedTuple):
    windows: int
    rounds: int
    batch: int


BATCHED, UNBATCHED = Plan(8000, 100_000, 40), Plan(4000, 48_000, 1)


@functools.cache
def chip(per_gate, distance=5, errors=None):
    """A surface code at ζ = 0.08, with so many parameters on each qubit and pair. Scales are off by up to two times.

    They depolarize their gates. With `errors="one"` each causes one hidden Pauli error; with "mixed", half cause two.
    """
    if per_gate == "lab":
        return load_topology("lab", distance=distance)
    own = {"initial": 0.0, "bounds": [-20.0, 20.0], "scale": 1.0}
    templates = [
        {"name": f"p{n}", "each": each, **own} for each in ("qubit", "pair") for n in range(per_gate)
    ]
    code, simulation = {"family": "surface", "distance": distance}, {"floor": 0.08, "scale_error": 2.0}
    made = assemble(
        {"format": 1, "code": code, "parameter": templates, "simulation": simulation}, "crowded", None
    )
    if errors is None:
        return made
    mixed = {"one": (), "mixed": made.parameters[::2]}[errors]
    truths = [{"name": "*", "error": "random"}, *({"name": p.name, "error": ["random"] * 2} for p in mixed)]
    return simulating(made, parameter=truths)


def computer(topology, drift, plan, seed, periods=1.0, *, pairs=False, excess=None):
    """Sines go through about so many periods in the run. With no `excess`, each drift about doubles ζ at its worst."""
    seconds = plan.windows * plan.rounds * topology.cycle_time_ns * 1e-9 / periods
    kind = {"sines": "sine", "a tenth": "sine", "walks": "walk"}.get(drift, "none")
    rng, names = np.random.default_rng([seed, 1]), [parameter.name for parameter in topology.parameters]
    count = len(names)
    sizes = {
        "walks": 10 ** rng.uniform(-1, 0, count),
        "a tenth": (rng.permutation(count) < count // 10) * rng.uniform(0.5, 1.5, count),
    }.get(drift, rng.uniform(0.5, 1.5, count))
    # At its worst each case doubles y, and a sine adds half as much on average.
    excess = excess or (0.43 if kind == "sine" else 0.82)
    entry = {"kind": kind}
    if kind != "none":
        entry |= {"period_s": [0.85 * seconds, 1.2 * seconds], "excess": excess}
        entry |= {"amplitude": 1, "weights": dict(zip(names, sizes.tolist()))}
    simulated = simulating(topology, drift=[entry], start_excess=excess * (drift == "detuned"))
    return ComputerCore(simulated, World(sampler="statistical", batch=plan.batch, pairs=pairs), seed)


class Result(NamedTuple):
    tuned: np.ndarray
    """The measured excess of each window."""
    frozen: np.ndarray
    left: np.ndarray
    """The exact excess of the estimates, after each 40 windows."""
    misses: np.ndarray
    """Their errors, over the uncertainties shown."""
    farthest: np.ndarray
    """How far each parameter's value ever was from its start, in scales."""
    estimates: np.ndarray
    alarms: list


def run(topology, simulated, plan, seed, **options):
    """`options` are for the controller."""
    start, scales = np.array([[p.initial, p.scale] for p in topology.parameters]).T
    device, excess, left, misses, farthest = simulated.device, [], [], [], np.zeros(len(start))

    async def loop():
        async with open_controller(topology, window_rounds=plan.rounds, seed=seed, **options) as controller:

            def keep(setting, sample):
                floor = sample.floor @ sample.samples
                excess.append([sample.counts.sum() / floor - 1, sample.frozen @ sample.samples / floor - 1])
                np.maximum(farthest, np.abs(setting.values - start) / scales, out=farthest)
                if setting.id % 40 == 39:
                    errors = controller.safe_values() - sample.optimum
                    left.append(device.experiment.zeta(device.strengths(errors)) @ sample.samples / floor - 1)
                    misses.append(errors / np.array(list(controller.uncertainties().values()), dtype=float))

            subscription = controller.subscribe(capacity=10_000, updates=False)
            await produce(controller, simulated, plan.windows, keep)
            return controller.safe_values(), subscription.poll()

    ending = trio.run(loop)
    return Result(*np.array(excess).T, np.array(left), np.array(misses), farthest, *ending)
