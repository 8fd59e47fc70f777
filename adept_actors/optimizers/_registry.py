"""The shipped optimizers, by name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from adept_actors._imports import imported
from adept_actors._text import hint
from adept_actors.errors import InputError
from adept_actors.optimizers._nelder_mead import NelderMead
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers._spsa import Spsa
from adept_actors.optimizers.adaptive import Adaptive

DEFAULT_OPTIMIZER = "adaptive"
OPTIMIZERS: dict[str, Callable[..., Any]] = {
    "adaptive": Adaptive,
    "nelder-mead": NelderMead,
    "parabolic": Parabolic,
    "spsa": Spsa,
}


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
