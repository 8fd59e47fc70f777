"""Finds checks that say nothing about the chip: those that fire like a coin or more often, and those that hardly fire.

Each has a CUSUM (Page, 1954) of the likelihood ratio, scaled so that 1 is proof. Neither needs an earlier, healthy
level, since a check near one half is never healthy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors._text import listing
from adept_actors.detection._forecast import SATURATED, Forecast
from adept_actors.messages import Alarm, Flags, Floats, Ints

_RINGING, _UNLIKE_A_COIN, _HEALTHY = 0.6, 0.41, 0.35  # ζ
_FAINT, _UNLIKE_FAINT = 0.01, 0.1  # of the typical check
_PROOF = 15.0  # the log likelihood ratio
# The least windows that a proof takes: calm ones; those with probes, which may be far stronger than they were meant to
# be; and for a check that has not been healthy, since tuning gets some time to find its way out of saturation.
_CALM_WINDOWS, _PROBED_WINDOWS, _FAR_OFF_WINDOWS = 3, 10, 48
_WIDE_PROBE = 0.5  # the share of ζ from which a setting's own rise may explain anything
_CAUSES = (
    "stuck, and left out until it recovers",
    "fires like a coin, so it is dead or far off",
)


@dataclass(init=False, eq=False)
class StuckChecks(Stateful):
    stuck: Flags
    dead: Flags
    """Those of them that tuning cannot mend: all but a coin that has always been one, or has come to be slowly."""
    evidence: Floats
    _was_healthy: Flags
    _since: Ints

    def __init__(self, checks: Sequence[str]) -> None:
        self._checks, size = checks, len(checks)
        self.stuck, self.dead, self._was_healthy = np.zeros((3, size), dtype=bool)
        self.evidence, self._since = np.zeros(size), np.zeros(size, dtype=np.int64)

    def take_as_stuck(self, checks: Flags) -> None:
        self.stuck, self.evidence = checks, checks.astype(np.float64)

    def see(
        self,
        setting_id: int,
        counts: Ints,
        rounds: Ints,
        rise: Floats | None,
        forecast: Forecast,
        *,
        tuning: bool,
    ) -> list[Alarm]:
        """Before the forecast has read this window."""
        zeta = counts / np.maximum(rounds, 1)
        highest = zeta.max()
        if highest < _UNLIKE_A_COIN and zeta.min() > _UNLIKE_FAINT * highest and not self.evidence.any():
            return []
        is_new = self.evidence == 0
        was_healthy = (forecast.age > 0) & (forecast.recent < _HEALTHY)
        self._was_healthy = np.where(is_new, was_healthy, self._was_healthy)
        self._since = np.where(is_new, setting_id, self._since)
        is_ringing, is_high = rings(counts, rounds), zeta > _HEALTHY / 2
        is_coin = is_high & ~is_ringing
        is_far_off = is_coin & ~self._was_healthy
        windows = np.full(len(zeta), float(_CALM_WINDOWS))
        if rise is not None:
            windows[is_coin & (rise > 0)] = _PROBED_WINDOWS
            windows[is_coin & (rise > _WIDE_PROBE)] = np.inf
        windows = np.maximum(windows, _FAR_OFF_WINDOWS * tuning * is_far_off)
        gained = np.minimum(self._log_odds(counts, rounds, forecast) / _PROOF, 1.001 / windows)
        self.evidence = np.clip(self.evidence + gained, 0, 1)

        # Checks that die together are reported together, or each would blame the qubit beside the dead one.
        found = ~self.stuck & (self.evidence > 0.3)
        found &= bool((self.evidence[found] == 1).any())
        self.stuck = (self.stuck | found) & (self.evidence > 0)
        self.dead = self.stuck & np.where(gained > 0, ~is_far_off, self.dead)
        if not found.any():
            return []
        each = zip(_CAUSES, (~is_coin, is_coin))
        return [self._alarm(cause, found & which) for cause, which in each if (found & which).any()]

    def _log_odds(self, counts: Ints, rounds: Ints, forecast: Forecast) -> Floats:
        """Of the likelier way to be stuck, against the nearest ζ that is not."""
        other = np.where(self.stuck, _HEALTHY, _UNLIKE_A_COIN)
        coin = counts * np.log(0.5 / other) + (rounds - counts) * np.log(0.5 / (1 - other))
        expected = _typical(counts / np.maximum(rounds, 1), forecast) * rounds
        faint = counts * np.log(_FAINT / _UNLIKE_FAINT) + (_UNLIKE_FAINT - _FAINT) * expected
        return np.asarray(np.maximum(coin, faint))

    def _alarm(self, cause: str, checks: Flags) -> Alarm:
        names = tuple(self._checks[check] for check in np.flatnonzero(checks).tolist())
        return Alarm("stuck", int(self._since[checks].min()), f"{cause}: {listing(names)}", names)


def rings(counts: Ints, rounds: Ints) -> Flags:
    """No error of calibration takes ζ clearly above one half."""
    return np.asarray(counts > _RINGING * rounds + 2.5 * np.sqrt(rounds))


def _typical(zeta: Floats, forecast: Forecast) -> float:
    """The ζ of the median live check: in this window, or usually, if most are silent now."""
    if 2 * np.count_nonzero(zeta) < len(zeta):
        zeta = forecast.usual
    alive = np.sort(zeta[(zeta > 0) & (zeta < SATURATED)])
    return float(alive[len(alive) // 2]) if len(alive) else 0.0
