"""Names the qubit or the pair that would explain a change of ζ.

If the errors of one place grow, y rises on the checks in proportions that the circuit fixes: its *signature*. Each
signature is fitted to the change by least squares, and the places are ranked by what their best one leaves over.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adept_actors._additive import contrast, y_from_zeta
from adept_actors.circuits import Channel, Code, Sparse
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Flags, Floats, Ints
from adept_actors.topology import LoadedTopology

_SCATTER = 1.5  # of real counts, over binomial ones
_SIGNATURE_ERROR = 0.04  # a share of the largest change: no chip has just the errors that are assumed here
_UNUSUAL = 2.0  # the χ² that counts against errors of only one kind
_AS_LIKELY, _MOST_LISTED = 8.0, 8  # a difference of χ²; names
_LEAST_EXPLAINED = 0.5  # of the change nearby
_CHIP_WIDE = 0.3  # the change of the median other check, as a share of that of the alarm's
_MOST_DEAD = 4  # checks, for one suspect
_MOST_ANALYSED = 130  # checks; on a larger chip, to analyse the circuit would hold up the next setting


class Change(NamedTuple):
    """Vectors of checks."""

    before: Floats
    after: Floats
    samples: Floats
    """As many as would give one mean ζ the error that the difference has."""


class Signatures(NamedTuple):
    matrix: Sparse
    """Signatures by checks."""
    by_check: Sparse
    """Its transpose."""
    source: Callable[[int], tuple[tuple[int, ...], float]]
    """A signature's place, and the χ² that counts against it."""


class Suspects:
    def __init__(self, topology: LoadedTopology) -> None:
        self._topology = topology

    def of_change(self, alarm: Alarm, change: Change) -> Alarm:
        """The alarm, with its suspects."""
        alarmed, zeta = self._flags(alarm), np.clip(change.before, 0, 0.45)
        rise = y_from_zeta(np.maximum(change.after, 0)) - y_from_zeta(zeta)
        rise *= np.sign(rise @ alarmed)
        variance = _SCATTER * (zeta * (1 - zeta) + 1 / change.samples) / change.samples / contrast(zeta) ** 2
        if not alarmed.any() or (alarm.kind == "burst" and alarmed.mean() > 0.75):
            return dataclasses.replace(alarm, suspects=())
        return self._ranked(alarm, alarmed, rise, variance + (_SIGNATURE_ERROR * rise[alarmed].max()) ** 2)

    def of_dead(self, alarm: Alarm) -> Alarm:
        alarmed = self._flags(alarm)
        few = 0 < alarmed.sum() <= min(_MOST_DEAD, len(alarmed) - 1)
        return (
            self._ranked(
                alarm, alarmed, alarmed.astype(np.float64), np.full(len(alarmed), _SIGNATURE_ERROR**2)
            )
            if few
            else alarm
        )

    def _ranked(self, alarm: Alarm, alarmed: Flags, rise: Floats, variance: Floats) -> Alarm:
        if (signatures := self._signatures) is None:
            return alarm
        # Only the neighbourhood is looked at, since a large chip may raise thousands of alarms.
        near = np.unique(signatures.by_check[np.flatnonzero(alarmed)].indices)
        if not len(near):
            return alarm
        matrix = signatures.matrix[near]
        explained = np.maximum(matrix @ (rise / variance), 0) ** 2 / (matrix.power(2) @ (1 / variance))
        places, penalties = zip(*map(signatures.source, near.tolist()))
        scores = explained - penalties
        best, nearby = int(scores.argmax()), np.unique(matrix.indices)
        others = np.delete(rise, matrix.indices[matrix.indptr[best] : matrix.indptr[best + 1]])
        chip_wide = len(others) > 1 and np.median(others) > _CHIP_WIDE * rise[alarmed].mean()
        if chip_wide or explained[best] <= _LEAST_EXPLAINED * np.sum(
            rise[nearby] ** 2 / variance[nearby] - 1
        ):
            return dataclasses.replace(alarm, suspects=())
        order = np.argsort(-scores.round(6), kind="stable")
        order = order[scores[order] > scores[best] - _AS_LIKELY]
        listed = list(dict.fromkeys(places[n] for n in order))[:_MOST_LISTED]
        return dataclasses.replace(alarm, suspects=tuple(map(self._topology.qubit_names.joined, listed)))

    def _flags(self, alarm: Alarm) -> Flags:
        alarmed = np.zeros(len(self._numbers), dtype=bool)
        alarmed[[self._numbers[check] for check in alarm.checks]] = True
        return alarmed

    @functools.cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._topology.checks)}

    @functools.cached_property
    def _signatures(self) -> Signatures | None:
        if (code := self._topology.code) is None:
            return None
        if len(self._topology.checks) > _MOST_ANALYSED:
            return code.rough_sensitivities and _rough_signatures(code, *code.rough_sensitivities)
        try:
            return _signatures_of(code)
        except InputError:  # too large, or beyond stim's analysis; the alarm is still worth raising
            return None


def _rough_signatures(code: Code, sites: Ints, matrix: Sparse) -> Signatures:
    """Only those of the parameters' own errors, which were worked out for their footprints."""

    def source(row: int) -> tuple[tuple[int, ...], float]:
        qubits = code.program.sites[sites[row]].qubits
        return tuple(sorted(qubits)), _UNUSUAL * (len(qubits) > 1)

    return Signatures(matrix, Sparse(matrix.T), source)


def _signatures_of(code: Code) -> Signatures:
    """For a qubit: all its own errors, each kind alone, and these with those of its pairs. Qubits come first."""
    channels: list[Channel] = []
    on_checks, on_pairs = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    mixtures: list[tuple[tuple[int, ...], dict[int, float], float]] = []
    for site, (kind, _, qubits) in enumerate(code.program.sites):
        for qubit in qubits:
            (on_pairs if kind == "pair" else on_checks)[qubit].append(len(channels))
        for error in ("any", "X", "Z") if kind == "idle" else ("any",):
            penalty = 0 if error == "any" and kind in ("idle", "pair") else _UNUSUAL
            if kind == "pair" or len(qubits) == 1:
                mixtures.append((tuple(sorted(qubits)), {len(channels): 1.0}, penalty))
            channels.append(Channel(site, error))
    for qubit, its in on_checks.items():
        for share in (0, 0.5, 1, 2) if on_pairs[qubit] else (0,):
            weights = dict.fromkeys(its, 1.0) | dict.fromkeys(on_pairs[qubit], share)
            mixtures.append(((qubit,), weights, _UNUSUAL * (share > 0)))
    mixtures.sort(key=lambda mixture: (len(mixture[0]), mixture[0]))
    entries = [(row, *entry) for row, (_, weights, _) in enumerate(mixtures) for entry in weights.items()]
    rows, columns, values = zip(*entries)
    mixing = Sparse((values, (rows, columns)), shape=(len(mixtures), len(channels)))
    sources = [(place, penalty) for place, _, penalty in mixtures]
    matrix = Sparse(mixing @ code.sensitivities(channels))
    matrix.eliminate_zeros()
    return Signatures(matrix, Sparse(matrix.T), sources.__getitem__)
