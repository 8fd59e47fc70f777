"""Chooses the pulses of each kind of test. Each is a vector to add to the test's base."""

import numpy as np

from adept_actors._state import Record, Stateful
from adept_actors.control._settings import SettingPlanner
from adept_actors.control.harm._pulses import WIDEST, Result
from adept_actors.control.harm._suspicion import Suspicion
from adept_actors.messages import Flags, Floats

_WANTED_SIGMAS = 8.0  # of a routine pulse
_USUAL_WIDTH, _MOST_WIDTH, _TOWARDS_EARLIER = 1.05, 1.25, 0.7  # in felt scales
_CROWD_RISE = 6.0  # squared scales on each check, when all parameters are pulsed at once


class Design(Stateful):
    _RECORD = Record("pulse design", 1, witness="witness", blamed="blamed", width="_width", idle="_idle")

    def __init__(self, suspicion: Suspicion, planner: SettingPlanner) -> None:
        self._suspicion, self._planner = suspicion, planner
        self.witness = -1
        """A parameter that is known to answer."""
        self.blamed: list[int] = []
        """Those that answered wrongly."""
        self._width = _USUAL_WIDTH  # the least that the witness needs, in felt scales
        self._idle: list[int] = []

    @property
    def free(self) -> Flags:
        return np.asarray(~self._planner.frozen & self._suspicion.pulser.seen)

    @property
    def felt_scales(self) -> Floats:
        """As the optimizers have measured them, within the three times by which a given one may be wrong."""
        scales, felt = self._suspicion.pulser.scales, self._planner.felt_scales
        return np.where(felt > 0, np.clip(felt, scales / 3, 3 * scales), scales)

    def note_idle(self, parameter: int) -> None:
        """Its own checks do not see it. The next quick test shows whether others do."""
        self._idle = [*self._idle[-2:], parameter]

    def learn(self, result: Result, *, from_witness: bool) -> None:
        """From a test that was passed. `from_witness`: its first pulse was the witness's, at its usual width."""
        found = result.found
        self._suspicion.note_answered(
            np.flatnonzero(result.shifts[found.right].any(axis=0)).tolist(), result.base
        )
        if from_witness and found.own_sigmas[0] > 0:
            factor = (_WANTED_SIGMAS / found.own_sigmas[0]) ** 0.2
            self._width = float(np.clip(self._width * factor, 0.25, _MOST_WIDTH))
        elif not from_witness:
            self._width = min(1.3 * self._width, _MOST_WIDTH)
        if self.witness < 0 or not from_witness:
            self.witness = int(
                np.flatnonzero(result.shifts[np.argmax(found.own_sigmas * found.right + found.right * 1e3)])[
                    0
                ]
            )

    def quick(self, base: Floats, sign: int) -> list[Floats]:
        """The witness, and then any that are in doubt. Those only count if the wrong checks answer."""
        idle, self._idle = [own for own in self._idle if self.free[own]], []
        idle += self._at_fence()
        witness = self._sure(1)[0]
        if self.witness < 0:
            # At first an estimate is still on its way, and only a step back is sure to raise ζ.
            sign = int(np.sign(self._suspicion.pulser.reference[witness] - base[witness])) or sign
        return [
            self._pulse(base, witness, sign * self._width),
            *(self._pulse(base, own, 1) for own in idle),
        ]

    def after_rise(self, base: Floats, sign: int, earlier: list[Floats]) -> list[Floats]:
        """The witness, the likeliest culprit, and then a step towards each of the earlier values."""
        chosen = self._sure(1)[0], (self._at_fence() or self._suspects(1))[0]
        # A short step costs little if all is well, but shows nothing where ζ is saturated.
        most = np.inf if self._suspicion.very_high else _TOWARDS_EARLIER * self.felt_scales
        pulses = [self._pulse(base, own, side * _USUAL_WIDTH) for own, side in zip(chosen, (sign, -sign))]
        return pulses + [np.clip(values - base, -most, most) for values in earlier]

    def retry(self, base: Floats, sign: int) -> list[Floats]:
        chosen = [*self._sure(2), *self.blamed, *self._suspects(1)]
        return [self._pulse(base, own, side * _MOST_WIDTH) for own, side in zip(chosen, (-sign, sign, sign))]

    def recheck(self, base: Floats, number: int) -> list[Floats]:
        """In rotation, since any one parameter may be a knob that does nothing."""
        chosen = [own for own in self.blamed if self.free[own]] or self._sure(4)
        return [
            self._suspicion.pulser.shift(base, [chosen[number % len(chosen)]], side * WIDEST)
            for side in (1, -1)
        ]

    def full(self, base: Floats, number: int) -> list[Floats]:
        """Up to four parameters alone, both ways, and then all at once, four times."""
        pulser, free = self._suspicion.pulser, self.free
        chosen = [
            own for own in dict.fromkeys([*self.blamed[:2], *self._suspects(2), *self._sure(4)]) if free[own]
        ]
        alone = [pulser.shift(base, [own], side * WIDEST) for own in chosen[:4] for side in (1, -1)]
        return alone + self.all_at_once(base, number)

    def all_at_once(self, base: Floats, number: int) -> list[Floats]:
        pulser, free = self._suspicion.pulser, self.free
        width = min((_CROWD_RISE / (free @ pulser.footprints).max()) ** 0.5, 1.0)
        signs = np.random.default_rng(number).choice([-width, width], (2, np.count_nonzero(free)))
        return [
            pulser.shift(base, np.flatnonzero(free).tolist(), side * own) for own in signs for side in (1, -1)
        ]

    def _pulse(self, base: Floats, parameter: int, felt_width: float) -> Floats:
        pulser = self._suspicion.pulser
        width = felt_width * self.felt_scales[parameter] / pulser.scales[parameter]
        return pulser.shift(base, [parameter], width)

    def _sure(self, count: int) -> list[int]:
        """The witness comes first, for as long as it is among the fitter half."""
        free = self.free
        fit = self._suspicion.bystanders(
            free, self._planner.felt_scales == 0, max(count, int(free.sum() + 1) // 2)
        )
        return list(dict.fromkeys([self.witness] * (self.witness in fit) + fit))[:count]

    def _at_fence(self) -> list[int]:
        beyond = self.free * np.abs(self._planner.unfenced - self._planner.estimates) / self.felt_scales
        return [int(beyond.argmax())] if beyond.any() else []

    def _suspects(self, count: int) -> list[int]:
        return self._suspicion.suspects(self._planner.unfenced, self.free, count)
