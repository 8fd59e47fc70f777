"""How well a drifting chip is tuned, and whether what is said of it is true. Every guard is on."""

import contextlib
import tempfile
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adept_actors import load_topology, open_blocking_controller
from tests.benchmarks.drifts import optima_of

STOPS = ("harm", "out-of-step", "stuck", "frozen", "crash")


class Case(NamedTuple):
    chip: Callable
    drift: str
    untuned: float
    windows: int = 3000
    batch: int = 1
    shared: float = 0.0
    batches_ahead: int = 0
    """Handed out before the results of the one before."""
    lost: float = 0.0
    """The share of the results that never come."""

    @contextlib.contextmanager
    def running(self, seed):
        """The controller, the chip, its optima, and an iterator that runs each window and gives its errors."""
        chip = self.chip(seed)
        optima = optima_of(chip, self.drift, self.windows, self.untuned, seed, self.shared)
        with tempfile.TemporaryDirectory() as folder:
            topology = load_topology(chip.topology(Path(folder)))
        with open_blocking_controller(topology, window_rounds=chip.rounds, seed=seed) as controller:
            yield controller, chip, optima, self._windows(controller, chip, optima, seed)

    def _windows(self, controller, chip, optima, seed):
        rng = np.random.default_rng([seed, 6])
        batches = deque(controller.next_settings(self.batch) for _ in range(self.batches_ahead))
        for start in range(0, self.windows, self.batch):
            batches.append(controller.next_settings(self.batch))
            for setting, optimum in zip(batches.popleft(), optima[start:]):
                errors = (setting.values - chip.starts) / chip.units - optimum
                result = chip.result(errors)
                if rng.random() >= self.lost:
                    controller.submit(setting.id, **result)
                yield errors


def excess(case, seed):
    """Exact, in percent. `worst` is the 200 windows that lie farthest above no tuning."""
    with case.running(seed) as (controller, chip, optima, windows):
        tuned = 100 * np.array([chip.excess_at(errors) for errors in windows])
        alarms = controller.statistics().alarms
    untuned = 100 * np.array([chip.excess_at(-optimum) for optimum in optima[5::10]])
    return {
        "excess": tuned.mean(),
        "second half": tuned[len(tuned) // 2 :].mean(),
        "untuned": untuned.mean(),
        "worst": (tuned.reshape(-1, 200).mean(axis=1) - untuned.reshape(-1, 20).mean(axis=1)).max(),
        "stops": sum(alarms.get(kind, 0) for kind in STOPS),
    }


def false_alarms(case, seed):
    with case.running(seed) as (controller, _, _, windows):
        deque(windows, maxlen=0)
        return by_kind(controller.statistics().alarms)


def by_kind(alarms):
    return {
        "stops": sum(alarms.get(kind, 0) for kind in STOPS),
        "shifts": alarms.get("shift", 0),
        "bursts": alarms.get("burst", 0),
        "others": sum(
            count for kind, count in alarms.items() if kind not in (*STOPS, "shift", "burst", "recovered")
        ),
    }


def uncertainties(case, seed):
    misses = []
    with case.running(seed) as (controller, chip, optima, windows):
        for window, _ in enumerate(windows):
            if window % 40 == 39 and window > case.windows / 10:
                errors = controller.safe_values() - chip.starts - chip.units * optima[window]
                misses.append(
                    np.abs(errors) / np.array(list(controller.uncertainties().values()), dtype=float)
                )
    return {
        "beyond two": 100 * np.mean(~(np.array(misses) < 2)),
        "within one": 100 * np.mean(np.array(misses) < 1),
    }


def responses(case, seed):
    with case.running(seed) as (controller, chip, optima, windows):
        tuned = np.mean([chip.excess_at(errors) for errors in windows])
        found = list(controller.responses().values())
    untuned = np.mean([chip.excess_at(-optimum) for optimum in optima[5::10]])
    dead, live = (
        [own for own, is_dead in zip(found, chip.dead) if is_dead == wanted] for wanted in (True, False)
    )
    return {
        "dead, but described": 100
        * np.mean([own.scale is not None or own.error is not None for own in dead]),
        "dead, and found so": 100 * np.mean([own.no_effect for own in dead]),
        "live, but called dead": 100 * np.mean([own.no_effect for own in live]),
        "live, with a scale": 100 * np.mean([own.scale is not None for own in live]),
        "net gain, over the true": sum((own.gain or 0) - (own.cost or 0) for own in found)
        / (untuned - tuned),
    }
