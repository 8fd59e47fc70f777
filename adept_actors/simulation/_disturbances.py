"""Events that no tuning can mend: bursts, a floor that switches, a dead qubit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors._additive import y_from_zeta
from adept_actors._state import Stateful
from adept_actors.messages import Floats
from adept_actors.simulation._device import Device
from adept_actors.simulation._random import stream
from adept_actors.simulation._span import Span
from adept_actors.topology import EventTable

_RANDOMISING_STRENGTH = 30.0


@dataclass(init=False, eq=False)
class Disturbances(Stateful):
    _levels: list[float]
    _due: list[float]

    def __init__(self, events: Sequence[EventTable], device: Device, seed: int) -> None:
        self._events = events
        self._seed = seed
        strengths = [_strengths(e, device, channel) for e, channel in zip(events, device.event_channels)]
        self.strengths = np.array(strengths).reshape(len(events), len(device.base)).T
        """Channels by events: what each adds at a level of 1."""
        self._levels = [0.0] * len(events)
        self._due = [
            event.at_s if event.at_s is not None else self._wait(number, -1) if event.period_s else 0.0
            for number, event in enumerate(events)
        ]

    def advance(self, window: int, span: Span) -> Floats | None:
        """Each event's level during a window, unless all are 0. An event starts with the window that it falls in."""
        levels = []
        for number, event in enumerate(self._events):
            level = self._after_idling(number, window, span) if span.idle else self._levels[number]
            if self._due[number] < span.start + span.length:
                level = {"burst": level + 1, "floor": 1 - level, "dead": 1.0}[event.kind]
                self._due[number] += self._wait(number, window)
            self._levels[number] = level
            if event.kind == "burst":
                decay = span.length / event.duration_s
                self._levels[number] = level * math.exp(-decay) if level > 1e-4 else 0.0
                level *= -math.expm1(-decay) / decay
            levels.append(level)
        return np.array(levels) if any(levels) else None

    def _after_idling(self, number: int, window: int, span: Span) -> float:
        """The level at the start of a window. Events also happen while nothing runs."""
        event, level, overdue = self._events[number], self._levels[number], span.start - self._due[number]
        count = 0
        if overdue > 0:
            rng = stream(self._seed, f"event {number} while idle", window)
            count = 1 + (int(rng.poisson(min(overdue / event.period_s, 1e12))) if event.period_s else 0)
            self._due[number] = span.start + rng.exponential(event.period_s) if event.period_s else math.inf
        if event.kind != "burst":
            return abs(level - count % 2) if event.kind == "floor" else max(level, float(count > 0))
        decay = overdue / event.duration_s
        begun = count * -math.expm1(-decay) / decay if count else 0
        return level * math.exp(-span.idle / event.duration_s) + begun

    def _wait(self, number: int, window: int) -> float:
        period = self._events[number].period_s
        return stream(self._seed, f"event {number}", window).exponential(period) if period else math.inf


def _strengths(event: EventTable, device: Device, channels: list[int]) -> Floats:
    unit = np.zeros(len(device.base))
    unit[channels] = 1
    if event.kind == "dead":
        return _RANDOMISING_STRENGTH * unit
    gain = device.reach @ unit
    floor = y_from_zeta(device.floor)
    return np.asarray(event.rise * floor[gain > 0].sum() / max(gain.sum(), 1e-300) * unit)
