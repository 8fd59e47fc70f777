"""How long a turn lasts when all groupings probe at once.

An optimizer takes about as long over a turn of 32 pairs as over one of 4. So where there are many of them, and a
turn changes little of what they believe, the turns grow longer.
"""

from collections.abc import Sequence

from adept_actors._state import Record, Stateful

USUAL_PAIRS, MOST_PAIRS = 4, 32
_MOST_REVISION = 0.35  # by one turn, as a share of the variance of the estimates


class Pace(Stateful):
    _RECORD = Record("pace", 1, pairs="pairs")

    def __init__(self) -> None:
        self.pairs = USUAL_PAIRS

    def see(self, revisions: Sequence[float]) -> None:
        """For each grouping, the share of its variance that one pair resolved."""
        enough = _MOST_REVISION / max(sum(revisions) / len(revisions), 1e-9)
        # One grouping for each window is little work, so a small chip keeps its short turns.
        self.pairs = USUAL_PAIRS * max(
            int(min(enough, 2 * self.pairs, len(revisions) / 2, MOST_PAIRS)) // USUAL_PAIRS, 1
        )

    def hurry(self) -> None:
        self.pairs = USUAL_PAIRS
