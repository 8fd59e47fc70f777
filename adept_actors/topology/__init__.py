"""Topology files, their parameters, their calibration files and their patterns. Private."""

from adept_actors.topology._calibration import FileText, Merge
from adept_actors.topology._grid import Grid
from adept_actors.topology._growth import patterns_are_constant
from adept_actors.topology._ledger import Ledger, Values, is_estimate
from adept_actors.topology._load import assemble, load_topology, with_trace
from adept_actors.topology._neighbourhoods import bundled, neighbourhoods
from adept_actors.topology._parameter import Parameter
from adept_actors.topology._patterns import Grouping, Pattern
from adept_actors.topology._proposals import proposal
from adept_actors.topology._regions import cut_into_regions
from adept_actors.topology._schema import DriftTable, EventTable, SimulationTable, TransmonTable, TruthTable
from adept_actors.topology._templates import refuse_bad_footprint
from adept_actors.topology._topology import LoadedTopology, Topology, calibration_of, matching, select
from adept_actors.topology._validation import json_schema, validate
from adept_actors.topology._writing import starter, with_footprints

__all__ = [
    "DriftTable",
    "EventTable",
    "FileText",
    "Grid",
    "Grouping",
    "Ledger",
    "LoadedTopology",
    "Merge",
    "Parameter",
    "Pattern",
    "SimulationTable",
    "Topology",
    "TransmonTable",
    "TruthTable",
    "Values",
    "assemble",
    "bundled",
    "calibration_of",
    "cut_into_regions",
    "is_estimate",
    "json_schema",
    "load_topology",
    "matching",
    "neighbourhoods",
    "patterns_are_constant",
    "proposal",
    "refuse_bad_footprint",
    "select",
    "starter",
    "validate",
    "with_footprints",
    "with_trace",
]  # fmt: skip
