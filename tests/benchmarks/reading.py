"""Whether reading and counting stay linear: the time for ten times the data, over the time for the usual amount."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import stim

from adept_actors import load_topology
from adept_actors.analysis import RecordedExperiment
from adept_actors.detection import EventCounter
from tests.benchmarks.measuring import best_seconds, report

ROUNDS, SHOTS, RECORD_SHOTS = 10, 4800, 50_000


def sampled(rounds, shots):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=rounds, after_clifford_depolarization=0.005
    )
    return load_topology(circuit), circuit.compile_sampler(seed=0).sample(shots).astype(np.uint8)


def strings(bits, separator=""):
    return [separator.join(row.tobytes().decode()) for row in bits + ord("0")]


def leaky(bits):
    return np.where(np.random.default_rng(0).random(bits.shape) < 0.01, 2, bits)


def seconds_to_count(form, rounds, shots):
    chip, bits = sampled(rounds, shots)
    counter, given = EventCounter(chip), form(bits)
    return best_seconds(lambda: counter.count_all(counter.converted(given, None)[0]), 5)


def seconds_to_read(ending, rounds, shots):
    chip, bits = sampled(rounds, shots)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"shots.{ending}")
        if ending == "npy":
            np.save(path, bits)
        else:
            path.write_text("\n".join(strings(bits, ",")))
        record, counter = RecordedExperiment(chip.code, path, measurements=True), EventCounter(chip)
        return best_seconds(lambda: [counter.count(events) for events, _ in record.batches()], 2)


def main():
    forms = {"packed": partial(np.packbits, axis=1, bitorder="little"), "strings": strings, "leakage": leaky}
    cases = [(f"submit, {name}", partial(seconds_to_count, form), SHOTS) for name, form in forms.items()]
    cases += [
        (f"replay, {ending}", partial(seconds_to_read, ending), RECORD_SHOTS) for ending in ("npy", "csv")
    ]
    for name, seconds, shots in cases:
        usual = seconds(ROUNDS, shots)
        report(
            f"{name}: ten times the shots, over the usual", seconds(ROUNDS, 10 * shots) / usual, at_most=15
        )
        report(
            f"{name}: ten times the rounds, over the usual", seconds(10 * ROUNDS, shots) / usual, at_most=15
        )
