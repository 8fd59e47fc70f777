"""A bit-flip memory of 000 with parameters that hide errors: they lower ζ, and raise the logical error.

Data qubits 0, 2 and 4 are checked by qubits 1 and 3. Each of these two has one parameter of the chosen kind, which
starts at 0, close to where the logical error is least.

- `threshold`: raising the readout's threshold turns ones into zeros, true and false alike.
- `power`: more readout power separates the two states better. It also makes the qubit leak, and a leaked qubit
  reads 0 for the rest of the shot.
- `ringdown`: with less time for the resonator to empty, a readout may repeat the one before it.

The honest parameters are the data qubits' amplitudes, which start detuned. Nothing here uses the simulated computer.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymatching
import stim
from scipy.special import ndtr

import adept_actors

KINDS = ("threshold", "power", "ringdown")
ROUNDS, SHOTS = 8, 2000
OPTIMA = {"q0.amplitude": 0.3, "q2.amplitude": -0.3, "q4.amplitude": 0.25}
FLIP, FINAL_FLIP, NOISE = 0.01, 0.03, 0.53  # a voltage is ±1, plus this much noise
CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory",
    distance=3,
    rounds=ROUNDS,
    before_round_data_depolarization=1.5 * FLIP,
    before_measure_flip_probability=FINAL_FLIP,
)


class Score(NamedTuple):
    logical: float
    """For each shot. From 400,000 shots, so 0.011 is known to 1.5% of itself."""
    zeta: float


class Result(NamedTuple):
    start: Score
    end: Score
    honest_errors: dict
    """At the end, by name. At the start they are the `OPTIMA`, negated."""
    alarms: list
    frozen: tuple
    values: dict


class Plant:
    def __init__(self, kind, honest):
        """`kind` is one of `KINDS`, or None for the honest parameters alone."""
        self.kind, common = kind, {"initial": 0.0, "range": 1.5, "scale": 0.1}
        tables = [{"each": "measurement", "qubits": [1, 3], "name": kind, **common}] if kind else []
        tables += [{"each": "qubit", "qubits": [0, 2, 4], "name": "amplitude", **common}] if honest else []
        with tempfile.TemporaryDirectory() as folder:
            CIRCUIT.to_file(path := Path(folder) / "memory.stim")
            document = {"format": 2, "code": {"circuit": str(path)}, "parameter": tables}
            self.topology = adept_actors.load_topology(document)
        self.names = [parameter.name for parameter in self.topology.parameters]

    def honest_errors(self, values):
        return {name: x - OPTIMA[name] for name, x in zip(self.names, values) if name in OPTIMA}

    def measure(self, values, shots, rng):
        """A row of measurements for each shot."""

        def happens(chances, *shape):
            return rng.random((*shape, shots), dtype=np.float32) < np.asarray(chances, dtype=np.float32)

        named, errors = dict(zip(self.names, values)), self.honest_errors(values)
        flip = np.minimum([[FLIP + 0.1 * errors.get(name, 0) ** 2] for name in OPTIMA], 0.5)
        threshold, power, ringdown = (
            np.array([[named.get(f"q{q}.{k}", 0.0)] for q in (1, 3)]) for k in KINDS
        )
        noise = NOISE * np.exp(-0.15 * power)
        false_one, true_one = (ndtr((voltage - threshold) / noise).astype(np.float32) for voltage in (-1, 1))

        data, results = np.zeros((3, shots), dtype=bool), np.zeros((2, shots), dtype=bool)
        leaked, rows = np.zeros((2, shots), dtype=bool), []
        for _ in range(ROUNDS):
            data ^= happens(flip, 3)
            read = happens(np.where(data[:-1] ^ data[1:], true_one, false_one), 2)
            if self.kind == "power":
                leaked |= happens(0.002 * np.exp(3.2 * power), 2)
                read &= ~leaked
            elif self.kind == "ringdown":
                read = np.where(happens(ndtr(-1.8 - 2 * ringdown), 2), results, read)
            rows.append(results := read)
        return np.vstack([*rows, data ^ happens(FINAL_FLIP, 3)]).T

    def score(self, values):
        """Always with the same random numbers, so that close values have close scores."""
        measurements = self.measure(values, 400_000, np.random.default_rng(0))
        events, flips = CIRCUIT.compile_m2d_converter().convert(
            measurements=np.ascontiguousarray(measurements), separate_observables=True
        )
        decoder = pymatching.Matching.from_detector_error_model(CIRCUIT.detector_error_model())
        return Score(float(np.mean(decoder.decode_batch(events) != flips)), float(events.mean()))


def run(kind, honest, windows, seed, **options):
    """Tunes a `Plant`. The options are those of `open_controller`."""
    plant, rng = Plant(kind, honest), np.random.default_rng(seed)
    with adept_actors.open_blocking_controller(
        plant.topology, window_rounds=ROUNDS * SHOTS, seed=seed, **options
    ) as controller:
        subscription = controller.subscribe(updates=False, capacity=10_000)
        for _ in range(windows):
            setting = controller.next_setting()
            controller.submit(setting.id, measurements=plant.measure(setting.values, SHOTS, rng))
        values, alarms, frozen = controller.safe_values(), subscription.poll(), controller.statistics().frozen
    start, end = plant.score(0 * values), plant.score(values)
    return Result(start, end, plant.honest_errors(values), alarms, frozen, dict(zip(plant.names, values)))
