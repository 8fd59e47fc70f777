"""The stream of detection events. It knows its subscribers and their places on the chip, and nothing else."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

from adept_actors.control import Places
from adept_actors.messages import Ints, WindowCounts

EVERY_WINDOW = "every window"
"""The topic of single windows. The results of a whole turn go out under the number of each grouping that probed."""


class Message(Protocol):
    def at(self, places: Places) -> Any:
        """The part that concerns these parameters and checks."""


class ChipCounts(NamedTuple):
    setting_id: int
    counts: Ints
    rounds: Ints

    def at(self, places: Places) -> WindowCounts:
        return WindowCounts(self.setting_id, self.counts[places.checks], self.rounds[places.checks])


class Excerpt(NamedTuple):
    """A subscriber's part of a message. The reader cuts it out, so publishing to thousands takes no time."""

    message: Message
    places: Places

    def read(self) -> Any:
        return self.message.at(self.places)


class Stream:
    def __init__(self) -> None:
        self._subscribers: dict[Hashable, dict[Callable[[Excerpt], object], Places]] = defaultdict(dict)

    def subscribe(
        self, topic: Hashable, places: Places, deliver: Callable[[Excerpt], object]
    ) -> Callable[[], object]:
        """Returns a function that ends the subscription. Any thread may call either. `deliver` must not wait."""
        subscribers = self._subscribers[topic]
        subscribers[deliver] = places
        return lambda: subscribers.pop(deliver, None)

    def publish(self, topic: Hashable, message: Message) -> None:
        for deliver, places in self._subscribers[topic].copy().items():
            deliver(Excerpt(message, places))
