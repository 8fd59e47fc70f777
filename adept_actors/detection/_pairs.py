"""Reweights a circuit's error model by the correlations of its detectors.

With z = 1 - 2x for an event x, and y = -ln(1 - 2p)/2, the errors that two detectors share have
y = ln(<z z'> / (<z> <z'>)) / 4, whatever else sets them off. Each edge of the matching graph changes by
as much as that differs from the model's prediction. A boundary edge gets what is left of its detector's change.
The errors, their decompositions and the coordinates stay those of the model, so correlated matching can use it too.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import stim

from adept_actors._additive import y_from_zeta, zeta_from_y
from adept_actors._state import Stateful
from adept_actors.circuits import Channel, Code, Renderer, Sparse, in_full
from adept_actors.errors import InputError
from adept_actors.messages import Bytes, Flags, Floats

_BLOCK_BITS = 2**24
_SURE_SIGMAS = 3.5  # from here on, an edge's change is believed even if no other edge has changed
_FITTING_ROUNDS = 30
_ERROR = re.compile(r"(error(?:\[[^\]]*\])?)\(([^)]*)\)(.*)")


def graphlike_model(circuit: stim.Circuit, origin: str) -> stim.DetectorErrorModel:
    try:
        return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    except ValueError:
        raise InputError(
            f"{origin}: has errors that do not split into pairs of detectors, so it has no matching graph."
        ) from None


def edges_of(model: stim.DetectorErrorModel) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], float]]:
    """Each part of each error: its detectors, the observables that it flips, and the error's probability."""
    for error in model.flattened():
        for part in error.target_groups() if error.type == "error" else ():
            ends, observables = _flipped(part)
            yield ends, observables, error.args_copy()[0]


