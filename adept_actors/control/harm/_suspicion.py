"""Decides when the wiring is to be tested, and on which parameters."""

from collections.abc import Callable

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._in_flight import Window
from adept_actors.control.harm._level_watch import LevelWatch
from adept_actors.control.harm._pulses import Pulser
from adept_actors.control.harm._verdict import SATURATED, SILENT_SAMPLES
from adept_actors.messages import Flags, Floats

# In steps. A routine test costs about 3% of ζ for one window, so these keep it to a tenth of the least excess.
_FIRST_TEST, _ROUTINE, _WHILE_MOVING = 96, 320, 192
_SOONEST, _LATEST = 16, 256  # after a test that a rise called for in vain
_MOST_SPACING = 2.5
_FAR, _MOVED = 1.8, 0.7  # in scales
_RISE, _RISE_UNDER_WIDE_PROBES, _STEEP = 0.15, 0.25, 1.0  # shares of the lowest level

_HIGH, _VERY_HIGH = 1.25, 0.3  # a ratio of levels; ζ
_REFERENCE_KEPT = 1500  # steps

ROUTINE, ROSE = "routine", "rose"


class Suspicion(Stateful):
    _RECORD = Record(
        "suspicion", 1, watch="watch", reason="reason", since="_since", wait="_wait", routine="_routine",
        tested_at="_tested_at", while_low="while_low", spacing="_spacing",
        block_before="_block_before",
        best="_best", reference_level="_reference_level", reference_age="_reference_age",
    )  # fmt: skip

    def __init__(self, pulser: Pulser, window_rounds: int, *, gentle: bool, capped: bool) -> None:
        """`gentle` probes leave no trace in the level. Where they are `capped`, only harm justifies a pulse."""
        self.pulser, self._gentle, self._capped = pulser, gentle, capped
        self.watch = LevelWatch(len(pulser.topology.checks), window_rounds)
        self.reason = ""
        """Why a test is due; empty if none is."""
        self._since, self._wait, self._routine = 0, _SOONEST, _FIRST_TEST
        self._best, self._reference_level, self._reference_age = 1.0, 0.0, 0  # means over the checks
        self.while_low = self._block_before = pulser.reference  # estimates
        self._spacing = 1.0
        self._tested_at = pulser.reference.copy()  # each parameter's estimate when it last answered a pulse

    @property
    def silent(self) -> bool:
        return self.watch.silent_samples > SILENT_SAMPLES and not self._capped

    @property
    def very_high(self) -> bool:
        return float(np.median(self.watch.level)) > _VERY_HIGH

    @property
    def _above_best(self) -> bool:
        return float(self.watch.level.mean()) > _HIGH * self._best

    @property
    def maybe_worse_than_untuned(self) -> bool:
        """The level is well above its best, and the reference is not known to be worse still."""
        level = float(self.watch.level.mean())
        known_worse = self._reference_age < _REFERENCE_KEPT and self._reference_level > _HIGH * level
        return (self._above_best or self.very_high) and not known_worse

    @property
    def grave(self) -> bool:
        """The controller's own changes may be to blame, so they are compared with what came before."""
        if self.reason:
            return self.reason == ROSE or self.maybe_worse_than_untuned
        # An estimate has reached the fence. From a start far off that is as it should be, while ζ is no higher.
        worrying = self._above_best or float(np.median(self.watch.level)) > SATURATED
        return self.very_high and worrying and self.maybe_worse_than_untuned

    def note_reference(self, level: float) -> None:
        self._reference_level, self._reference_age = level, 0

    def see(
        self, window: Window, estimates: Floats, good: Floats, felt_scales: Callable[[], Floats]
    ) -> tuple[bool, bool]:
        """Returns whether the level is known to be low, and whether the estimates are good without a test."""
        watch, ended = self.watch, self.watch.see(window.counts, window.rounds)
        if self.silent:
            self.reason = ROUTINE
        if not ended:
            return False, False
        self._since, self._reference_age = self._since + 8, self._reference_age + 8
        self._best = min(self._best, float(watch.level.mean())) if watch.level.all() else self._best
        if watch.fading and watch.raised(_RISE, lasting=False).any():
            return False, False
        sizes = felt_scales()
        moved = np.abs(estimates - good) / sizes
        due = self._since / self._spacing >= (
            min(_WHILE_MOVING, self._routine) if moved.max() > _FAR else self._routine
        )
        raised = watch.raised(_RISE, lasting=False)
        low = not raised.any() and bool(watch.level.mean() < _VERY_HIGH)
        self.while_low = np.where(self.pulser.footprints @ raised > 0, self.while_low, self._block_before)
        self._block_before = estimates
        if self._has_risen(np.abs(estimates - self.while_low) / sizes):
            self.reason = ROSE
        elif due and (self._capped or not (self._gentle or watch.flat)):
            return low, not watch.raised(_RISE, lasting=False).any()
        elif due:
            self.reason = self.reason or ROUTINE
        return low, False

    def suspects(self, estimates: Floats, free: Flags, count: int) -> list[int]:
        """Those that have moved most since they last answered, on the checks that have risen most."""
        pulser, watch = self.pulser, self.watch
        sizes = np.maximum(pulser.footprints.sum(axis=1), 1)
        rise = pulser.footprints @ np.clip(watch.level / (watch.lowest + 1e-12) - 1, 0, 2) / sizes
        usable = pulser.footprints @ ((watch.level > 0) & (watch.level < SATURATED)) / sizes
        moved = np.minimum(np.abs(estimates - self._tested_at) / pulser.scales, 3)
        score = (moved + 0.05) * (rise + 0.05) * (usable + 0.3)
        order = np.argsort(-score, kind="stable")
        chosen: list[int] = order[free[order]][:count].tolist()
        return chosen

    def bystanders(self, free: Flags, weak: Flags, count: int) -> list[int]:
        """Those that are surest to answer: strong ones, on a few checks that are neither raised nor dead."""
        footprints, watch = self.pulser.footprints, self.watch
        unfit = footprints @ (
            (watch.level == 0) | (watch.level > SATURATED) | watch.raised(_STEEP, lasting=False)
        )
        weakness = 2 * weak + (footprints.sum(axis=1) < 2)
        order = np.argsort(weakness + 10 * (unfit > 0), kind="stable")
        chosen: list[int] = order[free[order]][:count].tolist()
        return chosen

    def note_answered(self, parameters: list[int], estimates: Floats) -> None:
        self._tested_at[parameters] = estimates[parameters]

    def note_rollback(self) -> None:
        self.reason = ROSE if self._since >= self._wait else self.reason

    def space_out(self) -> None:
        """On this chip a test needs retries, which cost more."""
        self._spacing = min(2 * self._spacing, _MOST_SPACING)

    def settle(self, *, sure: bool) -> None:
        """A test has found nothing wrong. One that was not `sure` is repeated ever more rarely."""
        self._wait = min(2 * self._wait, _LATEST) if self.reason == ROSE else max(self._wait // 2, _SOONEST)
        self._routine = _ROUTINE if sure else min(2 * self._routine, 64 * _ROUTINE)
        self._since, self.reason, self._spacing = 0, "", max(0.9 * self._spacing, 1)
        self.watch.accept()

    def _has_risen(self, moved: Floats) -> bool:
        """`moved` counts from when each parameter's checks were last low."""
        watch = self.watch
        steep = watch.raised(_STEEP, lasting=True)
        raised = (
            steep
            if self._capped
            else watch.raised(_RISE if self._gentle else _RISE_UNDER_WIDE_PROBES, lasting=True)
        )
        if np.mean(steep & (watch.level > SATURATED)) > 0.5:
            return True
        blamed = (self.pulser.footprints @ (raised & (watch.level < SATURATED)) > 0) & (moved > _MOVED)
        return self._since >= (_SOONEST if steep.any() else self._wait) and bool(blamed.any())
