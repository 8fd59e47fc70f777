"""State machines that plan probes and learn from them. Private."""

from adept_actors.optimizers._ask_tell import AskTell
from adept_actors.optimizers._probing import SCALE_EXCESS, widest_probe
from adept_actors.optimizers._protocol import (
    MAX_IN_FLIGHT,
    MAX_TURN_WINDOWS,
    Factory,
    Optimizer,
    Problem,
)
from adept_actors.optimizers._registry import (
    DEFAULT_OPTIMIZER,
    OPTIMIZERS,
    Allowance,
    allowance_of,
    factory_for,
    is_shipped,
    name_of,
    optimizer_named,
    options_of,
)
from adept_actors.optimizers._sizing import (
    EXPERIMENT_OVERHEAD_SECONDS,
    correction_error,
    emulated_seconds,
    experiment_seconds,
    probe_size,
    rounds_per_window,
    update_rate_hz,
)
from adept_actors.optimizers._turns import (
    Belief,
    Measured,
    Misses,
    PairOptimizer,
    Plan,
    Signals,
    Turn,
    TurnOptimizer,
    Windows,
    probes_in_pairs,
)
from adept_actors.optimizers.adaptive import SIGMAS, Optima

__all__ = [
    "DEFAULT_OPTIMIZER", "EXPERIMENT_OVERHEAD_SECONDS", "MAX_IN_FLIGHT", "MAX_TURN_WINDOWS", "OPTIMIZERS",
    "SCALE_EXCESS", "SIGMAS", "Allowance", "AskTell", "Belief", "Factory", "Measured", "Misses", "Optima",
    "Optimizer", "PairOptimizer", "Plan", "Problem", "Signals", "Turn", "TurnOptimizer", "Windows", "allowance_of",
    "correction_error", "emulated_seconds", "experiment_seconds", "factory_for", "is_shipped", "name_of",
    "optimizer_named", "options_of", "probe_size", "probes_in_pairs", "rounds_per_window", "update_rate_hz",
    "widest_probe",
]  # fmt: skip
