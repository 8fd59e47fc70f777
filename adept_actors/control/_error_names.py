"""Names the error that a parameter causes, by matching its measured signature with the Pauli errors at its gate."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adept_actors.circuits import Channel, Code, Sparse
from adept_actors.messages import Flags, Floats
from adept_actors.topology import LoadedTopology

UNKNOWN_ERROR = "none that the circuit knows"
_DEPOLARIZING = 0.25  # of the prior. The rest goes to the single Pauli errors
_SURE = 0.9  # the chance of the likeliest error, from which it is named
_MOST_UNEXPLAINED = (
    0.25  # of the signature's weight, beyond noise; a second, weaker error may take up so much
)

Cause = tuple[Channel, ...]
"""Channels that one parameter drives alike."""


class _Candidates(NamedTuple):
    shapes: Floats
    """Candidates by the signals in the parameter's reach."""
    odds: Floats
    names: list[str]


class ErrorNames:
    """For one circuit. Errors that look alike in its signals count as one, under the likeliest name."""

    def __init__(self, chip: LoadedTopology, code: Code, *, with_pairs: bool) -> None:
        self._chip, self._sites = chip, code.program.sites
        self._pairs = code.signals.pairs if with_pairs else np.zeros((0, 2), dtype=np.int64)
        gates = dict.fromkeys(tuple(channels) for channels in chip.channels.values() if channels)
        self._causes = {gate: self._causes_at(gate) for gate in gates}
        channels = dict.fromkeys(
            each for causes in self._causes.values() for cause in causes for each in cause
        )
        self._rows = {channel: row for row, channel in enumerate(channels)}
        responses = code.signals.responses if with_pairs else code.sensitivities
        self._responses = Sparse(responses(list(channels))) if channels else Sparse((0, 0))
        alike: dict[tuple[Cause, tuple[int, ...]], list[int]] = {}
        for index, (parameter, footprint) in enumerate(zip(chip.parameters, chip.footprints)):
            if (gate := tuple(chip.channels.get(parameter.name, ()))) and footprint:
                alike.setdefault((gate, footprint), []).append(index)
        self._at_gates = [(np.array(indices), self._find_candidates(*key)) for key, indices in alike.items()]

    def names(self, wanted: Flags, evidence: Floats) -> Iterator[tuple[int, str]]:
        """For each of the wanted parameters whose error is not in doubt. `evidence` is that of `Measured`."""
        for parameters, (shapes, odds, names) in self._at_gates:
            if not (names and len(parameters := parameters[wanted[parameters]])):
                continue
            signals = min(shapes.shape[1], evidence.shape[1])
            shapes, (values, precisions) = shapes[:, :signals], evidence[:, :signals, parameters]
            # The χ² that each candidate explains, at the strength that fits best.
            explained = np.maximum(shapes @ (precisions * values), 0) ** 2 / (shapes**2 @ precisions + 1e-300)
            best, total = explained.max(axis=0), (precisions * values**2).sum(axis=0)
            fits = total - best < _MOST_UNEXPLAINED * total + 3 * signals
            # Where even the best fits badly, the differences between candidates mean less.
            chances = odds[:, None] * np.exp((explained - best) / 2 / np.maximum((total - best) / signals, 1))
            is_sure, likeliest = chances.max(axis=0) > _SURE * chances.sum(axis=0), chances.argmax(axis=0)
            for place in np.flatnonzero(is_sure | ~fits).tolist():
                yield int(parameters[place]), names[likeliest[place]] if fits[place] else UNKNOWN_ERROR

    def _causes_at(self, gate: Cause) -> dict[Cause, float]:
        """With their prior weights. A Pauli error may strike at all of a qubit's sites, or at one."""
        sites = [self._sites[channel.site] for channel in gate]
        depolarizing = tuple(Channel(channel.site, "any") for channel in gate)
        if (
            any(site.kind == "measurement" for site in sites)
            or len({len(site.qubits) for site in sites}) != 1
        ):
            return {depolarizing: 1.0}
        paulis = ["".join(each) for each in itertools.product("IXYZ", repeat=len(sites[0].qubits))][1:]
        causes = {depolarizing: _DEPOLARIZING}
        for pauli in paulis:
            everywhere = tuple(Channel(channel.site, pauli) for channel in gate)
            for cause, share in [(everywhere, 0.5), *(((each,), 0.5 / len(gate)) for each in everywhere)]:
                causes[cause] = causes.get(cause, 0.0) + share * (1 - _DEPOLARIZING) / len(paulis)
        if gate != depolarizing:  # the topology names an error
            causes[gate] = causes.get(gate, 0.0) + 1
        return causes

    def _find_candidates(self, gate: Cause, footprint: Sequence[int]) -> _Candidates:
        pairs = np.flatnonzero(np.isin(self._pairs, footprint).all(axis=1))
        signals = np.append(footprint, len(self._chip.checks) + pairs)
        channels = list(dict.fromkeys(channel for cause in self._causes[gate] for channel in cause))
        rows = dict(
            zip(
                channels, self._responses[[self._rows[channel] for channel in channels]][:, signals].toarray()
            )
        )
        alike: dict[bytes, list[tuple[Cause, float, Floats]]] = {}
        for cause, odds in self._causes[gate].items():
            if (shape := np.sum([rows[channel] for channel in cause], axis=0)).any():
                alike.setdefault((shape / shape.max()).round(1).tobytes(), []).append((cause, odds, shape))
        # Where only one Pauli error can be seen, depolarizing looks the same, but the Pauli error says more.
        likeliest = [
            max(same, key=lambda candidate: (candidate[0][0].error != "any", candidate[1]))
            for same in alike.values()
        ]
        return _Candidates(
            np.reshape([shape for _, _, shape in likeliest], (-1, len(signals))),
            np.array([sum(odds for _, odds, _ in same) for same in alike.values()]),
            [self._in_words(cause, gate) for cause, _, _ in likeliest],
        )

    def _in_words(self, cause: Cause, gate: Cause) -> str:
        (kind, label, qubits), error = self._sites[cause[0].site], cause[0].error
        names = self._chip.qubit_names
        if kind == "measurement":
            return f"a wrong result of {names.joined(qubits)}"
        if error == "any":
            return f"depolarizing on {names.joined(qubits)}"
        words = " and ".join(f"{pauli} on {names.name(q)}" for pauli, q in zip(error, qubits) if pauli != "I")
        return words if len(cause) == len(gate) else f"{words}, {f'after {label}' if label else 'while idle'}"
