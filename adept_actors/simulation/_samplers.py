"""Draws a window's counts."""

import numpy as np
import stim

from adept_actors._state import Stateful
from adept_actors.messages import Bytes, Floats, Ints
from adept_actors.simulation._experiment import Experiment
from adept_actors.simulation._random import derived_seed

_BATCH_BITS = 2**29  # of detection events; stim keeps a batch's whole history in memory


def probabilities(experiment: Experiment, strengths: Floats) -> Floats:
    return -experiment.p_max * np.expm1(-strengths / experiment.p_max)


def simulate(circuit: stim.Circuit, shots: int, seed: int) -> stim.FlipSimulator:
    # Detectors were shown to be deterministic when the topology was read, so randomising adds nothing.
    simulator = stim.FlipSimulator(
        batch_size=shots, num_qubits=circuit.num_qubits, disable_stabilizer_randomization=True, seed=seed
    )
    simulator.do(circuit)
    return simulator


class StimSampler(Stateful):
    _SAVED = ("_carry",)

    def __init__(self, experiment: Experiment, seed: int) -> None:
        self._experiment = experiment
        self._seed = seed
        self._template = experiment.template()
        self._batch = min(2**16, max(256, _BATCH_BITS // len(experiment.check_of_detector)))
        self._carry: Bytes = np.zeros(experiment.overflow, dtype=np.uint8)

    def sample(self, strengths: Floats, shots: int, window: int) -> Ints:
        experiment = self._experiment
        circuit = stim.Circuit(self._template.fill(probabilities(experiment, strengths)))
        events = np.zeros(len(experiment.check_of_detector))
        for start in range(0, shots, self._batch):
            size = min(self._batch, shots - start)
            simulator = simulate(circuit, size, derived_seed(self._seed, f"stim {start}", window))
            flips = simulator.get_detector_flips(bit_packed=True)
            if experiment.overflow:
                flips = self._join_segments(flips, size)
            events += np.bitwise_count(flips).sum(axis=1, dtype=np.uint32)
        return np.bincount(experiment.check_of_detector, events, len(experiment.samples)).astype(np.int64)

    def _join_segments(self, flips: Bytes, segments: int) -> Bytes:
        overflow = self._experiment.overflow
        spilled = np.unpackbits(flips[-overflow:], axis=1, count=segments, bitorder="little")
        arriving = np.column_stack([self._carry, spilled[:, :-1]])
        self._carry = spilled[:, -1].copy()
        flips[:overflow] ^= np.packbits(arriving, axis=1, bitorder="little")
        return flips[:-overflow]
