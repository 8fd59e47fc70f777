"""Whose turn it is, and which probes the next setting holds.

Groupings are asked for a plan, the plans are laid side by side, and the turn lasts as long as the longest. If the
scheduler waits, they are asked as the turn begins, and an ask/tell optimizer plans one window at a time, so that it
hears each result first. Otherwise they are asked ahead, and always for a whole turn. A plan that comes too late then
serves in its grouping's next turn, so a slow grouping is asked less often, and one that hangs is asked no more.

A turn belongs to one circuit, so that no probe is compared across two.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors._state import ByCircuit, Stateful
from adept_actors.control._mail import Ask, Report
from adept_actors.control._open_turns import OpenTurns
from adept_actors.control._places import Arrangement, Places
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers import MAX_TURN_WINDOWS, Plan, Turn
from adept_actors.topology import LoadedTopology

_LEAST_PAIRS = 2  # one with probes, and the quiet one
_PAIRS_IN_A_BATCH = 8  # a long batch has several turns, so that a burst or a lost result spoils only one
# An optimizer takes about as long over a long turn as over a short one, so a very large chip has long turns.
_GROUPINGS_PER_PAIR, _MOST_PAIRS = 16, 32

Post = list[tuple[list[int], Ask]]


@dataclass(init=False, eq=False)
class _InCircuit(Stateful):
    probes: Floats
    """Of the turn that is running, as in `Plan`. NaN leaves a parameter at its estimate."""
    centre: Floats | None = None
    """What a turn of pairs adds its probes to. It stands still, since a move would pass for a slope."""
    began: int | None = None
    step: int = 0
    last_id: int = 0
    going_on: dict[int, list[int]] | None = None
    """For each grouping whose turn has a further piece, its first id and its step."""
    pattern: int = -1
    length: int = 2
    stretch: int = 1
    """The settings of all circuits for each of its own, during the latest turn."""

    def __init__(self) -> None:
        self.probes = np.zeros((0, 0))
        self.coming: deque[int] = deque()  # the patterns that were asked, and have not begun
        self.arrived: dict[int, deque[Report]] = defaultdict(deque)
        self.asked: Counter[int] = Counter()  # by grouping, the plans that have not been used


@dataclass(init=False, eq=False)
class Turns(Stateful):
    open: OpenTurns
    _circuits: ByCircuit[_InCircuit]

    def __init__(
        self, topology: LoadedTopology, frozen: Flags, seed: int, *, paired: bool, ahead: bool
    ) -> None:
        self.paired, self.ahead, self._seed = paired, ahead, seed
        self.arrange(topology, frozen)

    def arrange(self, topology: LoadedTopology, frozen: Flags) -> None:
        self.arrangement = Arrangement(topology, frozen, paired=self.paired)
        self.places: dict[int, Places] = {}
        self.open = OpenTurns()
        self._circuits = ByCircuit(lambda _: _InCircuit())
        self._active: set[int] = set()
        self._ready: dict[int, dict[int, list[int]]] = {}
        self._crowds: dict[int, int] = {}
        self._crowd: int | None = None

    def renew(self, number: int, parameters: Ints) -> None:
        """The grouping has a new optimizer for these parameters."""
        self.places[number] = Places(self.arrangement, number, parameters)
        footprints = self.arrangement.topology.footprints
        seen = Counter(check for index in parameters.tolist() for check in footprints[index])
        self._crowds[number], self._crowd = max(seen.values(), default=0), None

    def set_active(self, number: int, is_active: bool) -> None:
        """A grouping is active while any of its parameters is not frozen."""
        self._ready = {}
        (self._active.add if is_active else self._active.discard)(number)

    def leave_out(self, groupings: Sequence[int], *, still_answer: bool = False) -> None:
        """Their plans and their probes under way are void. Unless they `still_answer`, so is what they were asked."""
        self.open.leave_out(groupings)
        for circuit in self._circuits:
            for number in groupings:
                unused = len(circuit.arrived.pop(number, ()))
                circuit.asked[number] = circuit.asked[number] - unused if still_answer else 0
                (circuit.going_on or {}).pop(number, None)
                if circuit.began is not None:
                    circuit.probes[:, list(self.arrangement.groupings[number].parameters)] = np.nan

    def join_patterns(self) -> None:
        self.arrangement.pattern_of, self._ready = [0] * len(self.arrangement.groupings), {}

    def is_between_turns(self, circuit: int) -> bool:
        return self._circuits[circuit].began is None and not self._circuits[circuit].going_on

    def end_turn(self, circuit: int | None = None) -> None:
        """By default in every circuit. Nothing is learned from a turn that was cut short."""
        for here in self._circuits if circuit is None else [self._circuits[circuit]]:
            if here.began is not None:
                self.open.drop(here.began)
            self._end(here)
            here.going_on = None

    def begin_batch(self, circuit: int, next_id: int, batch: int) -> None:
        """Another circuit's turn waits for it to come back only if the batches are too short for a whole turn."""
        patience = MAX_TURN_WINDOWS * len(self.arrangement.topology.in_circuits)
        for number, other in self._circuits.items():
            if number != circuit and (batch >= MAX_TURN_WINDOWS or next_id - other.last_id > patience):
                self.end_turn(number)

    def asks(self, circuit: int, next_id: int, batch: int, left: int) -> Post:
        """Before the next setting, which is one of the `left` that remain of a batch."""
        here = self._circuits[circuit]
        # An ask/tell optimizer has only one turn at a time.
        is_busy = not self.paired and any(
            number != circuit and not self.is_between_turns(number) for number, _ in self._circuits.items()
        )
        if is_busy or not self._patterns(circuit):
            return []
        if self.ahead:  # for the next batch; or, half-way through a long turn, for the next turn
            start, post = next_id + (here.length - here.step) * (here.began is not None), []
            while (first_id := start + len(here.coming) * here.length) <= next_id + max(
                batch, here.length // 2
            ):
                post.append(self._ask_next_pattern(circuit, first_id, batch, batch))
            return post
        if here.going_on:
            here.coming.append(here.pattern)
            here.asked.update(here.going_on.keys())
            horizon = self._ask_tell_horizon(circuit)
            pieces = (
                (n, Turn(first_id, 1, circuit, step, horizon=horizon))
                for n, (first_id, step) in here.going_on.items()
            )
            return [([number], Ask(piece, False)) for number, piece in pieces]
        return (
            [self._ask_next_pattern(circuit, next_id, batch, left)]
            if self._may_begin(here, batch, left)
            else []
        )

    def see_plan(self, turn: Turn, report: Report) -> None:
        self._circuits[turn.circuit].arrived[report.grouping].append(report)

    def begin(
        self, circuit: int, next_id: int, batch: int, left: int, forecast: Callable[[float], Floats]
    ) -> None:
        """Begins the next turn, if one is due, with the plans that have arrived. `forecast` is of the estimates."""
        here = self._circuits[circuit]
        if not (here.coming and self._may_begin(here, batch, left)):
            return
        ready = [n for n in self._patterns(circuit).get(here.coming.popleft(), ()) if here.arrived[n]]
        here.asked.subtract(ready)
        answers = (here.arrived[number].popleft() for number in ready)
        plans = {
            answer.grouping: (answer.turn, answer.plan) for answer in answers if answer.turn and answer.plan
        }
        here.going_on = {
            number: [turn.first_id + 1, turn.step + 1]
            for number, (turn, plan) in plans.items()
            if turn.step + len(plan.probes) < min(plan.turn_windows, MAX_TURN_WINDOWS)
        }
        if not plans:
            return
        rows = max(len(plan.probes) for _, plan in plans.values())
        size = len(self.arrangement.topology.parameters)
        here.probes, ids = (
            np.full((rows, size), 0.0 if self.paired else np.nan),
            np.full(len(self.places), -1),
        )
        for number, (turn, plan) in plans.items():
            here.probes[: len(plan.probes), self.places[number].parameters] = plan.probes
            ids[number] = turn.first_id
        self.open.begin(
            next_id, circuit, ids, self._summed_rise(circuit, {n: plan for n, (_, plan) in plans.items()})
        )
        here.began, here.step, here.length = next_id, 0, rows
        if self.paired:
            # If it was planned ahead and outlasts the batch, its rest would wait a whole batch for its results.
            here.length = 2 * (min(rows, left // 2) if self._fits_batches(batch, rows) else rows)
            here.centre = forecast(here.length * here.stretch / 2)

    def next_values(self, circuit: int, setting_id: int) -> tuple[int, int, Floats] | None:
        """The turn that is running, the step in it, and its values."""
        here = self._circuits[circuit]
        if (began := here.began) is None:
            here.going_on = None
            return None
        step, here.step, here.last_id = here.step, here.step + 1, setting_id
        centre, probes = here.centre, here.probes
        values = probes[step] if centre is None else centre + (-1) ** step * probes[step // 2]
        if here.step == here.length:
            here.stretch = round((setting_id - began) / step) if step else 1
            self._end(here)
        return began, step, values

    def _end(self, circuit: _InCircuit) -> None:
        if circuit.began is not None:
            self.open.end(circuit.began, circuit.step, circuit.last_id)
        circuit.began, circuit.centre, circuit.probes = None, None, np.zeros((0, 0))

    def _patterns(self, circuit: int) -> dict[int, list[int]]:
        """By pattern, the groupings that have something to tune which this circuit sees."""
        if circuit not in self._ready:
            ready, seen = self._ready.setdefault(circuit, {}), self.arrangement.topology.seen[circuit]
            for number in sorted(self._active):
                if seen[self.places[number].parameters[0]]:
                    ready.setdefault(self.arrangement.pattern_of[number], []).append(number)
        return self._ready[circuit]

    def _usual_pairs(self, batch: int, patterns: int) -> int:
        """The more parameters a check sees, the more pairs it takes to tell them apart."""
        if self._crowd is None:
            self._crowd = max(self._crowds.values(), default=0)
        for_crowd = 1 + math.ceil(self._crowd**0.4)
        for_speed = min(len(self.places) // (patterns * _GROUPINGS_PER_PAIR), _MOST_PAIRS)
        return max(for_crowd, for_speed, min(batch // (2 * patterns), _PAIRS_IN_A_BATCH))

    def _fits_batches(self, batch: int, pairs: int) -> bool:
        """If not, turns span batches. A turn that waited for its circuit to come back would be out of date."""
        is_one_of_several = len(self.arrangement.topology.in_circuits) > 1
        return batch >= 2 * (_LEAST_PAIRS if is_one_of_several else pairs)

    def _may_begin(self, circuit: _InCircuit, batch: int, left: int) -> bool:
        if circuit.began is not None or not self.paired:
            return circuit.began is None
        if self._fits_batches(batch, self._usual_pairs(batch, max(self.arrangement.pattern_of) + 1)):
            return left >= 2 * _LEAST_PAIRS
        return bool(
            batch % 2 or not left % 2
        )  # no pair may straddle two batches, or every turn after it would

    def _ask_next_pattern(self, circuit: int, first_id: int, batch: int, left: int) -> tuple[list[int], Ask]:
        here, patterns = self._circuits[circuit], self._patterns(circuit)
        here.pattern = next((later for later in patterns if later > here.pattern), next(iter(patterns)))
        here.coming.append(here.pattern)
        needed = here.coming.count(here.pattern)
        groupings = [number for number in patterns[here.pattern] if here.asked[number] < needed]
        here.asked.update(groupings)
        if not self.paired:
            windows = MAX_TURN_WINDOWS if self.ahead else 1
            return groupings, Ask(
                Turn(first_id, windows, circuit, horizon=self._ask_tell_horizon(circuit)), False
            )
        pairs = self._usual_pairs(batch, len(patterns))
        if self._fits_batches(batch, pairs):  # what is left of the batch is shared out evenly
            pairs = max(left // 2 // max(left // (2 * pairs), 1), _LEAST_PAIRS)
        period = 2 * pairs * len(patterns)
        quiet = np.random.default_rng([self._seed, first_id]).integers(pairs)
        horizon = max(period * here.stretch, batch + self.open.lag)
        turn = Turn(first_id, 2 * pairs, circuit, 0, int(quiet), period, horizon, self.arrangement.alone)
        return groupings, Ask(turn, self.open.with_pairs)

    def _ask_tell_horizon(self, circuit: int) -> int:
        return MAX_TURN_WINDOWS // 2 * len(self._patterns(circuit))

    def _summed_rise(self, circuit: int, plans: dict[int, Plan]) -> Floats | None:
        """Over the chip's checks, and then the circuit's pairs of detectors."""
        rises = {number: plan.rise for number, plan in plans.items() if plan.rise is not None}
        if not rises:
            return None
        topology, with_pairs = self.arrangement.topology, self.open.with_pairs
        code, checks = topology.in_circuits[circuit].code, len(topology.checks)
        signals = checks + (len(code.signals.pairs) if code and with_pairs else 0)
        total = np.zeros((2, max(rise.shape[1] for rise in rises.values()), signals))
        for number, rise in rises.items():
            places = self.places[number]
            rows = np.append(places.checks, checks + places.heard(circuit, with_pairs).pairs)
            total[:, : rise.shape[1], rows[: rise.shape[2]]] += rise
        return total
