"""Ask/tell state machines. Private."""

from adept_actors.optimizers._probing import SCALE_EXCESS, widest_probe
from adept_actors.optimizers._protocol import (
    MAX_IN_FLIGHT,
    MAX_TURN_WINDOWS,
    Factory,
    Optimizer,
    Problem,
    Turns,
    declared_turns,
)
from adept_actors.optimizers._registry import DEFAULT_OPTIMIZER, factory_for
from adept_actors.optimizers._sizing import (
    correction_error,
    emulated_seconds,
    experiment_seconds,
    probe_size,
    rounds_per_window,
    update_rate_hz,
)

__all__ = [
    "DEFAULT_OPTIMIZER", "MAX_IN_FLIGHT", "MAX_TURN_WINDOWS", "SCALE_EXCESS", "Factory", "Optimizer",
    "Problem", "Turns", "correction_error", "declared_turns", "emulated_seconds", "experiment_seconds",
    "factory_for", "probe_size", "rounds_per_window", "update_rate_hz", "widest_probe",
]  # fmt: skip
