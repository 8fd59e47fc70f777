"""Finds shifts: a check, or the whole chip, leaves its usual ζ.

The model is ζ = the check's usual ζ × the chip's common level × the check's share. The level is that of the median
check, so a few faults do not move it, and a change of the whole chip moves no share. The level and each share have a
CUSUM (Page, 1954) for a rise and one for a fall. An alarm is dated to where its evidence began.

A rise opens a spell (`_spells.py`), which lasts until ζ is back. One that came suddenly and ended soon was a burst.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors._state import Stateful
from adept_actors._text import counted, listing
from adept_actors.detection._bursts import Rise, SuddenRise, moved_most
from adept_actors.detection._forecast import RECENT, Forecast, Reading
from adept_actors.detection._spells import Spells
from adept_actors.messages import Alarm, Flags, Floats

_UNEVEN = 0.5  # of a change of the level: checks do not follow it quite in proportion
_MOST_EVIDENCE = 2.0  # from one window, so that a shift must last
_SUSPECT_AT, _SHIFT_AT = 3.0, 14.0  # log likelihood ratios
_LEAST_JUMP = 1.5  # standard errors of the level, for a window to count towards a sudden rise
_MOST_LAG = 4.0  # of the level, in counting errors; its learned scatter would grow with a quick wobble
_LONGEST_BURST = 150  # settings
_SIDES = np.array([[1.0], [-1.0]])
_CHIP = -1  # where an array has an entry for each check and one more, the last is for the level


@dataclass(init=False, eq=False)
class Shifts(Stateful):
    _evidence: Floats
    """Of a rise, and of a fall."""
    _runs: Floats
    """Since each evidence was 0: the first setting, the windows' summed weights, and their weighted ratios."""
    _spells: Spells
    _sudden: SuddenRise
    _sudden_rise: list[int]
    """The setting and the checks of the last one that lasted, until it is known whether it was a burst."""
    _level: float = 1.0
    _last_level: float = 1.0
    _level_scatter: float = 2.0  # beyond that of the checks, since one bad shot sets off many of them

    def __init__(self, checks: Sequence[str], forecast: Forecast, least_ratios: Callable[[], Floats]) -> None:
        """`least_ratios` gives the lowest share of its earlier ζ to which tuning may have brought each check."""
        self._checks, self._forecast, self._least_ratios = checks, forecast, least_ratios
        self._evidence, self._runs = np.zeros((2, len(checks) + 1)), np.zeros((3, 2, len(checks) + 1))
        self._spells, self._sudden, self._sudden_rise = Spells(len(checks) + 1), SuddenRise(), []

    @property
    def raised(self) -> Flags:
        """The checks whose ζ has shifted up, alone or with the whole chip, and is not back."""
        is_open = self._spells.open
        return np.asarray(is_open[:_CHIP] | is_open[_CHIP])

    def see(self, setting_id: int, reading: Reading, before: Floats, tolerated: float) -> list[Alarm]:
        """`before` is the recent ζ without this window. ζ may wander by the share `tolerated` unremarked."""
        forecast, spells = self._forecast, self._spells
        spells.now += 1
        known = reading.heard & (forecast.age > 0)
        usual = np.maximum(forecast.usual, 1 / forecast.samples)
        ratios = np.where(known, reading.zeta / usual, self._level)
        if np.abs(ratios - 1).max() < tolerated and self._is_calm():
            self._level = float(ratios.sum()) / len(ratios)
            forecast.take_as_usual(reading.heard)
            return []
        errors = np.sqrt(reading.variance) / usual
        level, level_error = self._common_level(ratios, errors, known & ~spells.open[:_CHIP])
        doubts = 1.5 / np.sqrt(
            np.append(forecast.age, forecast.age.max()) + 0.01
        )  # of the usual ζ, in sigmas

        base = max(self._level, 1.0)  # or the end of a chance dip would pass for a burst
        jump = (level - base) / level_error - max(tolerated * base / level_error, _LEAST_JUMP) - doubts[_CHIP]
        if rise := self._sudden.see(setting_id, reading, before, jump, tolerated):
            return self._after_sudden(rise, tolerated)
        if self._sudden.is_sure:
            return []
        if not self._sudden.windows:  # while in doubt, later windows face the same level
            # An average where the counts are few, and the window's own level where they are many.
            smooth = self._level + (level - self._level) / RECENT
            lag = _MOST_LAG * level_error / math.sqrt(self._level_scatter * forecast.scatter)
            self._level = min(max(smooth, level - lag), level + lag)

        ratios = np.append(ratios, level)
        errors = np.append(errors, level_error)
        known = np.append(known, True)
        gained = known * self._evidence_in(ratios, errors, doubts, tolerated)
        alarms = self._shifts(setting_id, ratios, known / errors**2, gained, tolerated)
        if spells.open.any():
            recent = np.append(forecast.recent / usual / base, self._level)
            recent[~known] = np.inf  # a check that falls silent has not recovered
            margins = np.maximum(tolerated / 2, np.append(forecast.recent_error() / usual, level_error / 3))
            alarms += self._ended(spells.follow(setting_id, recent, margins))
        # What may be a shift stays out of the usual ζ, or it would hide itself.
        away = (self._evidence.max(axis=0) >= _SUSPECT_AT) | spells.open
        forecast.take_as_usual(reading.heard & ~away[:_CHIP] & ~away[_CHIP])
        return alarms

    def finish(self, tolerated: float) -> list[Alarm]:
        """At the end of a record: what has had no time to show what it is."""
        rise = self._sudden.finish()
        return self._ended(self._spells.finish()) + (self._after_sudden(rise, tolerated) if rise else [])

    def _is_calm(self) -> bool:
        return not (self._sudden.windows or self._evidence.any() or self._spells.open.any())

    def _common_level(self, ratios: Floats, errors: Floats, typical: Flags) -> tuple[float, float]:
        """The median ratio and its standard error. It takes over half of the checks, and at least two, to move it."""
        ordered = np.sort(ratios[typical])
        if len(ordered) < 2:
            return self._level, 1.0
        lower, upper = float(ordered[(len(ordered) - 1) // 2]), float(ordered[len(ordered) // 2])
        error = float(errors @ typical) / len(ordered)
        # If the chip has split into two halves, the level stays with the half that has not moved.
        level = (lower + upper) / 2 if upper - lower < 2 * error else min(max(self._level, lower), upper)
        error *= 1.25 / math.sqrt(len(ordered))
        if not (self._sudden.windows or self._evidence[:, _CHIP].any()):
            square = min((level - self._last_level) ** 2 / (2 * error**2), 9 * self._level_scatter)
            rate = max(0.005, 1 / (self._spells.now + 3))
            self._level_scatter = max(self._level_scatter + rate * (square - self._level_scatter), 1)
        self._last_level = level
        return level, error * math.sqrt(self._level_scatter)

    def _evidence_in(self, ratios: Floats, errors: Floats, doubts: Floats, tolerated: float) -> Floats:
        """The log likelihood ratios of a rise and of a fall by twice the slack, against none."""
        # A check that stays where it was while the chip moves has not shifted, so only what lies beyond both counts.
        expected = np.repeat([[max(self._level, 1.0)], [min(self._level, 1.0)]], len(ratios), axis=1)
        leeway = tolerated * expected + _UNEVEN * abs(self._level - 1)
        expected[:, _CHIP], leeway[:, _CHIP] = 1, tolerated
        slack = np.maximum(leeway / errors, 0.5) + doubts
        gained = 2 * np.minimum(slack, 1) * (_SIDES * (ratios - expected) / errors - slack)
        # A window whose own probes could hide a shift says little against one.
        gained = np.minimum(gained, _MOST_EVIDENCE) * np.minimum(1 / (4 * errors), 1) ** 2
        if (is_open := self._spells.open).any():  # during a spell, only a much greater rise is news
            gained[0, is_open & ~self._spells.is_worse(ratios / expected[0])] = -_SHIFT_AT
            gained[1, is_open | is_open[_CHIP]] = -_SHIFT_AT
        return np.asarray(gained)

    def _shifts(
        self, setting_id: int, ratios: Floats, weights: Floats, gained: Floats, tolerated: float
    ) -> list[Alarm]:
        evidence, (first, weight, total) = self._evidence, self._runs
        if not (np.count_nonzero(gained > 0) or np.count_nonzero(evidence)):
            return []
        fresh = evidence == 0
        first[fresh], weight[fresh], total[fresh] = setting_id, 0, 0
        weight += weights
        total += weights * ratios
        np.maximum(evidence + gained, 0, out=evidence)
        proof = np.append(np.full(len(self._checks), _SHIFT_AT + math.log(len(ratios))), _SHIFT_AT)
        found = [
            (total[side, place] / weight[side, place], side, place)
            for side, place in np.argwhere(evidence > proof).tolist()
        ]
        alarms = []
        for ratio, side, place in sorted(found, key=lambda shift: -abs(shift[0] - 1)):
            evidence[:, place], since = 0, int(first[side, place])
            if place == len(self._checks):
                alarms += self._chip_shifted(since, float(ratio), tolerated)
            else:
                alarms += self._check_shifted(since, place, float(ratio))
        return alarms

    def _check_shifted(self, since: int, check: int, ratio: float) -> list[Alarm]:
        name, before = self._checks[check], self._forecast.usual[check]
        if ratio > 1:
            news = self._spells.rise(check, ratio / max(self._level, 1))
        else:
            self._forecast.settle([check], before * ratio)
            news = "" if ratio < self._least_ratios()[check] and self._spells.fall(check) else None
        what = f"ζ of {name} {'rose' if ratio > 1 else 'fell'} from {before:.3f} to {before * ratio:.3f}"
        return [] if news is None else [Alarm("shift", since, what + news, (name,))]

    def _chip_shifted(self, since: int, ratio: float, tolerated: float) -> list[Alarm]:
        usual = self._forecast.usual
        recent = np.maximum(
            self._forecast.recent, usual * min(self._level, 1)
        )  # it may be on its way up again
        names = self._named(moved_most(math.copysign(1, ratio - 1) * (recent - usual), tolerated / 2 * usual))
        if ratio > 1:
            news = self._spells.rise(_CHIP, ratio)
        else:
            lower = np.flatnonzero(recent < usual).tolist()
            self._forecast.settle(lower, recent[lower])
            self._level, self._evidence[:, lower] = 1.0, 0
            news = "" if ratio < np.median(self._least_ratios()) and self._spells.fall(_CHIP) else None
        what = f"ζ of the whole chip {'rose' if ratio > 1 else 'fell'} by {abs(ratio - 1):.0%}"
        return [] if news is None else [Alarm("shift", since, f"{what}{news}: {listing(names)}", names)]

    def _after_sudden(self, rise: Rise, tolerated: float) -> list[Alarm]:
        if not rise.checks:
            return []
        if not rise.lasts:
            return [self._burst(rise.since, rise.checks)]
        # The recent ζ has not yet come all the way.
        usual = np.maximum(self._forecast.usual, 1e-12)
        ratios = 1 + (self._forecast.recent / usual - 1) / (1 - (1 - 1 / RECENT) ** RECENT)
        self._level, self._evidence[:] = float(np.quantile(ratios, 0.5, method="lower")), 0
        common = self._level if self._level > 1 + tolerated / 2 else 1.0
        apart = [check for check in rise.checks if ratios[check] > (1 + tolerated) * common]
        news = [self._spells.rise(check, ratios[check] / common) for check in apart]
        if all(each is None for each in ([self._spells.rise(_CHIP, common)] if common > 1 else news)):
            return []
        self._sudden_rise, names = [rise.since, *rise.checks], self._named(rise.checks)
        return [
            Alarm(
                "shift", rise.since, f"{counted(len(names), 'check')} rose at once: {listing(names)}", names
            )
        ]

    def _ended(self, spells: list[tuple[int, int]]) -> list[Alarm]:
        """Each spell is given by its place, and by the last setting at which it was high."""
        if not spells:
            return []
        raised, last = self.raised, max(setting_id for _, setting_id in spells)
        is_chip = any(place == len(raised) for place, _ in spells)
        back = (
            np.flatnonzero(~raised).tolist()
            if is_chip
            else [place for place, _ in spells if not raised[place]]
        )
        if self._sudden_rise and last - self._sudden_rise[0] < _LONGEST_BURST:
            since, *checks = self._sudden_rise
            if not raised[checks].any():
                self._sudden_rise = []
                return [self._burst(since, checks)]
            back = [check for check in back if check not in checks]
        what = "the whole chip" if len(back) == len(raised) else listing(self._named(back))
        return (
            [Alarm("recovered", last, f"ζ of {what} is back at its usual level", self._named(back))]
            if back
            else []
        )

    def _burst(self, since: int, checks: list[int]) -> Alarm:
        what = f"{counted(len(checks), 'check')} rose at once, in a burst that has ended"
        return Alarm("burst", since, f"{what}: {listing(self._named(checks))}", self._named(checks))

    def _named(self, checks: list[int]) -> tuple[str, ...]:
        return tuple(self._checks[check] for check in checks)
