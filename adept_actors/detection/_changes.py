"""Finds shifts (a check moves and stays) and bursts (many rise at once, then recover).

Both are CUSUMs, in units of a scatter that is learned from the differences between neighbouring windows:
real counts are not binomial, and probes add to it. An alarm is dated to where its evidence began.
"""

import math
from collections.abc import Sequence

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors._text import listing
from adept_actors.messages import Alarm, Floats, Ints

# The share by which ζ may wander unremarked. Probes, and the tuning itself, move it too.
_TOLERATED, _TOLERATED_WHILE_PROBING = 0.07, 0.25
_MOST_EVIDENCE = 2.0  # from one window, so that a shift must last
_SUSPECT_AT, _SHIFT_AT, _BURST_AT = 3.0, 16.0, 5.0
_MEMORY = 2000  # windows
_RECOVERS_WITHIN, _TAIL = 150, 500  # windows
_SKIPPED_WHILE_CALM = 10  # windows; with the next, a prime, so as not to keep step with the patterns
_SIDES = np.array([[1.0], [-1.0]])


class Changes(Stateful):
    """Vectors have one more entry than there are checks: their mean."""

    _RECORD = Record(
        "changes",
        1,
        usual="_usual",
        age="_age",
        last="_last",
        scatter="_scatter",
        seen="_seen",
        evidence="_evidence",
        runs="_runs",
        swell="_swell",
        burst="_burst",
        calm="_calm",
        skipped="_skipped",
    )

    def __init__(self, checks: Sequence[str]) -> None:
        size = len(checks) + 1
        self._checks = checks
        self._usual, self._age, self._last = np.zeros(size), np.zeros(size), np.zeros(size)
        self._scatter, self._seen = np.full(size, 3.0), 0
        self._evidence = np.zeros((2, size))  # of a rise, and of a fall
        self._runs = np.zeros((3, 2, size))  # since the evidence was 0: the first setting, windows, Σ ζ
        self._swell: list[
            float | Floats
        ] = []  # of a possible burst: evidence, first setting, windows, Σ sigmas
        self._burst: dict[str, float] = {}
        self._calm = np.zeros(len(checks))  # the usual ζ; 0 while there is evidence of a change
        self._skipped = 0

    def see(self, setting_id: int, counts: Ints, rounds: Ints, *, probing: bool) -> list[Alarm]:
        tolerated = _TOLERATED_WHILE_PROBING if probing else _TOLERATED
        if self._skipped < _SKIPPED_WHILE_CALM:
            own = counts / np.maximum(rounds, 1)
            if not np.count_nonzero(np.abs(own - self._usual[:-1]) >= tolerated * self._calm):
                self._last[:-1], self._last[-1] = own, np.add.reduce(own) / len(own)
                self._skipped += 1
                return []
        alarms = self._weigh(setting_id, counts, rounds, tolerated)
        calm = self._seen > 30 and not (self._burst or self._swell or self._evidence.any())
        self._calm, self._skipped = calm * self._usual[:-1], 0
        return alarms

    def _weigh(self, setting_id: int, counts: Ints, rounds: Ints, tolerated: float) -> list[Alarm]:
        usual, checks, (zeta, samples) = self._usual, len(counts), np.zeros((2, len(self._usual)))
        zeta[:-1], samples[:-1] = counts, rounds
        samples[-1] = np.add.reduce(samples)
        seen, samples = samples > 0, np.maximum(samples, 1.0)
        zeta /= samples
        if np.count_nonzero(self._age) <= checks or np.count_nonzero(seen) <= checks:
            usual[:] = np.where(self._age > 0, usual, zeta)
            zeta = np.where(seen, zeta, usual)
        zeta[-1], usual[-1] = np.add.reduce(zeta[:-1]) / checks, np.add.reduce(usual[:-1]) / checks
        inverse = 1.0 / samples
        counting = (usual * (1.0 - usual) + inverse) * inverse
        sigma = np.sqrt(self._scatter * counting)
        sigmas = (zeta - usual) / sigma
        slack = np.maximum(tolerated * usual / sigma, 0.5)
        slack += 1.5 / np.sqrt(self._age + 0.01)
        if self._burst or self._starts_burst(setting_id, sigmas, slack):
            return self._follow_burst(sigmas, float(slack[-1]), zeta)
        if self._seen:
            step = np.minimum((zeta - self._last) ** 2 / (2 * counting), 9 * self._scatter)
            rate = max(0.005, 1 / (self._seen + 4))
            self._scatter = np.maximum(self._scatter + rate * seen * (step - self._scatter), 1)
        self._last, self._seen = zeta, self._seen + 1
        # What may be a shift stays out of the usual level, or it would hide itself.
        learning = seen & (np.maximum(self._evidence[0], self._evidence[1]) < _SUSPECT_AT)
        self._age = np.minimum(self._age + learning, _MEMORY)
        usual += learning * (zeta - usual) / np.maximum(self._age, 1)
        return self._shifts(setting_id, zeta, seen * np.minimum(_SIDES * sigmas - slack, _MOST_EVIDENCE))

    def finish(self) -> list[Alarm]:
        """At the end of a record: a rise that has had no time to show what it is."""
        burst, self._burst = self._burst, {}
        if not burst or burst["told"]:
            return []
        lasting = burst["windows"] > 30 and burst["level"] > 0.75 * burst["peak"]
        return [self._risen("shift" if lasting else "burst")]

    def _shifts(self, setting_id: int, zeta: Floats, gained: Floats) -> list[Alarm]:
        if not (np.count_nonzero(gained > 0) or np.count_nonzero(self._evidence)):
            return []
        evidence, (first, windows, total) = self._evidence, self._runs
        fresh = evidence == 0
        first[fresh], windows[fresh], total[fresh] = setting_id, 0, 0
        windows += 1
        total += zeta
        np.maximum(evidence + gained, 0, out=evidence)
        evidence[:, -1] = 0
        alarms = []
        for side, check in np.argwhere(evidence > _SHIFT_AT + math.log(len(zeta))).tolist():
            count, before, name = windows[side, check], self._usual[check], self._checks[check]
            after = total[side, check] / count
            message = (
                f"ζ of {name} {'fell' if side else 'rose'} from {before:.3f} to {after:.3f}, and stays there"
            )
            alarms.append(Alarm("shift", int(first[side, check]), message, (name,)))
            self._usual[check], self._age[check], evidence[:, check] = after, count, 0
        return alarms

    def _starts_burst(self, setting_id: int, sigmas: Floats, slack: Floats) -> bool:
        checks = len(self._checks)
        gained = float(sigmas[-1]) - max(float(slack[-1]), 1.5)
        # A burst on one part of a large chip hardly moves the mean.
        local = checks > 24 and np.count_nonzero(sigmas > slack + 5) >= max(12, checks / 20)
        if not self._swell and gained <= 0 and not local:
            return False
        evidence, first, windows, total = self._swell or (0.0, setting_id, 0, np.zeros(checks + 1))
        self._swell = [evidence + gained, first, windows + 1, total + sigmas]
        if not local and (
            evidence + gained < _BURST_AT or len(self._raised()) < max(3, min(0.45 * checks, 12))
        ):
            # A few checks that stay high are shifts, and must not pile up evidence here.
            self._swell = self._swell if evidence + gained > 0 and windows < 8 else []
            return False
        self._burst = {"windows": 0, "level": float(sigmas[-1]), "peak": 0.0, "told": False}
        self._evidence[:] = 0
        return True

    def _follow_burst(self, sigmas: Floats, slack: float, zeta: Floats) -> list[Alarm]:
        """Nothing is learned meanwhile, so that neither the burst nor its tail is taken for a shift."""
        burst = self._burst
        burst["windows"] += 1
        burst["level"] += 0.2 * (float(sigmas[-1]) - burst["level"])
        burst["peak"] = max(burst["peak"], burst["level"])
        if (
            1 < burst["windows"] < 12 and sigmas[-1] > 0.5 * burst["peak"]
        ):  # shows better which checks are hit
            self._swell[2:] = self._swell[2] + 1, self._swell[3] + sigmas
        alarms = []
        if not burst["told"] and burst["level"] < 0.4 * burst["peak"]:
            alarms, burst["told"] = [self._risen("burst")], True
        elif not burst["told"] and burst["windows"] > _RECOVERS_WITHIN:
            alarms = [self._risen("burst" if burst["level"] < 0.6 * burst["peak"] else "shift")]
            burst["told"] = True
            if alarms[0].kind == "shift":
                self._age[:], burst["windows"] = 0, _TAIL
        if burst["told"] and (burst["level"] < min(slack, 1) or burst["windows"] >= _TAIL):
            self._burst, self._swell, self._last = {}, [], zeta
        return alarms

    def _raised(self) -> list[int]:
        _, _, windows, total = self._swell
        return np.flatnonzero(
            np.asarray(total)[:-1] > np.maximum(2 * np.sqrt(windows), 0.7 * windows)
        ).tolist()

    def _risen(self, kind: str) -> Alarm:
        names = tuple(self._checks[check] for check in self._raised())
        outcome = "in a burst" if kind == "burst" else "and stay high"
        return Alarm(
            kind,
            int(self._swell[1]),
            f"{len(names)} checks rose at once, {outcome}: {listing(names)}",
            names,
        )
