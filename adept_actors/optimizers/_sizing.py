"""The formulas of the paper's supplement."""

import math

PROBE_FRACTION = 0.1
EXPERIMENT_OVERHEAD_SECONDS = 25e-9 + 1e-6 + 250e-6
"""Initialising the code, ending it, and waiting for the qubits to relax."""


def probe_size(zeta0: float, probe_fraction: float, curvature: float) -> float:
    """Δx = sqrt(ζ0 F / a)"""
    return math.sqrt(zeta0 * probe_fraction / curvature)


def correction(zeta_minus: float, zeta_plus: float, curvature: float, probe: float) -> float:
    """δx = (ζ- − ζ+) / (4 a Δx)"""
    return (zeta_minus - zeta_plus) / (4 * curvature * probe)


def correction_error(zeta: float, samples: float, curvature: float, probe: float) -> float:
    """The standard error of δx, for binomial counts."""
    return math.sqrt(2 * zeta * (1 - zeta) / samples) / (4 * curvature * probe)


def rounds_per_window(zeta0: float, probe_fraction: float, precision: float) -> float:
    """N = 1 / (8 P² F² ζ0), where P is the standard error of δx over Δx."""
    return 1 / (8 * precision**2 * probe_fraction**2 * zeta0)


def update_rate_hz(cycle_time_ns: float, window_rounds: float, patterns: int) -> float:
    return 1 / (emulated_seconds(window_rounds, cycle_time_ns) * 2 * patterns)


def emulated_seconds(rounds: float, cycle_time_ns: float) -> float:
    return rounds * cycle_time_ns * 1e-9


def experiment_seconds(rounds: float, cycle_time_ns: float, experiments: float) -> float:
    return emulated_seconds(rounds, cycle_time_ns) + experiments * EXPERIMENT_OVERHEAD_SECONDS
