"""Ask/tell state machines. Private."""

from adept_actors.optimizers._ask_tell import AskTell
from adept_actors.optimizers._probing import SCALE_EXCESS, widest_probe
from adept_actors.optimizers._protocol import (
    MAX_IN_FLIGHT,
    MAX_TURN_WINDOWS,
    Factory,
    Optimizer,
    Plan,
    Problem,
    Results,
    Shapes,
    Surroundings,
    Turn,
    TurnOptimizer,
    both_sides,
    caps_probes,
    probes_in_pairs,
)
from adept_actors.optimizers._registry import (
    DEFAULT_OPTIMIZER,
    OPTIMIZERS,
    factory_for,
    is_shipped,
    name_of,
    optimizer_named,
)
from adept_actors.optimizers._sizing import (
    correction_error,
    emulated_seconds,
    experiment_seconds,
    probe_size,
    rounds_per_window,
    update_rate_hz,
)

__all__ = [
    "DEFAULT_OPTIMIZER",
    "MAX_IN_FLIGHT",
    "MAX_TURN_WINDOWS",
    "OPTIMIZERS",
    "SCALE_EXCESS",
    "AskTell",
    "Factory",
    "Optimizer",
    "Plan",
    "Problem",
    "Results",
    "Shapes",
    "Surroundings",
    "Turn",
    "TurnOptimizer",
    "both_sides",
    "caps_probes",
    "correction_error",
    "emulated_seconds",
    "experiment_seconds",
    "factory_for",
    "is_shipped",
    "name_of",
    "optimizer_named",
    "probe_size",
    "probes_in_pairs",
    "rounds_per_window",
    "update_rate_hz",
    "widest_probe",
]  # fmt: skip
