"""Where ζ is one half it has no slope, and the only way on is to try points farther and farther off."""

from dataclasses import dataclass

import numpy as np

from adept_actors._additive import y_from_zeta
from adept_actors._state import Stateful
from adept_actors.messages import Flags, Floats, Ints
from adept_actors.optimizers._pairs import Pairs

_NEVER_SATURATED = y_from_zeta(0.4)
_BURST_TURNS = 8  # after a time of good tracking, saturation is more likely a burst, and is waited out first
# In the end it searches only now and then: a dead qubit looks the same, and cannot be found.
_EAGER_TURNS, _THEN_EVERY = 200, 20


@dataclass(init=False, eq=False)
class Search(Stateful):
    _blind_turns: Ints
    _has_seen: Flags

    def __init__(self, count: int) -> None:
        self._blind_turns, self._has_seen = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)

    @property
    def lost(self) -> Flags:
        return np.asarray(self._blind_turns > _BURST_TURNS * self._has_seen)

    def probes(self, pairs: int, widest: Floats, rng: np.random.Generator) -> Floats:
        turns = self._blind_turns
        reach = 2 * 1.25 ** np.minimum(turns, 20) * ((turns < _EAGER_TURNS) | (turns % _THEN_EVERY == 0))
        return np.asarray(np.minimum(reach, widest) * rng.uniform(-1, 1, (pairs, len(turns))))

    def see(self, pairs: Pairs, footprints: Flags) -> tuple[Flags, Ints]:
        """Returns the parameters that a far point has saved, and for each parameter the window with the least y."""
        if pairs.y.max() < _NEVER_SATURATED:
            self._blind_turns[:], self._has_seen[:] = 0, True
            return ~self._has_seen, self._blind_turns
        y, saturated = _saturated(pairs, len(footprints))
        blind = ~saturated @ footprints == 0
        stuck = blind.all(axis=0)
        found = self.lost & blind.any(axis=0) & ~stuck
        self._blind_turns = (self._blind_turns + 1) * stuck
        self._has_seen |= ~blind.any(axis=0)
        return found, (y @ footprints).argmin(axis=0)


def without_saturated(pairs: Pairs, checks: int) -> Pairs:
    """A check that is mostly at one half answers to nothing, which must not pass for a signature of zero."""
    if pairs.y.max() < _NEVER_SATURATED:
        return pairs
    samples = pairs.samples.copy()
    samples[:checks] *= _saturated(pairs, checks)[1].mean(axis=0) <= 0.5
    return pairs._replace(samples=samples)


def _saturated(pairs: Pairs, checks: int) -> tuple[Floats, Flags]:
    """Windows by checks: y, and whether ζ is within four standard deviations of one half."""
    y, samples = pairs.y.reshape(-1, pairs.y.shape[2])[:, :checks], pairs.samples[:checks]
    return y, y >= y_from_zeta(np.maximum(0.5 - 2 / np.sqrt(np.maximum(samples, 1)), 0.4))
