"""The shipped optimizers, by name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from adept_actors._text import hint
from adept_actors.errors import InputError
from adept_actors.optimizers._nelder_mead import NelderMead
from adept_actors.optimizers._parabolic import Parabolic
from adept_actors.optimizers._protocol import Factory
from adept_actors.optimizers.adaptive import Adaptive

DEFAULT_OPTIMIZER = "adaptive"
OPTIMIZERS: dict[str, Callable[..., Any]] = {
    "adaptive": Adaptive,
    "nelder-mead": NelderMead,
    "parabolic": Parabolic,
}


def factory_for(optimizer: str | Factory, options: Mapping[str, Any]) -> Factory:
    if callable(optimizer):
        return functools.partial(optimizer, **options)
    if not isinstance(optimizer, str) or optimizer not in OPTIMIZERS:
        raise InputError(f'there is no optimizer "{optimizer}".{hint(str(optimizer), OPTIMIZERS)}')
    known = list(inspect.signature(OPTIMIZERS[optimizer]).parameters)[1:]
    for option in options:
        if option not in known:
            near = hint(str(option), known) if known else ""
            raise InputError(f'the optimizer "{optimizer}" has no option "{option}".{near}')
    return functools.partial(OPTIMIZERS[optimizer], **options)


def is_shipped(factory: Factory) -> bool:
    return getattr(factory, "func", factory) in OPTIMIZERS.values()
