"""Topology files, their parameters and their patterns. Private."""

from adept_actors.topology._growth import patterns_are_constant
from adept_actors.topology._load import assemble, load_topology, with_trace
from adept_actors.topology._patterns import Grouping, Pattern, neighbourhoods
from adept_actors.topology._schema import (
    DriftTable,
    EventTable,
    SimulationTable,
    TopologyFile,
    TransmonTable,
    validate,
)
from adept_actors.topology._templates import refuse_bad_footprint
from adept_actors.topology._topology import LoadedTopology, Parameter, Topology, select
from adept_actors.topology._writing import starter, with_footprints

__all__ = [
    "DriftTable", "EventTable", "Grouping", "LoadedTopology", "Parameter", "Pattern", "SimulationTable",
    "Topology", "TopologyFile", "TransmonTable", "assemble", "load_topology", "neighbourhoods", "patterns_are_constant",
    "refuse_bad_footprint", "select", "starter", "validate", "with_footprints", "with_trace",
]  # fmt: skip
