"""The exception tree. An `InputError` is the caller's mistake; any other `AdeptError` is not."""

import difflib
from collections.abc import Iterable


class AdeptError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(AdeptError, ValueError):
    """A file, option or argument is wrong. Nothing was changed."""


class TopologyError(InputError):
    """A topology or its circuit cannot be used."""


class SubmitError(InputError):
    """A result does not fit the topology or contradicts itself."""


class UnknownSettingError(SubmitError):
    """A result names a setting that was never issued."""


class ControllerClosedError(AdeptError):
    """The controller was used after its `with` block ended."""


class StorageError(AdeptError):
    """A run folder could not be written. What it held before is intact."""


class WireError(AdeptError):
    """The server cannot be reached, or refused the connection."""


def _listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f", and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def _hint(wrong: str, known: Iterable[str]) -> str:
    """The last lines of a message about a name that does not exist."""
    names = list(known)
    close = difflib.get_close_matches(wrong, names[:5000], n=1)
    suggestion = f'\n    did you mean "{close[0]}"?' if close else ""
    return f"{suggestion}\n    known: {_listing(names)}"
