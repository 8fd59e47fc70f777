"""What `[simulation]` says about each parameter, where that differs from what the controller is told."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from adept_actors.circuits import Channel, Codes, Sparse
from adept_actors.errors import TopologyError
from adept_actors.simulation._random import stream
from adept_actors.topology import LoadedTopology, SimulationTable, TruthTable, refuse_bad_footprint, select

_DRAWN = "random"


class Truths:
    """Each array has an entry for each parameter. What is drawn belongs to the chip, and is the same in every run."""

    def __init__(self, topology: LoadedTopology, table: SimulationTable) -> None:
        self._topology, parameters = topology, topology.parameters
        self._place = f"{topology.origin}: simulation.parameter"
        misjudged = table.scale_error ** stream(0, "scales").uniform(-1, 1, len(parameters))
        self.scales = np.array([parameter.scale for parameter in parameters]) * misjudged
        self.dead = np.zeros(len(parameters), dtype=bool)
        self.optimum = np.array([parameter.initial for parameter in parameters])
        self.curvature = np.array([parameter.curvature or np.nan for parameter in parameters])
        self.crosstalk = np.full(len(parameters), table.crosstalk, dtype=float)
        self.response = np.full(len(parameters), table.response, dtype=object)
        self.footprints: dict[int, Sequence[str]] = {}
        self.errors: dict[int, Sequence[str]] = {}
        self._alike: list[tuple[int, int, float]] = []
        """A parameter, the one that it acts like, and their likeness."""
        for truth in table.parameter:
            self._read(truth, select(topology.index, [truth.name], self._place, TopologyError))

    def _read(self, truth: TruthTable, chosen: list[int]) -> None:
        topology, place = self._topology, f'{self._place} "{truth.name}"'
        self.dead[chosen] |= truth.dead
        for key in ("optimum", "crosstalk", "response"):
            if (value := getattr(truth, key)) is not None:
                getattr(self, key)[chosen] = value
        if truth.scale is not None:
            self.scales[chosen], self.curvature[chosen] = truth.scale, np.nan
        if truth.checks is not None:
            refuse_bad_footprint(truth.checks, dict.fromkeys(topology.checks), place)
            self.footprints.update(dict.fromkeys(chosen, truth.checks))
        if truth.error is not None:
            self.errors.update(dict.fromkeys(chosen, truth.error))
        for index in chosen if truth.acts_like else ():
            gate, dot, _ = topology.parameters[index].name.rpartition(".")
            other = topology.index.get(name := f"{gate}{dot}{truth.acts_like}")
            if other is None or other == index:
                raise TopologyError(f'{place}: "acts_like" needs another parameter "{name}".')
            self._alike.append((index, other, truth.likeness))

    def mixing(self) -> Sparse | None:
        """Parameters by parameters: the offset that each really has, from those of the values. None if the same."""
        if not (self._alike or self.dead.any()):
            return None
        mixing = scipy.sparse.lil_array(scipy.sparse.diags_array(1.0 - self.dead))
        for index, other, likeness in self._alike:
            if not self.dead[index]:
                mixing[other, index] = likeness * self.scales[other] / self.scales[index]
                mixing[index, index] = np.sqrt(1 - likeness**2)
        return Sparse(mixing)

    def with_errors(
        self, code: Codes, channels: dict[int, Sequence[Channel]]
    ) -> dict[int, Sequence[Channel]]:
        """The channels of those parameters that have an `error`, at the sites of these `channels`."""
        sites = {index: [site for site, _ in channel] for index, channel in channels.items()}
        paulis = {index: _paulis(code, sites[index]) for index in sites if self.errors}
        candidates = dict.fromkeys(
            Channel(site, pauli)
            for index, wanted in self.errors.items()
            if _DRAWN in wanted and index in sites
            for site in sites[index]
            for pauli in paulis[index]
        )
        seen = set()
        if candidates:
            sizes = np.sum([footprint.sum(axis=1) for footprint in code.footprints(list(candidates))], axis=0)
            seen = set(itertools.compress(candidates, sizes))

        caused: dict[int, list[str]] = {}
        for index, wanted in self.errors.items():
            name = self._topology.parameters[index].name
            if index not in sites:
                raise TopologyError(f'{self._place} "{name}": the transmon model already gives its "error".')
            named = [error for error in wanted if error != _DRAWN]
            if unfit := [error for error in named if error not in paulis[index]]:
                raise TopologyError(
                    f'{self._place} "{name}": cannot cause the error "{unfit[0]}".\n'
                    '    "error" takes one Pauli for a qubit or gate ("Z"), two for a pair ("ZI"), '
                    "and none for a measurement."
                )
            visible = [
                p for p in paulis[index] if p not in named and any((s, p) in seen for s in sites[index])
            ]
            drawn = stream(0, f"errors of {name}").permutation(visible)[: len(wanted) - len(named)]
            caused[index] = named + drawn.tolist()
        for index, other, _ in self._alike:
            free = set(self.errors.get(index, ())) <= {_DRAWN}
            if free and other in caused and paulis.get(index) == paulis[other]:
                caused[index] = caused[other]
        return {
            index: [Channel(site, error) for site in sites[index] for error in errors]
            for index, errors in caused.items()
            if errors
        }


def _paulis(code: Codes, sites: Sequence[int]) -> list[str]:
    """Those that can follow a gate at these sites, which are all of one width."""
    if not sites or (site := code.program.sites[sites[0]]).kind == "measurement":
        return []
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=len(site.qubits))][1:]
