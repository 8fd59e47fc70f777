"""What the circuit says of each parameter's signature: the shapes of the Pauli errors at its gate."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from adept_actors.circuits import Channel, Codes, Sparse
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers import UNKNOWN_ERROR, Shapes
from adept_actors.topology import LoadedTopology

# The prior's shares. The rest goes to the single Pauli errors.
_DEPOLARIZING, _HINTED, _EVEN = 0.25, 0.5, 0.02
_UNHEARD = 0.02  # of an error that only another circuit sees; no signature may be exactly 0

Cause = tuple[Channel, ...]
"""Channels that one parameter drives alike."""


class _Candidates(NamedTuple):
    signals: Ints
    shapes: Floats
    """These signals by candidates."""
    odds: Floats
    causes: list[Cause]
    """The likeliest of those that each candidate stands for."""


class InCircuit(NamedTuple):
    pairs: Ints
    """Those whose checks are both among the grouping's."""
    links: Ints
    """The places of those checks."""
    shapes: Shapes


class ErrorShapes:
    """Its signals are those of all circuits in a row, so that a candidate is one and the same error in each."""

    def __init__(self, topology: LoadedTopology, codes: Codes, *, with_pairs: bool) -> None:
        self._topology, self._sites = topology, codes.program.sites
        self._pairs = [
            own.signals.pairs if with_pairs else np.zeros((0, 2), dtype=np.int64) for own in codes.each
        ]
        is_check = [
            np.arange(len(own.checks) + len(pairs)) < len(own.checks)
            for own, pairs in zip(topology.in_circuits, self._pairs)
        ]
        self._starts = np.cumsum([0, *map(len, is_check)])
        gates = list(dict.fromkeys(tuple(own) for own in topology.channels.values() if own))
        causes = [_causes(codes, gate) for gate in gates]
        rows = {channel: 0 for own in causes for cause in own for channel in cause}
        rows = {channel: number for number, channel in enumerate(rows)}
        drives = [[rows[channel] for channel in cause] for own in causes for cause in own]
        pointers = np.cumsum([0, *map(len, drives)])
        sums = Sparse(
            (np.ones(pointers[-1]), list(itertools.chain(*drives)), pointers), shape=(len(drives), len(rows))
        )
        of_channels = []
        for circuit, code in enumerate(codes.each if rows else ()):
            channels, picking = codes.among(circuit, list(rows))
            of_channels.append(
                picking.T @ (code.signals.responses if with_pairs else code.sensitivities)(channels)
            )
        responses = Sparse(sums @ scipy.sparse.hstack(of_channels, format="csr")) if rows else sums
        ends, of_checks = np.cumsum([0, *map(len, causes)]), np.concatenate(is_check)
        self._of_gate = {
            gate: _distinct(Sparse(responses[start:end]), own, of_checks)
            for gate, own, start, end in zip(gates, causes, ends, ends[1:])
        }

    def of(self, parameters: Sequence[int], checks: Mapping[int, Ints]) -> dict[int, InCircuit]:
        """For a grouping that has these sorted checks in each circuit."""
        topology, signals, pairs = self._topology, list[int](), {}
        rows: dict[int, slice] = {}
        for circuit, own in checks.items():
            pairs[circuit] = np.flatnonzero(np.isin(self._pairs[circuit], own).all(axis=1))
            heard = np.append(own, len(topology.in_circuits[circuit].checks) + pairs[circuit])
            rows[circuit] = slice(len(signals), len(signals) + len(heard))
            signals += (self._starts[circuit] + heard).tolist()
        place = {signal: row for row, signal in enumerate(signals)}
        check_rows = {n: slice(own.start, own.start + len(checks[n])) for n, own in rows.items()}
        columns: list[Floats] = []
        known: dict[object, tuple[Ints, Floats]] = {}
        chosen, names = [], list[str]()
        for index in parameters:
            gate = tuple(topology.channels.get(topology.parameters[index].name, ()))
            footprint = tuple(
                place[self._starts[circuit] + check]
                for circuit in checks
                for check in topology.in_circuits[circuit].footprints[index]
            )
            if (gate, footprint) not in known:
                shapes, odds, its_names = self._candidates(gate, footprint, place, list(check_rows.values()))
                known[gate, footprint] = len(columns) + np.arange(len(odds)), odds / odds.sum()
                columns += list(shapes.T)
                names += its_names
            chosen.append(known[gate, footprint])
        most = max(len(odds) for _, odds in chosen)
        choices, odds = (
            np.array([np.pad(own, (0, most - len(own))) for own in part]) for part in zip(*chosen)
        )
        shapes = np.array(columns).T
        return {
            n: InCircuit(
                pairs[n],
                own.searchsorted(self._pairs[n][pairs[n]]),
                Shapes(shapes[rows[n]], choices, odds, names),
            )
            for n, own in checks.items()
        }

    def _candidates(
        self, gate: Cause, footprint: tuple[int, ...], place: Mapping[int, int], check_rows: list[slice]
    ) -> tuple[Floats, Floats, list[str]]:
        """Signals by candidates, their odds and their names. A scale speaks of the circuit that is most sensitive."""
        even = np.zeros((len(place), 1))
        even[list(footprint)] = 1
        if (own := self._of_gate.get(gate)) is None:
            return even, np.array([_EVEN]), [UNKNOWN_ERROR]
        listed = np.zeros((len(place) + 1, len(own.odds)))  # the last row takes what is not heard here
        listed[[place.get(signal, -1) for signal in own.signals.tolist()]] = own.shapes
        shapes, odds = np.hstack([even, listed[:-1]]), np.append(_EVEN, own.odds)
        means = np.array([shapes[rows].sum(axis=0) / even[rows].sum() for rows in check_rows])
        heard = means.any(axis=0)
        shapes = shapes[:, heard] / means.max(axis=0)[heard]
        for rows, mean in zip(check_rows, means[:, heard]):
            shapes[rows] += _UNHEARD * even[rows] * (mean == 0)
        names = [UNKNOWN_ERROR, *(self._in_words(cause, gate) for cause in own.causes)]
        return shapes, odds[heard], list(itertools.compress(names, np.ravel(heard)))

    def _in_words(self, cause: Cause, gate: Cause) -> str:
        (kind, label, qubits), error = self._sites[cause[0].site], cause[0].error
        names = self._topology.qubit_names
        if kind == "measurement":
            return f"a wrong result of {names.joined(qubits)}"
        if error == "any":
            return f"depolarizing on {names.joined(qubits)}"
        words = " and ".join(f"{pauli} on {names.name(q)}" for pauli, q in zip(error, qubits) if pauli != "I")
        return words if len(cause) == len(gate) else f"{words}, {f'after {label}' if label else 'while idle'}"


