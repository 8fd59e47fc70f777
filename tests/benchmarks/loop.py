"""The whole closed loop against stim alone; counting events; workers; start-up."""

import functools
import time

import numpy as np
import stim
import trio

from adept_actors import load_topology, open_controller
from adept_actors.cluster import open_pool
from adept_actors.detection._bits import row_counts
from adept_actors.detection._counting import EventCounter
from adept_actors.experiments._compare import Contest
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.simulation._producer import produce
from adept_actors.simulation._samplers import probabilities, simulate
from tests.benchmarks.measuring import best_seconds, python, report

SHOTS = 6000


def closed_loop(distance, blocks):
    chip = load_topology("surface", distance=distance)
    computer = ComputerCore(chip, World(), 0)
    experiment, times = computer.device.experiment, []
    template = experiment.template()
    chances = probabilities(experiment, computer.device.strengths(np.full(len(chip.parameters), 0.2)))
    circuit = stim.Circuit(template.fill(chances))

    def plain():
        stim.Circuit(template.fill(chances)).compile_detector_sampler().sample(SHOTS).mean(0)

    def bare():
        return simulate(circuit, SHOTS, 0, circuit.num_qubits)

    async def run():
        # In turns, so that all three meet the same machine.
        async with open_controller(chip) as controller:
            for _ in range(blocks):
                start = time.perf_counter()
                await produce(controller, computer, computer.windows + 20, lambda *_: None)
                times.append(
                    [(time.perf_counter() - start) / 20, best_seconds(plain, 1), best_seconds(bare, 1)]
                )

    trio.run(run)
    ours, plain_s, bare_s = np.mean(times, axis=0)
    report(f"d = {distance}: times as fast as a plain sampling loop", plain_s / ours, at_least=3)
    report(f"d = {distance}: over FlipSimulator.do alone", ours / bare_s, at_most=2)
    counter = EventCounter(chip)
    by_shot = circuit.compile_detector_sampler().sample(SHOTS, bit_packed=True)
    for layout, events, count in (
        (
            "by detector (simulation)",
            simulate(circuit, 6016, 0).get_detector_flips(bit_packed=True),
            lambda flips: row_counts(flips.view(np.uint64)),
        ),
        ("by shot (submit)", by_shot, lambda rows: counter.count(counter.packed_events(rows))),
    ):
        seconds = [best_seconds(functools.partial(f, events), 50) for f in (count, np.bitwise_count)]
        report(
            f"d = {distance}: counting events packed {layout}, over bitwise_count",
            seconds[0] / seconds[1],
            at_most=2,
        )


def comparison_seconds(pool):
    def run(seeds):
        Contest("chain9", ["adaptive"], {"seeds": seeds, "counts_only": False}, "").rows(pool, int)

    run(2)
    return best_seconds(lambda: run(6), 1)


def main():
    closed_loop(11, 50)
    closed_loop(25, 30)
    with open_pool(None, None) as pool:
        serial = comparison_seconds(pool)
    for name, cluster in (("processes", None), ("Dask workers", "local")):
        with open_pool(2, cluster) as pool:
            report(f"speed-up on two {name}: adept compare", serial / comparison_seconds(pool))
    help_code = "import sys; sys.argv[1:] = ['--help']; from adept_actors.cli._main import main; main()"
    helping, importing = (
        best_seconds(lambda c=code: python(c), 7) for code in (help_code, "import numpy, trio")
    )
    report("adept --help over importing numpy and trio", helping / importing, at_most=2)
