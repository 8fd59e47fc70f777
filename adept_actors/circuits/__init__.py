"""All that follows from a circuit alone: its stim text, detectors, sites, checks, footprints; the families. Private."""

from adept_actors.circuits._checks import product_name
from adept_actors.circuits._cirq_results import measurements_from_cirq
from adept_actors.circuits._code import Code
from adept_actors.circuits._codes import Codes
from adept_actors.circuits._families import FAMILIES
from adept_actors.circuits._noise import (
    Channel,
    Renderer,
    Sparse,
    bare_renderer,
    most_probable,
    read_errors,
    tagging_renderer,
    unit_errors,
)
from adept_actors.circuits._program import Block, Loop, Repeats, Role, Site, in_full, once, shortened
from adept_actors.circuits._qiskit_results import measurements_from_qiskit
from adept_actors.circuits._signals import Instances, Signals, means
from adept_actors.circuits._sources import is_circuit, stim_text

__all__ = [
    "FAMILIES", "Block", "Channel", "Code", "Codes", "Instances", "Loop", "Renderer", "Repeats", "Role", "Signals",
    "Site", "Sparse", "bare_renderer", "in_full", "is_circuit", "means", "measurements_from_cirq",
    "measurements_from_qiskit", "most_probable", "once", "product_name", "read_errors", "shortened", "stim_text",
    "tagging_renderer", "unit_errors",
]  # fmt: skip
