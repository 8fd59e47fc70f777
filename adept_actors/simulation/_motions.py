"""The kinds of drift. Each moves a group of parameters, in units of their amplitudes and periods."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adept_actors._state import Stateful
from adept_actors.messages import Floats
from adept_actors.simulation._random import stream
from adept_actors.simulation._span import Span


@dataclass(init=False, eq=False)
class Motion(Stateful):
    """One process for each parameter, and a last one that they share."""

    _position: Floats
    UNBOUNDED: ClassVar[bool] = False
    MEAN_SQUARE: ClassVar[float] = 1
    """In the long run, or after one period if it is unbounded."""
    # For `--drift KIND`: as shares of the usual sine's.
    USUAL_AMPLITUDE: ClassVar[float] = 1
    USUAL_PERIOD: ClassVar[float] = 1

    def __init__(self, amplitude: Floats, period: Floats, shared: float, seed: int, owner: str) -> None:
        self._amplitude = amplitude
        self._period = np.append(period, period.mean())
        self._shared = shared
        self._seed, self._owner = seed, owner
        self._signs = stream(seed, f"{owner} signs").choice([-1.0, 1.0], len(self._period))
        self._position = np.zeros(len(self._period))

    def advance(self, window: int, span: Span) -> Floats:
        """The offsets during a window. Windows come in order."""
        x = self._move(window, span.middle / self._period, (span.idle + span.length) / self._period)
        separate = math.sqrt(1 - self._shared) * x[:-1]
        return np.asarray(self._amplitude * (separate + math.sqrt(self._shared) * x[-1]))

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        raise NotImplementedError

    def _random(self, window: int) -> np.random.Generator:
        return stream(self._seed, f"{self._owner} steps", window)


class Sine(Motion):
    MEAN_SQUARE = 0.5

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        return np.asarray(self._signs * np.sin(2 * np.pi * time))


class Ramp(Motion):
    UNBOUNDED = True
    USUAL_AMPLITUDE = 0.5

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        return np.asarray(self._signs * time)


class Walk(Motion):
    UNBOUNDED = True
    USUAL_AMPLITUDE = 0.45

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        self._position += np.sqrt(step) * self._random(window).standard_normal(len(step))
        return self._position


class Pink(Motion):
    """Equal parts of noise whose correlation times fall by fours from the period: 1/f in between."""

    USUAL_AMPLITUDE = 0.4
    USUAL_PERIOD = 8
    _RATES = 4.0 ** np.arange(7)[:, None]
    _step = math.nan

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        if step[0] != self._step:  # most windows are equally long
            self._step, self._kept = step[0], np.exp(-self._RATES * step)
            self._renewed = np.sqrt(1 - self._kept**2)
        fresh = self._random(window).standard_normal(self._kept.shape)
        self._position = self._kept * self._position + self._renewed * fresh
        return np.asarray(self._position.sum(axis=0) / math.sqrt(len(fresh)))


class Telegraph(Motion):
    MEAN_SQUARE = 0.5
    USUAL_AMPLITUDE = 0.6
    USUAL_PERIOD = 0.4

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        switched = self._random(window).random(len(step)) < -np.expm1(-2 * step) / 2
        self._position = np.where(switched, 1 - self._position, self._position)
        return np.asarray(self._signs * self._position)


class Jumps(Motion):
    UNBOUNDED = True
    USUAL_AMPLITUDE = 0.6
    USUAL_PERIOD = 0.6

    def _move(self, window: int, time: Floats, step: Floats) -> Floats:
        up, down = self._random(window).poisson(np.minimum(step / 2, 1e12), (2, len(step)))
        self._position += up - down
        return self._position


class Measured(Stateful):
    """Straight lines between the points of a trace; level before the first and after the last."""

    def __init__(self, seconds: Floats, offsets: Floats) -> None:
        self._seconds, self._offsets = seconds, offsets
        self.length_s = float(seconds[-1])

    def advance(self, window: int, span: Span) -> float:
        # np.interp would scan the whole trace on every call.
        after = int(self._seconds.searchsorted(span.middle))
        near = slice(max(after - 1, 0), after + 1)
        return float(np.interp(span.middle, self._seconds[near], self._offsets[near]))


MOTIONS: dict[str, type[Motion]] = {
    kind.__name__.lower(): kind for kind in (Sine, Ramp, Walk, Pink, Telegraph, Jumps)
}
