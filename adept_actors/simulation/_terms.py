"""How wrong values become error: the part that every physical model shares.

A *term* is a small unwanted rotation, whose angle θ is linear in the parameters' errors. It adds
θ²/4 to the strength of some channels, since twirling turns it into a Pauli error of sin²(θ/2).
"""

from collections.abc import Iterable, Mapping

from adept_actors.circuits import Channel, Sparse


class Terms:
    def __init__(self) -> None:
        self.channels: dict[Channel, int] = {}
        self.count = 0
        self.owners: list[int] = []
        """The first parameter of each term."""
        self._angles: list[tuple[int, int, float]] = []
        self._effects: list[tuple[int, int, float]] = []

    def channel(self, channel: Channel) -> int:
        return self.channels.setdefault(channel, len(self.channels))

    def add(self, radians_per_unit: Mapping[int, float], channels: Iterable[Channel]) -> None:
        self._angles += [(self.count, parameter, gain) for parameter, gain in radians_per_unit.items()]
        self._effects += [(self.channel(channel), self.count, 0.25) for channel in channels]
        self.owners.append(next(iter(radians_per_unit)))
        self.count += 1

    def angles(self, parameter_count: int) -> Sparse:
        """Terms by parameters."""
        return _matrix(self._angles, (self.count, parameter_count))

    def effects(self) -> Sparse:
        """Channels by terms: strength per radian squared."""
        return _matrix(self._effects, (len(self.channels), self.count))


def _matrix(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> Sparse:
    if not entries:
        return Sparse(shape)
    rows, columns, values = zip(*entries)
    return Sparse((values, (rows, columns)), shape=shape)
