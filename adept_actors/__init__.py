"""Keeps a quantum computer calibrated from its detection events, while error correction runs."""

import importlib
from typing import TYPE_CHECKING

from adept_actors.errors import (
    AdeptError,
    ControllerClosedError,
    InputError,
    StorageError,
    SubmitError,
    TopologyError,
    UnknownSettingError,
    WireError,
)

if TYPE_CHECKING:
    from adept_actors.doors._blocking import BlockingController, open_blocking_controller
    from adept_actors.doors._conformance import check_optimizer
    from adept_actors.doors._controller import Controller
    from adept_actors.doors._open import open_controller
    from adept_actors.messages import Alarm, Observation, Setting, Statistics, Update
    from adept_actors.optimizers._protocol import Optimizer, Problem
    from adept_actors.topology._load import load_topology
    from adept_actors.topology._model import Parameter, Topology
    from adept_actors.wire._client import connect

__all__ = [
    "AdeptError",
    "Alarm",
    "BlockingController",
    "Controller",
    "ControllerClosedError",
    "InputError",
    "Observation",
    "Optimizer",
    "Parameter",
    "Problem",
    "Setting",
    "Statistics",
    "StorageError",
    "SubmitError",
    "Topology",
    "TopologyError",
    "UnknownSettingError",
    "Update",
    "WireError",
    "check_optimizer",
    "connect",
    "load_topology",
    "open_blocking_controller",
    "open_controller",
]

# Imported on first use, so that `adept --help` does not wait for numpy, stim and trio.
_HOMES = {
    "doors._blocking": ("BlockingController", "open_blocking_controller"),
    "doors._conformance": ("check_optimizer",),
    "doors._controller": ("Controller",),
    "doors._open": ("open_controller",),
    "messages": ("Alarm", "Observation", "Setting", "Statistics", "Update"),
    "optimizers._protocol": ("Optimizer", "Problem"),
    "topology._load": ("load_topology",),
    "topology._model": ("Parameter", "Topology"),
    "wire._client": ("connect",),
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
