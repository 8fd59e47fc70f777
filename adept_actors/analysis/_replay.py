"""Sends a record through the stream and the monitor of a controller that tunes nothing."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import stim
import trio

from adept_actors._alarms import AlarmQueue
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.analysis._shot_files import rebatched
from adept_actors.api import core_of, open_controller
from adept_actors.circuits import Code
from adept_actors.control import Window
from adept_actors.detection import (
    Change,
    EventCounter,
    PairEstimator,
    Suspects,
    graphlike_model,
    with_some_noise,
)
from adept_actors.messages import Alarm, Ints
from adept_actors.store import History
from adept_actors.topology import LoadedTopology

_WINDOW_SAMPLES = 500  # of a usual check
_MOST_ALARMS = 10_000


@dataclass
class Replay:
    topology: LoadedTopology
    code: Code
    window_shots: int
    events: Ints
    """Of each detector."""
    shots: int = 0
    history: History = dataclasses.field(default_factory=History)
    alarms: AlarmQueue = dataclasses.field(default_factory=lambda: AlarmQueue(_MOST_ALARMS))
    alarm_count: int = 0

    def summary(self) -> dict[str, Any]:
        rates = self.events / self.shots
        checks = {
            name: {"detectors": check, "zeta": float(rates[check].mean())}
            for name, check in self.code.detectors_of_checks().items()
        }
        alarms = [
            {
                "kind": a.kind,
                "shot": a.setting_id * self.window_shots,
                "checks": list(a.checks),
                "message": a.message,
                "suspects": list(a.suspects),
            }
            for a in sorted(self.alarms, key=lambda alarm: alarm.setting_id)
        ]
        totals = {"shots": self.shots, "window_shots": self.window_shots, "zeta_mean": float(rates.mean())}
        return {
            **totals,
            "checks": checks,
            "alarms": alarms,
            "alarms_left_out": self.alarm_count - len(alarms),
        }

    def _hear(self, window: Window | None, changed: list[int], alarms: list[Alarm]) -> None:
        self.alarms.extend(alarms)
        self.alarm_count += len(alarms)


def replay_record(
    topology: LoadedTopology, code: Code, record: RecordedExperiment, on_batch: Callable[[int], None]
) -> Replay:
    check = code.check_of_detector
    samples = np.bincount(check)
    result = Replay(
        topology, code, -int(-_WINDOW_SAMPLES // np.median(samples)), np.zeros(len(check), dtype=np.int64)
    )
    counter = EventCounter(topology)

    async def run() -> None:
        async with open_controller(
            dataclasses.replace(topology, parameters=()), window_rounds=1
        ) as controller:
            scheduler = core_of(controller).scheduler
            scheduler.decoding.has_warned = True  # nothing is tuned, so there is nothing to guard
            scheduler.listeners.append(result._hear)
            for rows in rebatched((events for events, _ in record.batches()), result.window_shots):
                events = counter.by_detector(rows)
                counts, rounds = counter.by_check(events, len(rows))
                await controller.submit((await controller.next_setting()).id, counts=counts, rounds=rounds)
                result.history.add({"counts": counts, "samples": rounds, "rounds": np.array([len(rows)])})
                result.events += events
                result.shots += len(rows)
                on_batch(result.shots)
            monitor = scheduler.tuning.watch.monitors[0]
            result._hear(None, [], monitor.finish())
            judged = _with_hindsight(list(result.alarms), result.history, monitor.suspects)
            result.alarm_count -= len(result.alarms) - len(judged)
            result.alarms = AlarmQueue(_MOST_ALARMS, judged)

    trio.run(run)
    return result


def _with_hindsight(alarms: list[Alarm], history: History, suspects: Suspects) -> list[Alarm]:
    """A shift's suspects are judged again, on all the shots up to the next change of its checks."""
    counts, samples = (
        np.cumsum(np.pad(history.sums(n), ((1, 0), (0, 0))), axis=0) for n in ("counts", "samples")
    )
    edges = defaultdict[str, set[int]](lambda: {0, len(history.buckets)})
    for alarm in alarms:
        for check in alarm.checks:
            edges[check].add(alarm.setting_id // history.width)

    def judged(alarm: Alarm) -> Alarm:
        at = alarm.setting_id // history.width
        near_edges = set[int]().union(*(edges[c] for c in alarm.checks))
        marks = [
            max((n for n in near_edges if n < at), default=at),
            at,
            min((n for n in near_edges if n > at), default=at),
        ]
        if alarm.kind != "shift" or np.diff(marks).min() < 2:
            return alarm
        sizes = np.maximum(np.diff(samples[marks], axis=0), 1)
        before, after = np.diff(counts[marks], axis=0) / sizes
        return suspects.of_change(alarm, Change(before, after, 1 / (1 / sizes).sum(axis=0)))

    # A rise that turned out to be a burst is told once.
    bursts = {(alarm.setting_id, alarm.checks) for alarm in alarms if alarm.kind == "burst"}
    return [
        judged(alarm)
        for alarm in alarms
        if alarm.kind != "shift" or (alarm.setting_id, alarm.checks) not in bursts
    ]


def estimated_model(code: Code, record: RecordedExperiment) -> stim.DetectorErrorModel:
    estimator = PairEstimator(graphlike_model(with_some_noise(code)[0], code.origin))
    for events, _ in record.batches():
        estimator.add(events)
    return estimator.model()
