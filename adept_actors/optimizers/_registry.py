"""The shipped optimizers, by name."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from adept_actors._imports import imported
from adept_actors._text import hint
from adept_actors.errors import InputError
from adept_actors.optimizers._nelder_mead import NelderMead
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers._sizing import PROBE_FRACTION
from adept_actors.optimizers._spsa import SPSA_BUDGET, Spsa
from adept_actors.optimizers.adaptive import Adaptive

DEFAULT_OPTIMIZER = "adaptive"
OPTIMIZERS: dict[str, Callable[..., Any]] = {
    "adaptive": Adaptive,
    "nelder-mead": NelderMead,
    "parabolic": Parabolic,
    "spsa": Spsa,
}

_USUAL_COST = 0.01  # as a share of ζ
_DOCUMENTED_COSTS: dict[object, float] = {NelderMead: 0.3, Parabolic: PROBE_FRACTION, Spsa: SPSA_BUDGET}


class Allowance(NamedTuple):
    """Shares of ζ."""

    tolerated: float
    """By how much tuning may be worse than the reference: three times what its probes are meant to cost."""
    cap: float | None
    """By how much any one setting may raise a check."""


def allowance_of(factory: Factory) -> Allowance:
    options = {name: x for name, x in getattr(factory, "keywords", {}).items() if isinstance(x, numbers.Real)}
    documented = _DOCUMENTED_COSTS.get(getattr(factory, "func", factory), 0) if is_shipped(factory) else 0
    cost = float(options.get("probe_budget", options.get("probe_fraction", documented)))
    cap = options.get("max_probe_excess")
    return Allowance(3 * max(cost, _USUAL_COST), None if cap is None else float(cap))


def factory_for(optimizer: str | Factory, options: Mapping[str, Any]) -> Factory:
    if callable(optimizer):
        return functools.partial(optimizer, **options)
    if not isinstance(optimizer, str) or optimizer not in OPTIMIZERS:
        raise InputError(f'there is no optimizer "{optimizer}".{hint(str(optimizer), OPTIMIZERS)}')
    known = options_of(optimizer)
    for option in options:
        if option not in known:
            near = hint(str(option), known) if known else ""
            raise InputError(f'the optimizer "{optimizer}" has no option "{option}".{near}')
    return functools.partial(OPTIMIZERS[optimizer], **options)


def options_of(optimizer: str | Factory) -> list[str]:
    """The names of its arguments after the problem."""
    try:
        return list(
            inspect.signature(OPTIMIZERS[optimizer] if isinstance(optimizer, str) else optimizer).parameters
        )[1:]
    except ValueError:  # a compiled function need not tell
        return []


def is_shipped(factory: Factory) -> bool:
    return getattr(factory, "func", factory) in OPTIMIZERS.values()


def optimizer_named(optimizer: str | Factory) -> str | Factory:
    """Imports one that the user gives as MODULE:NAME. A shipped name or a factory stays as it is."""
    if not isinstance(optimizer, str) or ":" not in optimizer:
        factory_for(optimizer, {})
        return optimizer
    found: Factory = imported(optimizer, "optimizer")
    if not callable(found):
        raise InputError(f'the optimizer "{optimizer}" is not a class, nor a function that makes one.')
    return found


def name_of(optimizer: str | Factory) -> str:
    inner = getattr(optimizer, "func", optimizer)
    return inner if isinstance(inner, str) else str(getattr(inner, "__qualname__", type(inner).__qualname__))
