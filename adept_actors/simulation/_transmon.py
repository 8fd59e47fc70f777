"""The physical model of transmon gates. docs/explanation/physical-model.md derives each line."""

import math

from adept_actors.circuits import Channel
from adept_actors.simulation._terms import Terms
from adept_actors.topology import LoadedTopology, TransmonTable


def add_transmon_terms(topology: LoadedTopology, table: TransmonTable, terms: Terms) -> set[int]:
    """Returns the parameters that the model knows, by the endings of their names."""
    assert topology.codes is not None
    sites = topology.codes.program.sites
    at_site: dict[tuple[int, str], int] = {}
    for name, channels in topology.channels.items():
        for channel in channels:
            at_site[channel.site, name.rpartition(".")[2]] = topology.index[name]
    frequency = {
        sites[site].qubits[0]: parameter
        for (site, ending), parameter in at_site.items()
        if ending == "frequency"
    }
    modelled: set[int] = set()

    def add(site: int, error: str, *gains: tuple[int | None, float]) -> None:
        present = {parameter: gain for parameter, gain in gains if parameter is not None}
        if present:
            modelled.update(present)
            terms.add(present, [Channel(site, error)])

    for site, (kind, label, qubits) in enumerate(sites):
        if kind == "idle":
            add(site, "Z", (frequency.get(qubits[0]), _radians_per_mhz(table.dephasing_ns)))
        elif kind == "gate":
            angle, axis, across = (
                (math.pi, label, "XY".replace(label, "")) if label in ("X", "Y") else _HALF_PI
            )
            rabi_mhz = angle / _radians_per_mhz(table.pulse_ns)
            bias, drive = frequency.get(qubits[0]), at_site.get((site, "drive"))
            add(site, axis, (at_site.get((site, "amplitude")), angle / 100))
            for error, tilt in (("Z", math.sin(angle)), (across, 1 - math.cos(angle))):
                if tilt > 1e-9:
                    add(site, error, (bias, tilt / rabi_mhz), (drive, -tilt / rabi_mhz))
            add(site, "any", (at_site.get((site, "drag")), angle * rabi_mhz / (2 * table.anharmonicity_mhz)))
        elif kind == "pair":
            off_resonance = _radians_per_mhz(table.cz_ns) / 2
            add(site, "any", (frequency.get(qubits[0]), off_resonance))
            add(site, "any", (at_site.get((site, "amplitude")), off_resonance))
            add(site, "ZI", (at_site.get((site, "data_phase")), 1.0))
            add(site, "IZ", (at_site.get((site, "measurement_phase")), 1.0))
    return modelled


_HALF_PI = (math.pi / 2, "Y", "X")


def _radians_per_mhz(nanoseconds: float) -> float:
    return 2 * math.pi * nanoseconds * 1e-3
