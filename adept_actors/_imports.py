"""Imports an extra, or an object that the user names as MODULE:NAME. A name that a file holds is never imported."""

import functools
import importlib
import os
import re
import sys
from typing import Any

from adept_actors._text import hint
from adept_actors.errors import InputError, TopologyError


def extra(module: str, name: str, origin: str) -> Any:
    """A module that comes with the extra `name`, and that `origin` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise TopologyError(
            f"{origin}: reading it needs {module.partition('.')[0]}, which is not installed.\n"
            f'    Install the extra: pip install "adept-actors[{name}]"'
        ) from None


def imported(text: str, what: str) -> Any:
    """The module may lie in the current folder."""
    if not (match := re.fullmatch(r"(\w[\w.]*?)(?:\.py)?:(\w[\w.]*)", text.strip())):
        raise InputError(f'the {what} "{text}" should be MODULE:NAME, such as mine:Own for Own in mine.py.')
    if (here := os.getcwd()) not in sys.path:
        sys.path.insert(0, here)  # for good: the module may import its neighbours later
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(match[1])
    except Exception as error:
        raise InputError(
            f'the {what} "{text}" cannot be imported: {type(error).__name__}: {error}'
        ) from error
    try:
        return functools.reduce(getattr, match[2].split("."), module)
    except AttributeError:
        known = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(
            f'the module "{match[1]}" has no {what} "{match[2]}".{hint(match[2], known)}'
        ) from None
