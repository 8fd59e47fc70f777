"""When a window runs."""

from typing import NamedTuple


class Span(NamedTuple):
    """In seconds, on one clock."""

    start: float
    length: float
    idle: float = 0.0
    """Since the window before ended."""

    @property
    def middle(self) -> float:
        return self.start + self.length / 2
