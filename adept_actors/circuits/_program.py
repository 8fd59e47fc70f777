"""A stim circuit as a tree of operations, with the sites where a wrong parameter can add errors.

stim parses and validates the circuit; this only splits the canonical text that stim writes back. Reading the
targets from stim's own objects instead takes eleven times as long (d = 25), more than all else here together.

Loops stay loops, so the cost of every pass depends on the circuit's text and not on its rounds.
"""

import enum
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import stim

_LINE = re.compile(r"\s*(\w+)(?:\[[^\]]*\])?(?:\(([^)]*)\))? ?(.*)")
_NUMBER = re.compile(r"\d+")


class Role(enum.Enum):
    GATE = enum.auto()
    RESET = enum.auto()
    MEASURE = enum.auto()
    RECORD = enum.auto()  # adds results without measuring: MPAD and heralds
    NOISE = enum.auto()
    DETECTOR = enum.auto()
    OBSERVABLE = enum.auto()


class Site(NamedTuple):
    """One thing that the chip does again and again."""

    kind: str
    """`idle` (once a round, before the qubit is used), `gate`, `pair` or `measurement`."""
    label: str
    qubits: tuple[int, ...]


@dataclass(slots=True)
class Op:
    """An instruction; for gates, one whose applications share no qubit."""

    role: Role
    name: str
    args: str
    words: list[str]
    """The targets of each application, as text."""
    qubits: list[tuple[int, ...]] = field(default_factory=list)
    sites: list[int] = field(default_factory=list)
    """The site of each application, or -1."""
    idle_sites: list[int] = field(default_factory=list)
    """Idle sites that come just before."""
    lookbacks: list[int] = field(default_factory=list)
    number: int = -1
    """A detector's place among the DETECTOR lines of the source."""


@dataclass(slots=True)
class Loop:
    count: int
    body: list["Op | Loop"]
    enough: int = 1
    """Repetitions after which nothing that follows can look back past the loop's start."""


Block = list[Op | Loop]
Repeats = Callable[[Loop], int]


def in_full(loop: Loop) -> int:
    return loop.count


def shortened(at_least: int, period: int) -> Repeats:
    """Cuts long loops by a multiple of `period`: what follows a loop may depend on its count's remainder."""

    def repeats(loop: Loop) -> int:
        least = max(at_least, loop.enough)
        return min(loop.count, least + (loop.count - least) % period)

    return repeats


def unrolled(block: Block, repeats: Repeats) -> Iterator[Op]:
    for item in block:
        if isinstance(item, Loop):
            for _ in range(repeats(item)):
                yield from unrolled(item.body, repeats)
        else:
            yield item


def total(block: Block, repeats: Repeats, size: Callable[[Op], int]) -> int:
    """The sum of `size` over the unrolled block, without unrolling it."""
    return sum(
        repeats(item) * total(item.body, repeats, size) if isinstance(item, Loop) else size(item)
        for item in block
    )


def results(op: Op) -> int:
    return len(op.words) if op.role in (Role.MEASURE, Role.RECORD) else 0


def once(block: Block) -> Iterator[Op]:
    """Each operation of the source, one time."""
    return unrolled(block, lambda _: 1)


