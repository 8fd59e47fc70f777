"""Checks on the numbers that callers pass."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from typing import Any

from adept_actors._text import hint
from adept_actors.errors import InputError, SubmitError

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def whole_number(
    value: object, name: str, least: int = 0, most: int = 2**53, error: type[InputError] = InputError
) -> int:
    """Accepts numpy integers, and floats with nothing after the point."""
    if type(value) is not int:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
            raise error(f"{name} must be a whole number, not {value!r:.60}.")
        value = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if value < least:
        raise error(f"{name} must be at least {least}, not {value}.")
    if value > most:
        raise error(f"{name} must be at most {most}, not {value}.")
    return value


def number_within(value: object, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r:.60}.")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie within [{low:g}, {high:g}], not {value}.")
    return float(value)


def checked_duration(given: object, name: str, least: float = 1e-12) -> float:
    """In seconds, from a number, a timedelta or text such as 10m."""
    if not isinstance(given, str):
        return number_within(
            given.total_seconds() if isinstance(given, timedelta) else given, name, least, 1e18
        )
    match = re.fullmatch(r"\s*([0-9]{1,15}\.?[0-9]*|\.[0-9]+)\s*([a-z]*)\s*", given.lower())
    if not match or match[2] not in _SECONDS or float(match[1]) < least:
        raise InputError(
            f'--{name.replace("_", "-")} "{given:.60}" is not a time such as 90s, 10m, 2h or 3d.'
        )
    return float(match[1]) * _SECONDS[match[2]]


def checked_time(text: str) -> datetime:
    """A time of day alone is the last time that the local clock showed it."""
    text, now = text.strip(), datetime.now()
    try:
        if re.match(r"[0-9]{1,2}:", text):
            today = datetime.combine(now, time.fromisoformat(text if text[2] == ":" else f"0{text}"))
            return (today - timedelta(days=today.timestamp() > now.timestamp())).astimezone()
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, IndexError, OverflowError):
        raise InputError(f'"{text:.60}" is not a time such as 03:00 or 2027-01-31T03:00.') from None


def by_check_name(given: Any, name: str, checks: Sequence[str]) -> Mapping[str, Any] | None:
    """For a mapping, or a pandas Series with names. None for anything that is in the order of the checks."""
    if not hasattr(given, "items"):
        return None
    named = dict(given.items())
    if not isinstance(given, Mapping) and not any(isinstance(key, str) for key in named):
        return None
    if unknown := named.keys() - checks:
        check = min(map(str, unknown))
        raise SubmitError(
            f'{name} names a check that does not exist.\n    check: "{check:.60}"{hint(check, checks)}'
        )
    return named
