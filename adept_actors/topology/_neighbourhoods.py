"""Joins groupings into larger ones.

The default optimizer takes about as long over sixty parameters as over one, and learns their drift far sooner.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from adept_actors.topology._patterns import Grouping, Pattern

_NEIGHBOURHOOD_PARAMETERS, _NEIGHBOURHOOD_CHECKS = 200, 28
_LEAST_NEIGHBOURHOODS = 3  # so that a small chip's groupings, too, are a few neighbouring qubits


def bundled(pattern: Pattern) -> Pattern:
    """The groupings of a pattern, joined several at a time. They still have no check in common."""
    size = min(
        max(_NEIGHBOURHOOD_PARAMETERS // max(len(grouping.parameters) for grouping in pattern), 1),
        max(_NEIGHBOURHOOD_CHECKS // max(len(grouping.checks) for grouping in pattern), 1),
    )
    return tuple(
        Grouping(
            tuple(sorted(index for grouping in each for index in grouping.parameters)),
            tuple(sorted(check for grouping in each for check in grouping.checks)),
        )
        for each in (pattern[first : first + size] for first in range(0, len(pattern), size))
    )


def neighbourhoods(patterns: Sequence[Pattern]) -> Pattern:
    """Groupings that overlap, for probing everything at once."""
    small = sorted((grouping for pattern in patterns for grouping in pattern), key=lambda g: g.checks)
    at_check: dict[int, list[int]] = defaultdict(list)
    for number, grouping in enumerate(small):
        for check in grouping.checks:
            at_check[check].append(number)
    left = set(range(len(small)))
    most = min(
        _NEIGHBOURHOOD_PARAMETERS, -(-sum(len(each.parameters) for each in small) // _LEAST_NEIGHBOURHOODS)
    )
    return tuple(_grown(seed, small, at_check, left, most) for seed in range(len(small)) if seed in left)


def _grown(
    seed: int, small: Sequence[Grouping], at_check: dict[int, list[int]], left: set[int], most: int
) -> Grouping:
    """Takes groupings out of `left`: always the one that adds the fewest checks, and of those the nearest."""
    parameters: list[int] = []
    checks: set[int] = set()
    found = {seed: 0}  # in the order of their distance
    queue = [(0, 0, seed)]
    while queue:
        number = heapq.heappop(queue)[2]
        new = [check for check in small[number].checks if check not in checks]
        too_large = len(parameters) + len(small[number].parameters) > most or (
            new and len(checks) + len(new) > _NEIGHBOURHOOD_CHECKS
        )
        if number not in left or (parameters and too_large):
            continue
        left.remove(number)
        parameters += small[number].parameters
        checks.update(new)
        for other in dict.fromkeys(other for check in new for other in at_check[check] if other in left):
            added = sum(check not in checks for check in small[other].checks)
            heapq.heappush(queue, (added, found.setdefault(other, len(found)), other))
    return Grouping(tuple(sorted(parameters)), tuple(sorted(checks)))
