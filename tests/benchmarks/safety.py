"""Wiring faults, hidden errors, and the truth of the gain."""

import numpy as np

from adept_actors import open_blocking_controller
from tests import hiding, miswired
from tests.support import Hardware

_WATCHED, _RUNS_A_SEED = 300, 5


def wiring_fault(name, start, seed):
    """A fault that is not found counts as the windows that were watched."""
    fault, windows = miswired.FAULTS[name][0], start + _WATCHED
    runs = [
        miswired.run(fault, windows, 100 * seed + n, broken=range(start, windows))
        for n in range(_RUNS_A_SEED)
    ]
    delays = [
        next((alarm.setting_id - start for alarm in run.alarms if alarm.kind == "out-of-step"), _WATCHED)
        for run in runs
    ]
    return {
        "windows until the alarm": np.median(delays),
        "at worst": max(delays),
        "points above no tuning": 100 * max((run.excess - run.untuned)[-100:].mean() for run in runs),
        "scales astray": max(np.abs(run.estimates[start:] - run.estimates[start]).max() for run in runs),
    }


def true_gain(event, seed):
    """Of ten runs, each with this event in its middle: by how many standard errors the gain misses the true one."""
    misses = np.abs([gain_miss(event, 100 * seed + n) for n in range(10)])
    return {"beyond two": 100 * np.mean(misses > 2), "within one": 100 * np.mean(misses < 1)}


def gain_miss(event, seed):
    rng, chip, gains = np.random.default_rng(seed), miswired.CHAIN, []
    hardware = Hardware(chip, rng.normal(size=9) * rng.uniform(0, 1), seed=seed)
    reference, step, event_at = np.zeros(9), rng.uniform(0, 0.04), rng.integers(200, 400)
    with open_blocking_controller(chip, seed=seed) as controller:
        for window in range(700):
            hardware.optimum += step * rng.normal(size=9)
            if window == event_at and event == "adoption":
                reference, gains = hardware.optimum.copy(), []
                controller.adopt({parameter.name: x for parameter, x in zip(chip.parameters, reference)})
            is_paused = event == "pause" and event_at <= window < event_at + 200
            if is_paused != controller.statistics().paused:
                (controller.pause if is_paused else controller.resume)()
            setting, is_dead = controller.next_setting(), event == "death" and window >= event_at
            tuned, untuned = (
                np.where(is_dead * np.array([0, 1, 1, 0]), 0.5, hardware.zeta(values))
                for values in (setting.values, reference)
            )
            controller.submit(setting.id, counts=rng.binomial(setting.rounds, tuned), rounds=setting.rounds)
            if not is_paused and (setting.values != reference).any():
                gains.append((untuned - tuned).mean())
        gain = controller.gain()
    return (gain.reference - gain.tuned - np.mean(gains)) / gain.standard_error


def hidden_errors(kind, with_honest_ones, seed):
    run = hiding.run(kind, with_honest_ones, 1000, seed)
    return {
        "logical error, over the start's": run.end.logical / run.start.logical,
        "frozen parameters": len(run.frozen),
    }
