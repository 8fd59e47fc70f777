"""The turn policy for optimizers that probe in mirrored pairs: one message asks for a turn, and one tells it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adept_actors._state import Record
from adept_actors.control._held_pairs import HeldPairs
from adept_actors.control._in_flight import Cohort, Window
from adept_actors.control._mail import AskPairs, Post, Report, TellPairs
from adept_actors.control._pace import MOST_PAIRS, USUAL_PAIRS, Pace
from adept_actors.control._turns import TurnPolicy
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers import CALM_EVERY, Pairs, Surroundings, Turn, both_sides
from adept_actors.topology import LoadedTopology, Pattern, bundled, neighbourhoods

# So few patterns wait little for their turns, and each jump is then traced to its grouping at once.
_FEW_PATTERNS = 3
_PARAMETERS_PER_PAIR = 3
# A pair is repeated until each side holds about so many events on a check, whose noise is then near normal.
_ENOUGH_EVENTS = 60
_MOST_REPEATS = 512


class PairTurns(TurnPolicy):
    """With few patterns, or crosstalk, they take turns. Otherwise all parameters are probed at once."""

    _RECORD = Record(
        "pair turns",
        1,
        cycle_windows="cycle_windows",
        pattern="_pattern",
        turn="_turn",
        offsets="_offsets",
        events="_events",
        slot="_slot",
        held="_held",
        pace="_pace",
    )

    def __init__(self) -> None:
        super().__init__()
        self._turn: list[Any] | None = None
        self._offsets = np.zeros((2, 0, 0))
        self._events: list[float] = [0.0, 0.0]  # on an average check, and the windows that they came in
        self._held, self._pace = HeldPairs(), Pace()
        self._slot = 0
        self._alone = True
        self._largest = 1  # the parameters of a grouping, before any were joined

    def arrange(self, topology: LoadedTopology, frozen: Flags) -> None:
        super().arrange(topology, frozen)
        seen = [check for own, held in zip(topology.footprints, frozen) if not held for check in own]
        self._crowd = np.bincount(seen, minlength=len(topology.checks)).astype(float)
        self._pattern_of, self._pattern_count = np.zeros(len(frozen), dtype=np.int64), len(topology.patterns)
        for number, pattern in enumerate(topology.patterns):
            self._pattern_of[[index for grouping in pattern for index in grouping.parameters]] = number

    def surroundings(self, grouping: int) -> Surroundings:
        crowd, patterns = (
            self._crowd[list(self.groupings[grouping].checks)],
            self._pattern_of[self.free[grouping]],
        )
        return Surroundings(crowd, self._alone, patterns, self._pattern_count)

    def renew(self, grouping: int, free: Ints) -> None:
        if self._offsets.size:
            self._offsets[:, :, self.free[grouping]] = 0
        super().renew(grouping, free)

    @property
    def between_turns(self) -> bool:
        return self._turn is None

    @property
    def needs_still_ground(self) -> bool:
        return self._turn is not None and bool(self._offsets.size)

    def end_turn(self) -> None:
        self._turn, self._offsets = None, np.zeros((2, 0, 0))

    def asks(self, setting_id: int, batch: int, left: int) -> Post:
        if self._turn or not (ready := self._ready_patterns()):
            return []
        if batch % 2 == 0 and left % 2:
            return []  # after a test or a reference: no pair may straddle two batches, or every turn after it would
        groupings, repeats = self._next_pattern(), self._repeats()
        pairs = self._pace.pairs(len(groupings))
        if self._alone:
            most = min(max(len(self.free[number]) for number in groupings), self._largest)
            pairs = min(math.ceil(most / _PARAMETERS_PER_PAIR), USUAL_PAIRS)
        # A batch is shared out evenly, so that every grouping has heard all of it before the next.
        fitting = batch / (2 * repeats * len(ready))
        if fitting > pairs:
            length = batch / (len(ready) * math.ceil(fitting / MOST_PAIRS))
            pairs = math.ceil(left / max(round(left / length), 1) / (2 * repeats))
        period = 2 * pairs * repeats * len(ready)
        self.cycle_windows = max(period, batch)
        turn = Turn(setting_id, pairs, repeats, period, self.cycle_windows, self._slot)
        self._slot += pairs - math.ceil(pairs / CALM_EVERY)
        self._turn = [self._pattern, *turn]
        last = self._held.window_before(setting_id) if self._alone and batch == repeats == 1 else None
        mail = AskPairs(turn, last)
        return [(number, mail) for number in groupings]

    def add_probes(
        self, setting_id: int, reports: Sequence[Report], values: Floats
    ) -> tuple[list[Cohort], list[Any] | None]:
        if self._turn is None:
            return [], None
        turn = Turn(*self._turn[1:])
        if setting_id == turn.first_id:
            plans = [(self.free[r.grouping], r.offsets) for r in reports if r.offsets is not None]
            turn = turn._replace(pairs=max([turn.pairs, *(offsets.shape[1] for _, offsets in plans)]))
            sides = max((len(offsets) for _, offsets in plans), default=1)
            self._turn, self._offsets = [self._turn[0], *turn], np.zeros((sides, turn.pairs, len(values)))
            for free, offsets in plans:
                self._offsets[:, : offsets.shape[1], free] = offsets if sides == 1 else both_sides(offsets)
        step, issued = setting_id - turn.first_id, self._turn
        values += both_sides(self._offsets[:, step // (2 * turn.repeats)])[step % 2]
        if step + 1 == 2 * turn.pairs * turn.repeats:
            self.end_turn()
        return [], issued

    def tells(self, window: Window, next_id: int) -> Post:
        events, windows = self._events
        fresh = float(window.counts.sum()) / len(window.counts)
        kept = max(1 - max(fresh / (10 * _ENOUGH_EVENTS), 1 / (4 * _MOST_REPEATS)), 0.5)
        self._events = [kept * events + fresh, kept * windows + 1]
        whole = self._held.add(window)
        return self._post(*whole, next_id) if whole else []

    def see_reports(self, reports: Sequence[Report]) -> None:
        if reports and not self._alone:
            self._pace.see([report.revision for report in reports])

    def overdue(self, next_id: int) -> list[Post]:
        return [] if self._turn else [self._post(*own, next_id) for own in self._held.take_all(next_id)]

    def _patterns_of(self, topology: LoadedTopology) -> Sequence[Pattern]:
        self._alone = len(topology.patterns) <= _FEW_PATTERNS or bool(topology.crosstalk_distance)
        self._largest = max(
            (len(own.parameters) for pattern in topology.patterns for own in pattern), default=1
        )
        return (
            [bundled(own) for own in topology.patterns]
            if self._alone
            else [neighbourhoods(topology.patterns)]
        )

    def _repeats(self) -> int:
        events, windows = self._events
        wanted = _ENOUGH_EVENTS * windows / (events + 1)
        return min(2 ** round(math.log2(max(wanted, 1))), _MOST_REPEATS)

    def _post(self, issued: list[Any], pairs: Pairs, next_id: int) -> Post:
        mail = TellPairs(Turn(*issued[1:]), pairs, next_id)
        return [(number, mail) for number in self._ready_patterns().get(issued[0], ())]
