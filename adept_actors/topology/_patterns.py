"""From footprints to groupings and patterns.

If K distinct footprints share the busiest check, keeping them all apart takes at least K patterns.
K depends only on a code's local structure. Greedy colouring misses it by more as the code grows,
so this module does not insist on keeping them all apart:

1. Colour the footprints that no other contains. They are few, and leave room within K.
2. Give each nested footprint a free place in one of the K patterns. A large K is first cut to one and
   a half times what step 1 must have, since each pattern makes all others wait.
3. Where there is none, its parameters join a grouping whose checks contain theirs.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Footprint = frozenset[int]

_RECOLOURINGS = 12
_FEW_PATTERNS = 12


@dataclass(frozen=True, slots=True)
class Grouping:
    parameters: tuple[int, ...]
    checks: tuple[int, ...]


Pattern = tuple[Grouping, ...]


@dataclass(slots=True, eq=False)
class _Unit:
    """Parameters with the same footprint on the same qubit, which are never parted."""

    checks: Footprint
    home: int | None
    parameters: list[int]
    reach: Footprint
    """The checks that no other grouping of its pattern may use."""
    qubit_count: int = 0
    colour: int = -1


def plan_patterns(
    footprints: Sequence[Sequence[int]],
    qubits: Sequence[Sequence[int]],
    check_count: int,
    crosstalk_distance: int = 0,
) -> tuple[Pattern, ...]:
    """Every parameter with a footprint lands in exactly one grouping."""
    units = _units(footprints, qubits)
    distinct = list(dict.fromkeys(unit.checks for unit in units))
    sharing: list[list[Footprint]] = [[] for _ in range(check_count)]
    for footprint in distinct:
        for check in footprint:
            sharing[check].append(footprint)
    if crosstalk_distance:
        reaches = dict(zip(distinct, widen(distinct, check_count, crosstalk_distance)))
        for unit in units:
            unit.reach = reaches[unit.checks]

    outer: dict[Footprint, _Unit] = {}
    nested = []
    for unit in units:
        if unit.checks in outer or any(unit.checks < other for other in sharing[min(unit.checks)]):
            nested.append(unit)
        else:
            outer[unit.checks] = unit
    placed = list(outer.values())
    outer_load = max(Counter(check for checks in outer for check in checks).values(), default=0)
    limit = min(max(map(len, sharing), default=0), max(_FEW_PATTERNS, math.ceil(1.5 * outer_load)))
    taken = _colour_within(placed, limit, check_count)
    limit = max(limit, max((unit.colour + 1 for unit in placed), default=0))

    # A qubit with no grouping yet goes first, so that on a chain each qubit gets one, as in the paper.
    housed = {unit.home for unit in placed}
    nested.sort(key=lambda unit: (-len(unit.checks), unit.home in housed, -unit.qubit_count))
    at_check: dict[int, list[_Unit]] = defaultdict(list)
    for unit in placed:
        for check in unit.checks:
            at_check[check].append(unit)
    for unit in nested:
        if _place(unit, taken, limit):
            placed.append(unit)
            for check in unit.checks:
                at_check[check].append(unit)
        else:
            hosts = [host for host in at_check[min(unit.checks)] if unit.checks <= host.checks]
            host = min(hosts, key=lambda h: (h.home != unit.home, len(h.parameters), len(h.checks)))
            host.parameters += unit.parameters
    return _as_patterns(placed)


def widen(footprints: Sequence[Iterable[int]], check_count: int, steps: int) -> list[Footprint]:
    """Each footprint with the checks up to `steps` away; two checks that share a footprint are one apart."""
    neighbours: list[set[int]] = [{check} for check in range(check_count)]
    widened = [frozenset(footprint) for footprint in footprints]
    for footprint in set(widened):
        for check in footprint:
            neighbours[check] |= footprint
    for _ in range(min(steps, check_count)):
        grown = {checks: checks.union(*(neighbours[c] for c in checks)) for checks in set(widened)}
        widened = [grown[checks] for checks in widened]
    return widened


def _units(footprints: Sequence[Sequence[int]], qubits: Sequence[Sequence[int]]) -> list[_Unit]:
    units: dict[tuple[Footprint, int | None], _Unit] = {}
    for parameter, (footprint, touched) in enumerate(zip(footprints, qubits)):
        if footprint:
            checks, home = frozenset(footprint), touched[0] if touched else None
            unit = units.setdefault((checks, home), _Unit(checks, home, [], checks))
            unit.parameters.append(parameter)
            unit.qubit_count = max(unit.qubit_count, len(touched))
    return sorted(units.values(), key=lambda unit: sorted(unit.checks))


def _place(unit: _Unit, taken: list[int], limit: int) -> bool:
    """Gives the unit the first free colour below `limit`. `taken` holds a bit per colour for each check."""
    used = 0
    for check in unit.checks:
        used |= taken[check]
    colour = (~used & (used + 1)).bit_length() - 1
    if colour >= limit:
        return False
    unit.colour = colour
    for check in unit.reach:
        taken[check] |= 1 << colour
    return True


def _colour_within(units: list[_Unit], target: int, check_count: int) -> list[int]:
    """First-fit colouring, repeated class by class (Culberson's iterated greedy), which never adds one."""
    order = list(units)
    for attempt in range(_RECOLOURINGS):
        taken = [0] * check_count
        for unit in order:
            _place(unit, taken, len(units))
        sizes = Counter(unit.colour for unit in order)
        if len(sizes) <= target:
            break
        order.sort(key=lambda unit: (sizes[unit.colour] if attempt % 2 else 0, -unit.colour))
    return taken


def _as_patterns(units: list[_Unit]) -> tuple[Pattern, ...]:
    by_colour: dict[int, list[Grouping]] = defaultdict(list)
    for unit in units:
        by_colour[unit.colour].append(Grouping(tuple(sorted(unit.parameters)), tuple(sorted(unit.checks))))
    patterns = [tuple(sorted(groupings, key=lambda g: g.checks)) for groupings in by_colour.values()]
    # Narrow footprints first, which on the chain gives the paper's order.
    patterns.sort(key=lambda pattern: sum(len(g.checks) for g in pattern) / len(pattern))
    return tuple(patterns)
