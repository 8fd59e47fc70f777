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
    from adept_actors.api import (
        BlockingController,
        Controller,
        Subscription,
        check_optimizer,
        open_blocking_controller,
        open_controller,
    )
    from adept_actors.circuits import measurements_from_cirq, measurements_from_qiskit
    from adept_actors.experiments import Run, SimulatedComputer, compare, load_run, simulate
    from adept_actors.messages import (
        Alarm,
        Condition,
        Gain,
        JournalEntry,
        Observation,
        Response,
        Setting,
        Statistics,
        Update,
        WindowCounts,
        Wiring,
        Written,
    )
    from adept_actors.optimizers import Optimizer, Problem
    from adept_actors.topology import Parameter, Topology, load_topology
    from adept_actors.wire import (
        BlockingRemoteController,
        RemoteController,
        RemoteSubscription,
        connect,
        open_remote_controller,
    )

    __version__: str

__all__ = [
    "AdeptError",
    "Alarm",
    "BlockingController",
    "BlockingRemoteController",
    "Condition",
    "Controller",
    "ControllerClosedError",
    "Gain",
    "InputError",
    "JournalEntry",
    "Observation",
    "Optimizer",
    "Parameter",
    "Problem",
    "RemoteController",
    "RemoteSubscription",
    "Response",
    "Run",
    "Setting",
    "SimulatedComputer",
    "Statistics",
    "StorageError",
    "SubmitError",
    "Subscription",
    "Topology",
    "TopologyError",
    "UnknownSettingError",
    "Update",
    "WindowCounts",
    "WireError",
    "Wiring",
    "Written",
    "check_optimizer",
    "compare",
    "connect",
    "load_run",
    "load_topology",
    "measurements_from_cirq",
    "measurements_from_qiskit",
    "open_blocking_controller",
    "open_controller",
    "open_remote_controller",
    "simulate",
]

# Imported on first use, so that `adept --help` does not wait for numpy, stim and trio.
_HOMES = ("messages", "circuits", "topology", "optimizers", "api", "wire", "experiments")

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("adept-actors")
        for home in _HOMES if name in __all__ else ():
            if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
