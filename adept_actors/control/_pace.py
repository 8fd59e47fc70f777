"""How long a turn lasts when all groupings probe at once.

An optimizer takes about as long over a turn of 32 pairs as over one of 4. So where there are many of them, and a
turn changes little of what they believe, the turns grow longer. On a very large chip they are always long, since
it would otherwise run on for many windows while the optimizers compute, and those windows would teach nothing.
"""

from collections.abc import Sequence

from adept_actors._state import Record, Stateful

USUAL_PAIRS, MOST_PAIRS = 4, 32
_MOST_REVISION = 0.35  # by one turn, as a share of the variance of the estimates
_GROUPINGS_PER_PAIR = 24  # what one core deals with during two windows of 48,000 rounds


class Pace(Stateful):
    _RECORD = Record("pace", 1, affordable="_affordable")

    def __init__(self) -> None:
        self._affordable = USUAL_PAIRS

    def pairs(self, groupings: int) -> int:
        # One grouping for each window is little work, so a small chip keeps its short turns.
        wanted = max(min(self._affordable, groupings // 2), groupings // _GROUPINGS_PER_PAIR)
        return min(max(wanted - wanted % USUAL_PAIRS, USUAL_PAIRS), MOST_PAIRS)

    def see(self, revisions: Sequence[float]) -> None:
        """For each grouping, the share of its variance that one pair resolved."""
        enough = _MOST_REVISION / max(sum(revisions) / len(revisions), 1e-9)
        self._affordable = max(int(min(enough, 2 * self._affordable, MOST_PAIRS)), USUAL_PAIRS)