def _flipped(targets: list[stim.DemTarget]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The detectors and the observables that are named an odd number of times."""
    detectors, observables = set[int](), set[int]()
    for target in targets:
        (detectors if target.is_relative_detector_id() else observables).symmetric_difference_update(
            [target.val]
        )
    return tuple(sorted(detectors)), tuple(sorted(observables))


def with_some_noise(code: Code, *, always: bool = False) -> tuple[stim.Circuit, bool]:
    """The circuit, with a little noise everywhere if it has none; and whether it is left with just its own."""
    code.refuse_if_large(in_full)
    try:
        if not always and code.circuit.detector_error_model(approximate_disjoint_errors=True).num_errors:
            return code.circuit, True
    except ValueError as error:
        raise code.explain(error, code.program.block, in_full) from None
    channels = [Channel(site, "any") for site in range(len(code.program.sites))]
    renderer = Renderer(code.program, channels, lambda *_: "(0.005)", own_noise=True, observables=True)
    return stim.Circuit(renderer.text(code.program.block, in_full)), False


@dataclass(init=False, eq=False)
class PairEstimator(Stateful):
    _shots: float
    _singles: Floats
    _both: Floats

    def __init__(self, model: stim.DetectorErrorModel, memory_shots: float = math.inf) -> None:
        """`model` gives the graph, and the values to fall back on. Older shots fade, by e in `memory_shots`."""
        lines = str(model.flattened()).splitlines()
        self._declarations = [line for line in lines if not line.startswith("error")]
        self._errors = [_ERROR.fullmatch(line).groups() for line in lines if line.startswith("error")]  # type: ignore[union-attr]
        self._y = y_from_zeta(np.array([float(chance) for _, chance, _ in self._errors]))
        edges: dict[tuple[int, ...], int] = {}
        parts, fired = [], []
        for number, (*_, targets) in enumerate(self._errors):
            for part in targets.split("^"):
                if ends := tuple(sorted(int(word[1:]) for word in part.split() if word[0] == "D")):
                    parts.append((edges.setdefault(ends, len(edges)), number))
                    fired += [(detector, number) for detector in ends]
        self._parts, fires = (
            _table(parts, len(edges), len(self._y)),
            _table(fired, model.num_detectors, len(self._y)),
        )
        fires.data %= 2
        self._first, self._second = (
            np.array([(ends[0], ends[-1]) for ends in edges], dtype=int).reshape(-1, 2).T
        )
        self._predicted = fires @ self._y, fires[self._first].multiply(fires[self._second]) @ self._y
        self._memory = memory_shots
        self._shots, self._singles, self._both = 0.0, np.zeros(model.num_detectors), np.zeros(len(edges))

    def add(self, events: Bytes) -> None:
        """Packed rows, one for each shot."""
        step = max(64, _BLOCK_BITS // max(len(self._singles), len(self._both) // 8))
        for start in range(0, len(events), step):
            bits = np.unpackbits(
                events[start : start + step], axis=1, count=len(self._singles), bitorder="little"
            )
            by_detector, kept = np.packbits(bits.T, axis=1).copy(), math.exp(-len(bits) / self._memory)
            both = by_detector[self._first] & by_detector[self._second]
            self._both = kept * self._both + np.bitwise_count(both).sum(axis=1)
            self._singles = kept * self._singles + np.bitwise_count(by_detector).sum(axis=1)
            self._shots = kept * self._shots + len(bits)

    def model(self) -> stim.DetectorErrorModel:
        y, parts = self._y, self._parts
        if self._shots:
            # Iterative proportional fitting: an error of several edges follows the geometric mean of their changes.
            wanted, counts = self._estimated(), np.maximum(parts.sum(axis=0), 1)
            for _ in range(_FITTING_ROUNDS):
                y = y * np.exp(parts.T @ np.log(wanted / (parts @ y)) / counts)
        chances = np.minimum(zeta_from_y(y), 0.499).tolist()
        errors = (
            f"{head}({chance:.6g}){targets}" for (head, _, targets), chance in zip(self._errors, chances)
        )
        return stim.DetectorErrorModel("\n".join([*errors, *self._declarations]))

    def _estimated(self) -> Floats:
        a, b, shots, prior = self._first, self._second, self._shots, self._parts @ self._y
        rate, both, inner = self._singles / shots, self._both / shots, a != b
        own = y_from_zeta(rate)
        joint = y_from_zeta(rate[a] + rate[b] - 2 * both)  # of the parity of the two detectors

        def at_detectors(values: Floats) -> Floats:
            return np.bincount(np.append(a[inner], b[inner]), np.tile(values[inner], 2), len(own)).astype(
                float
            )

        def believed(change: Floats, variance: Floats, which: Flags) -> Floats:
            """The change is shrunk by how little such edges have really spread (Efron and Morris, 1973)."""
            weights = which * prior**2 / variance
            spread = max(float(weights @ (np.minimum(change**2 / variance, _SURE_SIGMAS**2) - 1)), 0) / (
                weights @ weights + 1e-30
            )
            trust = np.maximum(
                1 - 1 / (1 + spread * weights), 1 - _SURE_SIGMAS**2 * variance / (change**2 + 1e-300)
            )
            return np.asarray(which * np.maximum(trust * change, -0.95 * prior))

        of_detectors, of_edges = self._predicted
        variance = (np.maximum(both, of_edges) + 1 / shots) / shots * np.exp(4 * joint)
        shared = believed((own[a] + own[b] - joint) / 2 - of_edges, variance, inner)
        left = (own - of_detectors - at_detectors(shared))[a]
        doubt = at_detectors(variance * (shared != 0)) + (rate + 1 / shots) / shots * np.exp(4 * own)
        return np.asarray(prior + shared + believed(left, doubt[a], ~inner))


def _table(entries: list[tuple[int, int]], rows: int, columns: int) -> Sparse:
    places = np.array(entries, dtype=np.int64).reshape(-1, 2).T
    return Sparse((np.ones(len(entries)), tuple(places)), shape=(rows, columns))
