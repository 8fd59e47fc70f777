"""What the circuit says of each parameter's signature: the shapes of the Pauli errors at its gate."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adept_actors.circuits import Channel, Code, Sparse
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import Shapes
from adept_actors.topology import LoadedTopology

# The prior's shares. The rest goes to the single Pauli errors.
_DEPOLARIZING, _HINTED, _EVEN = 0.25, 0.5, 0.02

Cause = tuple[Channel, ...]
"""Channels that one parameter drives alike."""


class _Candidates(NamedTuple):
    signals: Ints
    shapes: Floats
    """These signals by candidates."""
    odds: Floats


class ErrorShapes:
    def __init__(self, topology: LoadedTopology, code: Code, *, with_pairs: bool) -> None:
        self._topology, self._pairs = (
            topology,
            code.signals.pairs if with_pairs else np.zeros((0, 2), dtype=np.int64),
        )
        gates = list(dict.fromkeys(tuple(own) for own in topology.channels.values()))
        causes = [_causes(code, gate) for gate in gates]
        rows = {channel: 0 for own in causes for cause in own for channel in cause}
        rows = {channel: number for number, channel in enumerate(rows)}
        drives = [[rows[channel] for channel in cause] for own in causes for cause in own]
        pointers = np.cumsum([0, *map(len, drives)])
        sums = Sparse(
            (np.ones(pointers[-1]), list(itertools.chain(*drives)), pointers), shape=(len(drives), len(rows))
        )
        respond = code.signals.responses if with_pairs else code.sensitivities
        responses = Sparse(sums @ respond(list(rows))) if rows else sums
        ends = np.cumsum([0, *map(len, causes)])
        self._of_gate = {
            gate: _distinct(Sparse(responses[start:end]), np.array(list(own.values())), len(topology.checks))
            for gate, own, start, end in zip(gates, causes, ends, ends[1:])
        }

    def pairs_among(self, checks: Ints) -> tuple[Ints, Ints]:
        """The pairs whose checks are both among these sorted ones, and the places of those checks."""
        pairs = np.flatnonzero(np.isin(self._pairs, checks).all(axis=1))
        return pairs, checks.searchsorted(self._pairs[pairs])

    def of(self, parameters: Sequence[int], checks: Ints, pairs: Ints) -> Shapes:
        topology = self._topology
        place = {
            signal: n for n, signal in enumerate([*checks.tolist(), *(len(topology.checks) + pairs).tolist()])
        }
        columns: list[Floats] = []
        known: dict[object, tuple[Ints, Floats]] = {}
        rows = []
        for index in parameters:
            gate, footprint = (
                tuple(topology.channels.get(topology.parameters[index].name, ())),
                topology.footprints[index],
            )
            if (gate, footprint) not in known:
                even = np.zeros((len(place), 1))
                even[[place[check] for check in footprint]] = 1
                shapes, odds = even, np.array([_EVEN])
                if (own := self._of_gate.get(gate)) is not None:
                    listed = np.zeros(
                        (len(place) + 1, len(own.odds))
                    )  # the last row takes what is not heard here
                    listed[[place.get(signal, -1) for signal in own.signals.tolist()]] = own.shapes
                    heard = listed[: len(checks)].any(axis=0)
                    shapes, odds = np.hstack([even, listed[:-1, heard]]), np.append(odds, own.odds[heard])
                    shapes *= len(footprint) / shapes[: len(checks)].sum(axis=0)
                known[gate, footprint] = len(columns) + np.arange(len(odds)), odds / odds.sum()
                columns += list(shapes.T)
            rows.append(known[gate, footprint])
        most = max(len(odds) for _, odds in rows)
        choices, odds = (np.array([np.pad(own, (0, most - len(own))) for own in part]) for part in zip(*rows))
        return Shapes(np.array(columns).T, choices, odds)


def _causes(code: Code, gate: Cause) -> dict[Cause, float]:
    """With their prior weights. A Pauli error may strike at all of a qubit's sites, or at one."""
    sites = [code.program.sites[channel.site] for channel in gate]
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


def _distinct(responses: Sparse, odds: Floats, checks: int) -> _Candidates:
    """Causes that no check sees are left out, and those that look alike are merged."""
    signals = np.unique(responses.indices)
    dense = responses[:, signals].toarray()
    on_checks = dense[:, signals < checks]
    seen = on_checks.any(axis=1)
    shapes = dense[seen] / on_checks[seen].max(axis=1, keepdims=True, initial=0)
    _, first, same = np.unique(shapes.round(2), axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(same.ravel(), odds[seen], len(first))
    return _Candidates(signals.astype(np.int64), shapes[first].T, merged.astype(float))
