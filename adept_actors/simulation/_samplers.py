"""Draws a window's counts with stim."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import stim

from adept_actors._state import Stateful
from adept_actors.circuits import Instances
from adept_actors.cluster import Pool, RemoteObject
from adept_actors.detection import pair_counts, row_counts
from adept_actors.messages import Bytes, Floats, Ints
from adept_actors.simulation._experiment import Experiment
from adept_actors.simulation._random import derived_seed

# A window is cut into batches by its size alone, so that the workers, if any, do not change the result.
_BATCH_BITS = 2**23  # of detection events
_LEAST_BATCH, _MOST_BATCH = 3000, 2**15  # shots; smaller batches spend their time on reading the circuit


class Batch(NamedTuple):
    events: Ints
    """Of each detector."""
    pairs: Ints | None
    head: Bytes
    spill: Bytes
    """Of a continuous run: the first segment's first events, and those that the last passes on."""


def probabilities(experiment: Experiment, strengths: Floats) -> Floats:
    return -experiment.p_max * np.expm1(-strengths / experiment.p_max)


def simulate(circuit: stim.Circuit, shots: int, seed: int, qubits: int = 0) -> stim.FlipSimulator:
    # Detectors were shown to be deterministic when the topology was read, so randomising adds nothing.
    simulator = stim.FlipSimulator(
        batch_size=shots, num_qubits=qubits, disable_stabilizer_randomization=True, seed=seed
    )
    simulator.do(circuit)
    return simulator


class Circuits:
    """An error near a border sets off checks on both sides, so stim's work is cut by shots, and not by regions."""

    def __init__(self, experiment: Experiment, pairs: Instances | None) -> None:
        self._pairs = pairs
        self._template, self._overflow = experiment.template(), experiment.overflow
        self._qubits = experiment.code.circuit.num_qubits

    def run(self, chances: Floats, batches: Sequence[tuple[int, int]]) -> list[Batch]:
        """Each batch is its shots and its seed."""
        circuit, overflow, results = stim.Circuit(self._template.fill(chances)), self._overflow, []
        for shots, seed in batches:
            # Whole words of shots are quicker to count, and cost stim nothing more. The spare ones are blanked.
            flips = simulate(circuit, shots + -shots % 64, seed, self._qubits).get_detector_flips(
                bit_packed=True
            )
            flips.view("<u8")[:, -1] &= np.uint64(2**64 - 1 >> -shots % 64)
            head = spill = flips[:overflow, 0] & 1
            if overflow:
                spilled = np.unpackbits(flips[-overflow:], axis=1, count=shots, bitorder="little")
                spill, flips = spilled[:, -1].copy(), flips[:-overflow]
                arriving = np.pad(spilled[:, :-1], ((0, 0), (1, -shots % 64)))
                flips[:overflow] ^= np.packbits(arriving, axis=1, bitorder="little")
            rows = flips.view(np.uint64)
            events, pairs = pair_counts(rows, self._pairs, shots) if self._pairs else (row_counts(rows), None)
            results.append(Batch(events, pairs, head, spill))
        return results


@dataclass(init=False, eq=False)
class StimSampler(Stateful):
    _carry: Bytes

    def __init__(self, experiment: Experiment, pairs: Instances | None, seed: int, pool: Pool) -> None:
        self._experiment = experiment
        self._seed = seed
        self._circuits = Circuits(experiment, pairs)
        self._copies = [RemoteObject(worker, self._circuits) for worker in pool.workers()]
        self._batch = min(_MOST_BATCH, max(_LEAST_BATCH, _BATCH_BITS // len(experiment.check_of_detector)))
        self._carry = np.zeros(experiment.overflow, dtype=np.uint8)

    def sample(self, strengths: Floats, shots: int, window: int) -> tuple[Ints, Ints | None]:
        """The checks' counts, and the pairs'."""
        experiment, count = self._experiment, -(-shots // self._batch)
        chances = probabilities(experiment, strengths)
        batches = [
            ((shots + n) // count, derived_seed(self._seed, f"stim {n}", window)) for n in range(count)
        ]
        events = np.zeros(len(experiment.check_of_detector), dtype=np.int64)
        pairs = []
        for batch in self._run(chances, batches):
            pairs += [] if batch.pairs is None else [batch.pairs]
            events += batch.events
            events[: len(batch.head)] += (batch.head ^ self._carry).astype(np.int64) - batch.head
            self._carry = batch.spill
        counts = np.bincount(experiment.check_of_detector, events, len(experiment.samples))
        return counts.astype(np.int64), np.sum(pairs, axis=0) if pairs else None

    def _run(self, chances: Floats, batches: Sequence[tuple[int, int]]) -> list[Batch]:
        """Each worker takes a share of the batches, and all work at the same time."""
        shares = min(len(batches), len(self._copies))
        if shares < 2:
            return self._circuits.run(chances, batches)

        def run_share(n: int) -> list[Batch]:
            its_batches = batches[n * len(batches) // shares : (n + 1) * len(batches) // shares]
            return self._copies[n].call(Circuits.run, chances, its_batches, changes=False)

        with ThreadPoolExecutor(shares) as threads:
            return [batch for share in threads.map(run_share, range(shares)) for batch in share]
