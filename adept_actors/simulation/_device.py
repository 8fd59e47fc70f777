"""A simulated chip: from how wrong each parameter is, to the strength of each error channel."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse

from adept_actors.circuits import Channel, Code, Codes, Site, Sparse
from adept_actors.errors import TopologyError
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import SCALE_EXCESS
from adept_actors.simulation._experiment import Experiment
from adept_actors.simulation._terms import Terms
from adept_actors.simulation._transmon import add_transmon_terms
from adept_actors.simulation._truths import Truths
from adept_actors.topology import EventTable, LoadedTopology, SimulationTable, select

DEFAULT_FLOOR = 0.11
"""For a topology with no circuit, or a circuit with no noise: that of the paper's chip."""

# In place of x², with x in scales. Each is 1 at x = ±1, on average.
_RESPONSES: dict[str, Callable[[Floats], Floats]] = {
    "quartic": lambda x: (x**2 + x**4) / 2,
    "absolute": np.abs,
    "lopsided": lambda x: x**2 * (1 + 0.5 * np.sign(x)),
    "saturating": lambda x: 1.25 * x**2 / (1 + x**2 / 4),
}


class Angles(NamedTuple):
    """The unwanted rotation of each term."""

    gains: Sparse
    """Terms by parameters."""
    units: Floats
    """Each term's angle when a parameter is one scale off."""
    responses: Mapping[str, Ints]
    """The terms that have each response other than a square."""

    def squared(self, errors: Floats) -> Floats:
        """Or what stands in for the squares. `errors` are the values minus their optima."""
        return self.squares_of(self.gains @ errors)

    def squares_of(self, angles: Floats) -> Floats:
        """The last axis is the terms'."""
        squares = angles**2
        for response, terms in self.responses.items():
            units = self.units[terms]
            squares[..., terms] = units**2 * _RESPONSES[response](angles[..., terms] / units)
        return squares


class Circuit(NamedTuple):
    """One of the circuits that a device runs."""

    experiment: Experiment
    picking: Sparse
    """The experiment's channels by the device's."""

    def zeta(self, strengths: Floats) -> Floats:
        """`strengths` are those of the device's channels."""
        return self.experiment.zeta(self.picking @ strengths)


