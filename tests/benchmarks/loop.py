"""The whole closed loop against stim alone; counting events; workers; start-up."""

import time

import numpy as np
import stim
import trio

from adept_actors import load_topology, open_controller
from adept_actors.actors._events import EventCounter
from adept_actors.cluster._pools import open_pool
from adept_actors.experiments._compare import compare
from adept_actors.simulation._computer import SimulatedComputer, World
from adept_actors.simulation._producer import produce
from adept_actors.simulation._samplers import probabilities, simulate
from tests.benchmarks.measuring import best_seconds, python, report

SHOTS = 6000


def window_seconds(chip, windows, pool=None):
    """After 30 windows, which start any workers."""
    computer, times = SimulatedComputer(chip, World(), 0, pool), []

    async def run():
        async with open_controller(chip) as controller:
            await produce(controller, computer, 30 + windows, lambda *_: times.append(time.perf_counter()))

    trio.run(run)
    return (times[-1] - times[29]) / windows


def closed_loop(distance, windows):
    chip = load_topology("surface", distance=distance)
    device = SimulatedComputer(chip, World(), 0).device
    template = device.experiment.template()
    chances = probabilities(device.experiment, device.strengths(np.full(len(chip.parameters), 0.2)))
    circuit = stim.Circuit(template.fill(chances))
    plain = best_seconds(
        lambda: stim.Circuit(template.fill(chances)).compile_detector_sampler().sample(SHOTS).mean(0), 9
    )
    bare = best_seconds(lambda: simulate(circuit, SHOTS, 0, circuit.num_qubits), 9)
    ours = window_seconds(chip, windows)
    report(f"d = {distance}: times as fast as a plain sampling loop", plain / ours, at_least=3)
    report(f"d = {distance}: over FlipSimulator.do alone", ours / bare, at_most=2)

    events, counter = circuit.compile_detector_sampler().sample(SHOTS, bit_packed=True), EventCounter(chip)
    counting = best_seconds(lambda: counter.count(counter.packed_events(events)), 30)
    report(
        f"d = {distance}: counting over np.bitwise_count",
        counting / best_seconds(lambda: np.bitwise_count(events), 30),
        at_most=2,
    )
    return ours


def comparison_seconds(pool):
    def run(seeds):
        compare(
            [load_topology("chain9")], World(), [None], ["adaptive"], range(seeds), (1000, 48_000), pool, int
        )

    run(2)
    return best_seconds(lambda: run(6), 1)


def main():
    closed_loop(11, 600)
    alone, large = closed_loop(25, 200), load_topology("surface", distance=25)
    with open_pool(None, None) as pool:
        serial = comparison_seconds(pool)
    for name, cluster in (("processes", None), ("Dask workers", "local")):
        with open_pool(2, cluster) as pool:
            report(f"speed-up on two {name}: one run at d = 25", alone / window_seconds(large, 200, pool))
            report(f"speed-up on two {name}: adept compare", serial / comparison_seconds(pool))
    help_code = "import sys; sys.argv[1:] = ['--help']; from adept_actors.cli._main import main; main()"
    helping, importing = (
        best_seconds(lambda c=code: python(c), 7) for code in (help_code, "import numpy, trio")
    )
    report("adept --help over importing numpy and trio", helping / importing, at_most=2)
