"""The exception tree. An `InputError` is the caller's mistake; any other `AdeptError` is not."""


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
