"""The reasons for which a parameter is held although nobody has frozen it."""

from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors._text import listing
from adept_actors.messages import Alarm, Flags, Ints
from adept_actors.topology import LoadedTopology

FIRST_REST = 200  # settings
_LONGER, _MOST_RESTS = 4, 6  # each further rest is so many times as long
_FORGIVEN_AFTER = 20  # times the length of its last rest
_LOGICAL_PATIENCE = 20  # windows without a logical result


@dataclass(init=False, eq=False)
class Holds(Stateful):
    resting: Flags
    """They did harm, and wait at the reference."""
    dead: Flags
    """All their checks are dead."""
    _rest_until: Ints
    _rests: Ints
    _next_release: int | None = None
    _windows_without: int = 0  # since a logical result, or since the start
    has_logical: bool = False
    _has_said_so: bool = False

    def __init__(self, topology: LoadedTopology) -> None:
        self._parameters, size = topology.parameters, len(topology.parameters)
        self.marked = np.array([parameter.hides_errors for parameter in topology.parameters], dtype=bool)
        self.resting, self.dead = np.zeros((2, size), dtype=bool)
        self._rest_until, self._rests = np.zeros((2, size), dtype=np.int64)

    @property
    def unguarded(self) -> Flags:
        """They can hide errors, and no logical results come."""
        return np.where(self.has_logical, False, self.marked)

    def rest(self, parameters: Flags, now: int) -> int:
        """Returns for how many settings."""
        last = FIRST_REST * _LONGER ** np.maximum(self._rests - 1, 0)
        rests = int(
            (self._rests * (now - self._rest_until < _FORGIVEN_AFTER * last))[parameters].max(initial=0)
        )
        length: int = FIRST_REST * _LONGER ** min(rests, _MOST_RESTS)
        self._rests[parameters], self._rest_until[parameters] = min(rests, _MOST_RESTS) + 1, now + length
        self.resting = self.resting | parameters
        self.release(now)
        return length

    def pardon(self, parameters: Flags, now: int) -> None:
        """Their rest ends now, and does not count."""
        self._rest_until[parameters], self._rests[parameters] = 0, 0
        self.release(now)

    def is_due(self, now: int) -> bool:
        return self._next_release is not None and now >= self._next_release

    def release(self, now: int) -> None:
        self.resting = self.resting & (self._rest_until > now)
        self._next_release = int(self._rest_until[self.resting].min()) if self.resting.any() else None

    def see_window(self, *, has_result: bool, has_failed: bool) -> None:
        """Of the logical results: whether one has come with this window, and whether the decoder has given up."""
        self._windows_without = 0 if has_result and not has_failed else self._windows_without + 1
        is_recent = self.has_logical and self._windows_without < _LOGICAL_PATIENCE
        self.has_logical = (has_result or is_recent) and not has_failed
        self._has_said_so &= not self.has_logical

    def alarms(self, frozen: Flags, setting_id: int) -> list[Alarm]:
        """Logical results get a few windows to begin."""
        if self._has_said_so or self._windows_without < _LOGICAL_PATIENCE or not self.marked.any():
            return []
        names = tuple(
            self._parameters[index].name for index in np.flatnonzero(self.marked & ~frozen).tolist()
        )
        self._has_said_so = bool(names)
        message = f"no logical results come, so these, which can hide errors, are not tuned: {listing(names)}"
        return [Alarm("unguarded", setting_id, message, (), names)] if names else []

    def say_again(self) -> None:
        """Some may have been unfrozen."""
        self._has_said_so = False
