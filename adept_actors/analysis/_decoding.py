"""Logical error rates, with their confidence intervals."""

import math

from adept_actors.detection import per_round
from adept_actors.store import Stored

_Z_95 = 1.96


def logical_rate(errors: int, shots: int, rounds: int, observables: int) -> dict[str, float]:
    """With Wilson's 95% interval."""
    if not shots:
        return {"errors": 0, "shots": 0, "per_shot": 0.0, "per_round": 0.0, "low": 0.0, "high": 0.5}
    middle = (errors + _Z_95**2 / 2) / (shots + _Z_95**2)
    half = _Z_95 * math.sqrt(errors * (shots - errors) / shots + _Z_95**2 / 4) / (shots + _Z_95**2)
    rates = {"per_round": errors / shots, "low": max(middle - half, 0), "high": middle + half}
    return {"errors": errors, "shots": shots, "per_shot": errors / shots} | {
        name: per_round(rate, rounds, observables) for name, rate in rates.items()
    }


def logical_of_run(stored: Stored) -> dict[str, dict[str, float]] | None:
    simulation, history = stored.about.get("simulation", {}), stored.history
    if "logical" not in history:
        return None
    shots, counted = history.windows * simulation["world"]["logical_shots"], simulation["logical"]
    errors = history.sums("logical").sum(axis=0)
    return {
        case: logical_rate(int(error), shots, counted["rounds"], stored.record.observables[0])
        for case, error in zip(counted["cases"], errors)
    }