def _causes(codes: Codes, gate: Cause) -> dict[Cause, float]:
    """With their prior weights. A Pauli error may strike at all of a qubit's sites, or at one."""
    sites = [codes.program.sites[channel.site] for channel in gate]
    depolarizing = tuple(Channel(channel.site, "any") for channel in gate)
    if any(site.kind == "measurement" for site in sites) or len({len(site.qubits) for site in sites}) != 1:
        return {depolarizing: 1.0}
    paulis = ["".join(own) for own in itertools.product("IXYZ", repeat=len(sites[0].qubits))][1:]
    causes = {depolarizing: _DEPOLARIZING}
    for pauli in paulis:
        everywhere = tuple(Channel(channel.site, pauli) for channel in gate)
        for cause, share in [(everywhere, 0.5), *(((own,), 0.5 / len(gate)) for own in everywhere)]:
            causes[cause] = causes.get(cause, 0.0) + share * (1 - _DEPOLARIZING) / len(paulis)
    if gate != depolarizing:
        causes[gate] = causes.get(gate, 0.0) + _HINTED / (1 - _HINTED)
    return causes


def _distinct(responses: Sparse, causes: Mapping[Cause, float], is_check: Flags) -> _Candidates:
    """Causes that no check sees are left out, and those that look alike are merged."""
    signals, odds = np.unique(responses.indices), np.array(list(causes.values()))
    dense = responses[:, signals].toarray()
    on_checks = dense[:, is_check[signals]]
    seen = on_checks.any(axis=1)
    shapes = dense[seen] / on_checks[seen].max(axis=1, keepdims=True, initial=0)
    _, first, same = np.unique(shapes.round(2), axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(same.ravel(), odds[seen], len(first))
    listed = list(itertools.compress(causes, np.ravel(seen)))
    # Where only one Pauli error can be seen, depolarizing looks the same, but the Pauli error says more.
    by_odds = np.lexsort((-odds[seen], np.array([own[0].error == "any" for own in listed])))
    likeliest = by_odds[np.unique(same.ravel()[by_odds], return_index=True)[1]]
    return _Candidates(
        signals.astype(np.int64), shapes[first].T, merged.astype(float), [listed[n] for n in likeliest]
    )
