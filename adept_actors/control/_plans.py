"""The turns that are coming, and the plans that have arrived for them."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection

from adept_actors.control._mail import Report
from adept_actors.optimizers import Turn


class Plans:
    """A plan that comes too late serves in its grouping's next turn, which then needs no other.

    So a slow grouping is asked less often, and one that hangs is asked no more.
    """

    def __init__(self) -> None:
        self._coming: deque[tuple[Turn, list[int]]] = deque()
        self._arrived: dict[int, deque[Report]] = defaultdict(deque)
        self._late: Counter[int] = Counter()

    def __len__(self) -> int:
        return len(self._coming)

    def expect(self, turn: Turn, groupings: list[int]) -> list[int]:
        """Returns the groupings that must be asked."""
        self._coming.append((turn, groupings))
        covered = {number for number in groupings if self._late.get(number)}
        self._late.subtract(covered)
        return [number for number in groupings if number not in covered]

    def see(self, report: Report) -> None:
        self._arrived[report.grouping].append(report)

    def give_up(self, grouping: int) -> None:
        """Its plans so far are about values that it has left."""
        self._arrived[grouping] = deque(own._replace(plan=None) for own in self._arrived[grouping])

    def take(self) -> tuple[Turn, list[Report]]:
        """The next turn, with the answers of those that are ready for it."""
        turn, groupings = self._coming.popleft()
        self._late.update(number for number in groupings if not self._arrived[number])
        return turn, [self._arrived[number].popleft() for number in groupings if self._arrived[number]]

    def forget(self, groupings: Collection[int]) -> None:
        self._coming = deque((turn, [n for n in own if n not in groupings]) for turn, own in self._coming)
        for number in groupings:
            self._arrived.pop(number, None)
            self._late.pop(number, None)