class Program:
    """The parsed form of a valid `stim.Circuit`."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.sites: list[Site] = []
        self.site_index: dict[Site, int] = {}
        self.pair_gates: dict[int, set[str]] = {}
        self.detector_lines = 0
        self._busy: set[int] = set()
        self.block = self._read_block(iter(str(circuit).split("\n")))
        self.lookback = max((max(op.lookbacks, default=0) for op in once(self.block)), default=0)
        self._set_enough(self.block)

    @property
    def qubits(self) -> list[int]:
        """Those that have a site, in order."""
        return sorted({qubit for site in self.sites for qubit in site.qubits})

    def _read_block(self, lines: Iterator[str]) -> Block:
        block: Block = []
        self._busy.clear()
        for line in lines:
            match = _LINE.match(line)
            if match is None:
                if line.strip() == "}":
                    break
                continue
            name, args, targets = match.groups("")
            if name == "REPEAT":
                block.append(Loop(int(targets.split()[0]), self._read_block(lines)))
            elif (role := _role(name)) is not None:
                block.extend(self._read_op(role, name, args, targets.split()))
        self._busy.clear()
        return block

    def _read_op(self, role: Role, name: str, args: str, words: list[str]) -> Iterator[Op]:
        if role in (Role.DETECTOR, Role.OBSERVABLE):
            op = Op(role, name, args if role is Role.OBSERVABLE else "", words, lookbacks=_lookbacks(words))
            if role is Role.DETECTOR:
                op.number = self.detector_lines
                self.detector_lines += 1
            yield op
            return
        if role is Role.NOISE:
            yield Op(role, name, args, words)
            return
        words, qubits = _applications(name, words)
        if role is Role.GATE:
            for part in _disjoint_runs(qubits):
                yield self._gate(Op(role, name, args, words[part], qubits[part]))
            return
        op = Op(role, name, args, words, qubits)
        if role is Role.MEASURE:
            op.idle_sites = self._first_uses(qubits)
            op.sites = [self._measurement_site(name, word, group) for word, group in zip(words, qubits)]
            self._busy.clear()
        yield op

    def _gate(self, op: Op) -> Op:
        op.idle_sites = self._first_uses([group for group in op.qubits if len(group) > 1])
        for group in op.qubits:
            if len(group) == 1:
                op.sites.append(self._site(Site("gate", op.name, group)))
            elif len(group) == 2:
                site = self.site_index.get(Site("pair", "", group[::-1]))
                op.sites.append(self._site(Site("pair", "", group)) if site is None else site)
                self.pair_gates.setdefault(op.sites[-1], set()).add(op.name)
            else:
                op.sites.append(-1)
        if not all(op.qubits):
            op.lookbacks = _lookbacks(" ".join(op.words).split())
        return op

    def _measurement_site(self, name: str, word: str, qubits: tuple[int, ...]) -> int:
        if name == "MPP":
            label = word.replace("!", "").replace("*", "")
        else:
            label = "".join(f"{name[1]}{qubit}" for qubit in qubits) if len(qubits) > 1 else ""
        return self._site(Site("measurement", label, qubits))

    def _first_uses(self, groups: Sequence[tuple[int, ...]]) -> list[int]:
        # Circuits do not mark their rounds, so a measurement is taken to end one.
        fresh = [q for q in dict.fromkeys(q for group in groups for q in group) if q not in self._busy]
        self._busy.update(fresh)
        return [self._site(Site("idle", "", (qubit,))) for qubit in fresh]

    def _site(self, site: Site) -> int:
        index = self.site_index.setdefault(site, len(self.sites))
        if index == len(self.sites):
            self.sites.append(site)
        return index

    def _set_enough(self, block: Block) -> None:
        for item in block:
            if isinstance(item, Loop):
                self._set_enough(item.body)
                per_pass = total(item.body, shortened(1, 1), results)
                item.enough = -(-self.lookback // per_pass) if per_pass else 1


@functools.cache
def _role(name: str) -> Role | None:
    """None for what has no effect on detection events."""
    if name in ("I", "II", "I_ERROR", "II_ERROR"):
        return None
    if name == "DETECTOR":
        return Role.DETECTOR
    if name == "OBSERVABLE_INCLUDE":
        return Role.OBSERVABLE
    gate = stim.gate_data(name)
    if gate.produces_measurements:
        return Role.RECORD if name == "MPAD" or name.startswith("HERALDED") else Role.MEASURE
    if gate.is_reset:
        return Role.RESET
    if gate.is_unitary:
        return Role.GATE
    return Role.NOISE if gate.is_noisy_gate else None


@functools.cache
def _is_two_qubit(name: str) -> bool:
    return bool(stim.gate_data(name).is_two_qubit_gate)


def _applications(name: str, words: list[str]) -> tuple[list[str], list[tuple[int, ...]]]:
    """The text and the qubits of each application. One that a classical bit controls has no qubits."""
    if _is_two_qubit(name):
        pairs = list(zip(words[::2], words[1::2]))
        return [f"{a} {b}" for a, b in pairs], [
            () if a[-1] == "]" or b[-1] == "]" else (int(a.lstrip("!")), int(b.lstrip("!"))) for a, b in pairs
        ]
    return words, [
        (int(word),) if word.isdigit() else tuple(dict.fromkeys(map(int, _NUMBER.findall(word))))
        for word in words
    ]


def _lookbacks(words: list[str]) -> list[int]:
    return [int(word[5:-1]) for word in words if word.startswith("rec")]


def _disjoint_runs(qubits: list[tuple[int, ...]]) -> Iterator[slice]:
    # stim fuses neighbouring lines, and an error must follow its own gate, not the fused line.
    start = 0
    used: set[int] = set()
    for index, group in enumerate(qubits):
        if not used.isdisjoint(group):
            yield slice(start, index)
            start, used = index, set()
        used.update(group)
    yield slice(start, len(qubits))
