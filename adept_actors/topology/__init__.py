"""Topology files, their parameters, their calibration files and their patterns. Private."""

from adept_actors.topology._calibration import Calibration, FileText, entries_of
from adept_actors.topology._grid import Grid
from adept_actors.topology._growth import patterns_are_constant
from adept_actors.topology._ledger import LAB_FILE, Known, Ledger, distance, note_earlier
from adept_actors.topology._load import assemble, load_topology, with_trace
from adept_actors.topology._neighbourhoods import bundled, neighbourhoods
from adept_actors.topology._parameter import Parameter, kind_of
from adept_actors.topology._patterns import Grouping, Pattern
from adept_actors.topology._proposals import proposal
from adept_actors.topology._regions import cut_into_regions
from adept_actors.topology._review import Review, objection, review_file, review_values
from adept_actors.topology._schema import DriftTable, EventTable, SimulationTable, TransmonTable, TruthTable
from adept_actors.topology._templates import refuse_bad_footprint
from adept_actors.topology._topology import LoadedTopology, Topology, calibration_of, matching, select
from adept_actors.topology._validation import json_schema, validate
from adept_actors.topology._write_back import Merge, write_back
from adept_actors.topology._writing import starter, with_footprints

__all__ = [
    "LAB_FILE",
    "Calibration",
    "DriftTable",
    "EventTable",
    "FileText",
    "Grid",
    "Grouping",
    "Known",
    "Ledger",
    "LoadedTopology",
    "Merge",
    "Parameter",
    "Pattern",
    "Review",
    "SimulationTable",
    "Topology",
    "TransmonTable",
    "TruthTable",
    "assemble",
    "bundled",
    "calibration_of",
    "cut_into_regions",
    "distance",
    "entries_of",
    "json_schema",
    "kind_of",
    "load_topology",
    "matching",
    "neighbourhoods",
    "note_earlier",
    "objection",
    "patterns_are_constant",
    "proposal",
    "refuse_bad_footprint",
    "review_file",
    "review_values",
    "select",
    "starter",
    "validate",
    "with_footprints",
    "with_trace",
    "write_back",
]  # fmt: skip
