"""The circuits that run on one chip. They share the qubits' numbers, and so their sites and their checks' names."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import stim

from adept_actors.circuits._code import Code
from adept_actors.circuits._noise import Channel, Sparse
from adept_actors.circuits._program import Program
from adept_actors.messages import Ints


class Codes:
    """Sites and checks are numbered as in the first circuit, and those that only later ones have come after."""

    def __init__(self, each: Sequence[Code]) -> None:
        self.each = tuple(each)
        self.program = each[0].program
        """Only its sites mean anything."""
        if len(each) > 1:
            self.program = Program(stim.Circuit("\n".join(str(code.circuit) for code in each)))
        self.qubit_count: int = max(code.circuit.num_qubits for code in each)
        self.measured: Counter[int] = sum((code.checks.measured for code in each), Counter())
        self.checks = tuple(dict.fromkeys(name for code in each for name in code.checks.names))

    def named(self, qubit_names: Mapping[int, str]) -> "Codes":
        return Codes([code.named(qubit_names) for code in self.each])

    def own(self, circuit: int, channel: Channel) -> Channel | None:
        """The same channel as that circuit numbers it; None if the circuit lacks its site."""
        site, index = self.program.sites[channel.site], self.each[circuit].program.site_index
        if site in index:
            return Channel(index[site], channel.error)
        if site.kind == "pair" and (turned := site._replace(qubits=site.qubits[::-1])) in index:
            return Channel(index[turned], channel.error if channel.error == "any" else channel.error[::-1])
        return None

    def among(self, circuit: int, channels: Sequence[Channel]) -> tuple[list[Channel], Sparse]:
        """Those of these channels that the circuit has, as it numbers them; and the matrix that picks them out."""
        found = {n: there for n, channel in enumerate(channels) if (there := self.own(circuit, channel))}
        entries = np.ones(len(found)), np.array(list(found), dtype=np.int64), np.arange(len(found) + 1)
        return list(found.values()), Sparse(entries, shape=(len(found), len(channels)))

    def footprints(self, channels: Sequence[Channel], *, keep: bool = False) -> list[Sparse]:
        """For each circuit, channels by all the chip's checks: non-zero where the check can see the channel."""
        footprints = []
        for circuit, (code, places) in enumerate(zip(self.each, self.check_places)):
            there, picking = self.among(circuit, channels)
            seen = Sparse(picking.T @ code.footprints(there, keep=keep))
            entries = seen.data, places[seen.indices], seen.indptr
            footprints.append(Sparse(entries, shape=(len(channels), len(self.checks))))
        return footprints

    @functools.cached_property
    def check_places(self) -> list[Ints]:
        """For each circuit, where its checks stand among the chip's."""
        place = {name: number for number, name in enumerate(self.checks)}
        return [np.array([place[name] for name in code.checks.names]) for code in self.each]

    @functools.cached_property
    def check_sites(self) -> list[tuple[int, ...]]:
        """The measurement sites that each check reads, in the first circuit that has it."""
        found: dict[str, tuple[int, ...]] = {}
        for code in self.each:
            for name, sites in zip(code.checks.names, code.checks.sites):
                found.setdefault(name, tuple(self.program.site_index[code.program.sites[n]] for n in sites))
        return list(found.values())