class Device:
    """A vector of checks holds those of each circuit in turn."""

    def __init__(self, topology: LoadedTopology, table: SimulationTable, *, continuous: bool = False) -> None:
        parameters = topology.parameters
        self._topology = topology
        self._codes = codes = topology.codes or Codes([_plain_code(topology)])
        truths = Truths(topology, table)
        self.scales, self.dead, self.optimum = truths.scales, truths.dead, truths.optimum

        terms = Terms()
        if table.transmon and topology.codes is None:
            raise TopologyError(f"{topology.origin}: [simulation.transmon] needs a circuit in [code].")
        physical = add_transmon_terms(topology, table.transmon, terms) if table.transmon else set()
        first_plain = terms.count
        plain = [index for index in range(len(parameters)) if index not in physical]
        stated = {index: self._channels(index, truths.footprints.get(index)) for index in plain}
        hidden = truths.with_errors(codes, stated)
        for index in plain:
            terms.add({index: 1.0}, hidden.get(index, stated[index]))
        first_stray, straying = terms.count, np.flatnonzero(truths.crosstalk)
        if len(straying):
            for index, channels in zip(straying.tolist(), _bystanders(topology, straying)):
                terms.add({index: 1.0}, channels)
        everywhere = [terms.channel(Channel(site, "any")) for site in self._sites(None)]
        self.event_channels = [
            [terms.channel(Channel(site, "any")) for site in self._sites(event)] for event in table.event
        ]

        self.circuits = [
            Circuit(Experiment(code, channels, continuous=continuous), picking)
            for number, code in enumerate(codes.each)
            for channels, picking in [codes.among(number, list(terms.channels))]
        ]
        self.experiment = self.circuits[0].experiment
        """The first circuit's."""
        self.samples = np.concatenate([circuit.experiment.samples for circuit in self.circuits])
        reaches = [Sparse(each.mean_over_check @ each.gains @ picking) for each, picking in self.circuits]
        self.reach = Sparse(scipy.sparse.vstack(reaches))
        """Checks by channels: the y that a unit of strength adds."""
        self.effects = terms.effects()
        """Channels by terms."""
        self._everywhere = np.zeros(len(terms.channels))
        self._everywhere[everywhere] = 1
        self.base = self._everywhere * self._added_noise(table.floor)
        """The strengths with every parameter at its optimum."""
        self.floor = self.zeta(self.base)
        self._check_gains = Sparse(self.reach @ self.effects)
        gains, plain_terms = np.ones(terms.count), slice(first_plain, first_stray)
        each = np.array(
            [
                self._gains_for_scales(
                    n, plain, Sparse((reach @ self.effects)[:, plain_terms].T), truths.curvature, hidden
                )
                for n, reach in enumerate(reaches)
            ]
        )
        # A scale speaks of the circuit that is most sensitive.
        gains[plain_terms] = np.where(each > 0, each, each.max(axis=0)).min(axis=0)
        angles = terms.angles(len(parameters))
        if len(straying):
            gains[first_stray:] = 0
            strongest = abs(Sparse(angles.multiply(gains[:, None]))).max(axis=0).toarray()
            gains[first_stray:] = (np.sqrt(truths.crosstalk) * strongest)[straying]
        angles = Sparse(angles.multiply(gains[:, None]))
        if (mixing := truths.mixing()) is not None:
            angles = angles @ mixing
        per_scale = abs(Sparse(angles.multiply(self.scales))).max(axis=1).toarray()
        of_terms = truths.response[terms.owners]
        responses = {name: np.flatnonzero(of_terms == name) for name in _RESPONSES if name in of_terms}
        self.angles = Angles(angles, np.where(per_scale > 0, per_scale, 1), responses)

    def strengths(self, errors: Floats) -> Floats:
        """`errors` are the values minus their optima."""
        return self.strengths_of(self.angles.squared(errors))

    def strengths_of(self, squares: Floats) -> Floats:
        return np.asarray(self.base + self.effects @ squares)

    def zeta(self, strengths: Floats) -> Floats:
        return np.concatenate([circuit.zeta(strengths) for circuit in self.circuits])

    def curvatures(self) -> Sparse:
        """Checks by parameters: y per unit squared, each parameter taken alone."""
        return Sparse(self._check_gains @ self.angles.gains.power(2))

    def _sites(self, event: EventTable | None) -> list[int]:
        """Where an event strikes; by default, where the floor's noise goes."""
        topology, program = self._topology, self._codes.program
        place = f"{topology.origin}: simulation.event"
        if event is None or not (event.qubits or event.checks):
            if event is not None and event.kind == "dead":
                raise TopologyError(f'{place}: a dead qubit needs "qubits" or "checks".')
            kind = "idle" if topology.codes else "measurement"
            return [number for number, site in enumerate(program.sites) if site.kind == kind]
        names = {name: number for number, name in enumerate(topology.checks)}
        checks = select(names, event.checks or [], place, TopologyError, "check")
        sites = [site for check in checks for site in self._codes.check_sites[check]]
        for qubit in topology.qubit_names.indices(event.qubits or [], place):
            if (idle := program.site_index.get(Site("idle", "", (qubit,)))) is None:
                raise TopologyError(f"{place}: the circuit does not use qubit {qubit}.")
            sites.append(idle)
        return sites

    def _channels(self, index: int, real_footprint: Sequence[str] | None) -> Sequence[Channel]:
        topology, parameter = self._topology, self._topology.parameters[index]
        if real_footprint is None and parameter.name in topology.channels:
            return topology.channels[parameter.name]
        idle = [self._codes.program.site_index.get(Site("idle", "", (qubit,))) for qubit in parameter.qubits]
        if real_footprint is None and parameter.checks is None and topology.codes and idle:
            return [Channel(site, "any") for site in idle if site is not None]
        if real_footprint is not None:
            checks = [topology.checks.index(name) for name in real_footprint]
        elif parameter.checks is None:
            checks = [index % len(topology.checks)]
        else:
            checks = list(topology.footprints[index])
        return [Channel(site, "any") for check in checks for site in self._codes.check_sites[check][:1]]

    def _added_noise(self, floor: float | None) -> float:
        def mean_zeta(strength: float) -> float:
            return float(np.average(self.zeta(self._everywhere * strength), weights=self.samples))

        of_circuit = mean_zeta(0)
        if floor is None and of_circuit > 0:
            return 0.0
        floor = floor or min(DEFAULT_FLOOR, mean_zeta(100) / 2)
        if not of_circuit <= floor <= mean_zeta(100):
            raise TopologyError(
                f"{self._topology.origin}: [simulation] floor = {floor} cannot be reached by adding noise: "
                f"the circuit allows {of_circuit:.4f} to {mean_zeta(100):.4f}."
            )
        return float(scipy.optimize.brentq(lambda strength: mean_zeta(strength) - floor, 0, 100, xtol=1e-15))

    def _gains_for_scales(
        self, circuit: int, plain: list[int], y_gains: Sparse, curvature: Floats, hidden: Container[int]
    ) -> Floats:
        """Radians per unit, such that each parameter has its stated curvature or scale on its footprint."""
        floor = self.circuits[circuit].zeta(self.base)
        slope = y_gains @ (1 - 2 * floor)
        seen = Sparse(y_gains > 0).astype(float)
        if hidden:
            # One Pauli error shows in only a few checks, but a scale speaks of the mean over the gate's footprint.
            rows = seen.tolil()
            for row, index in enumerate(plain):
                if index in hidden and (footprint := self._topology.in_circuits[circuit].footprints[index]):
                    rows.rows[row], rows.data[row] = list(footprint), [1.0] * len(footprint)
            seen = rows.tocsr()
        sizes = seen.sum(axis=1)
        # A check with no noise of its own has no tenth to speak of; the chip's mean stands in.
        floors = np.where(floor > 0, floor, floor.mean())
        wanted = SCALE_EXCESS * (seen @ floors) / self.scales[plain] ** 2
        wanted = np.where(np.isnan(curvature[plain]), wanted, curvature[plain] * sizes)
        # An error that no check sees cannot be sized, and is left out.
        return np.asarray(np.sqrt(wanted / np.where(slope > 0, slope, np.inf)))


def _bystanders(topology: LoadedTopology, parameters: Ints) -> Iterator[list[Channel]]:
    """For each of these parameters, the idle channels of the qubits that are two couplings from its own."""
    if topology.codes is None:
        raise TopologyError(f"{topology.origin}: [simulation] crosstalk needs a circuit in [code].")
    program = topology.codes.program
    coupled: dict[int, set[int]] = defaultdict(set)
    for site in program.sites:
        for qubit in site.qubits:
            coupled[qubit].update(site.qubits)
    for index in parameters:
        near = {other for qubit in topology.parameters[index].qubits for other in coupled[qubit]}
        far = sorted({other for qubit in near for other in coupled[qubit]} - near)
        idle = (program.site_index.get(Site("idle", "", (qubit,))) for qubit in far)
        yield [Channel(site, "any") for site in idle if site is not None]


def _plain_code(topology: LoadedTopology) -> Code:
    """For the explicit form: each check is a qubit that is measured and reset."""
    count = len(topology.checks)
    detectors = "".join(f"DETECTOR rec[-{count - check}]\n" for check in range(count))
    return Code(f"REPEAT 8 {{\nMR {' '.join(map(str, range(count)))}\n{detectors}}}", topology.origin)
