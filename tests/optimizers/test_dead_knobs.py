"""Parameters that do nothing, and pairs that do the same thing."""

from typing import NamedTuple

import numpy as np
import pytest
import trio

from adept_actors import open_controller
from tests.support import explicit

seeds = pytest.mark.parametrize("seed", [21, 22])


class Run(NamedTuple):
    values: np.ndarray
    estimates: np.ndarray
    excess: np.ndarray
    idle: list


def tune(chip, error, windows, seed, batch=1):
    """`error(values, window)` is the squared error on each check, in scales."""
    rng, values, excess, estimates = np.random.default_rng(seed), [], [], []

    async def loop():
        async with open_controller(chip, seed=seed) as controller:
            alarms = controller.subscribe(updates=False)
            for _ in range(windows // batch):
                for setting in await controller.next_settings(batch):
                    zeta = (1 - 0.78 * np.exp(-0.03 * np.array(error(setting.values, setting.id)))) / 2
                    await controller.submit(setting.id, counts=rng.binomial(48_000, zeta), rounds=48_000)
                    values.append(setting.values)
                    estimates.append(controller.safe_values())
                    excess.append(zeta.mean() / 0.11 - 1)
            return alarms.poll()

    idle = {alarm.setting_id: alarm.parameters for alarm in trio.run(loop) if alarm.kind == "no-effect"}
    return Run(np.array(values), np.array(estimates), np.array(excess), list(idle.values()))


def drift(window):
    return 3 * np.sin(window / 150)


@pytest.mark.long(except_for=["beside"])
@pytest.mark.parametrize(
    ("footprints", "batch"),
    [([[0], [0]], 1), ([[0], [0]], 20), ([[0], [1]], 1)],
    ids=["beside", "batches", "alone"],
)
def test_a_dead_knob_stays_put_and_is_reported_once(footprints, batch, seed=21):
    def error(x, window):
        return [(x[0] - drift(window)) ** 2, 0][: 1 + footprints[1][0]]

    values, estimates, excess, idle = tune(explicit(footprints), error, 2000, seed, batch)
    assert np.abs(values[:, 1]).max() <= 1.5
    assert (idle, estimates[-1, 1]) == ([("p1.x",)], 0)
    assert excess[500:].mean() < 0.02


def test_a_knob_that_comes_to_life_is_tuned_again(seed=21):
    def error(x, window):
        return [x[0] ** 2 + (window > 1000) * (x[1] - 2) ** 2]

    values, _, _, idle = tune(explicit([[0], [0]]), error, 3000, seed)
    assert idle == [("p1.x",)]
    assert np.median(values[-200:, 1]) == pytest.approx(2, abs=0.2)


@pytest.mark.long(except_for=["1.0"])
@pytest.mark.parametrize("ratio", [1.0, -0.5])
def test_two_knobs_that_do_the_same_keep_their_balance(ratio, seed=21):
    def error(x, window):
        return [(x[0] + ratio * x[1] - drift(window / 3) / 2) ** 2 + (x[2] - drift(window / 2)) ** 2]

    _, estimates, excess, idle = tune(explicit([[0]] * 3), error, 3000, seed)
    blind = np.array([ratio, -1, 0]) / np.hypot(1, ratio)
    assert idle == []
    assert excess[500:].mean() < 0.02
    # Their sum swings by 1.5 scales each way. Over seeds, they stray by 1 to 4.4 scales at the most.
    assert np.abs(estimates @ blind).max() < 5


@seeds
def test_a_weak_knob_is_not_given_up(seed):
    values, *_ = tune(explicit([[0], [0]]), lambda x, _: [x[0] ** 2 + (x[1] - 6) ** 2 / 9], 1000, seed)
    assert np.median(values[-100:, 1]) == pytest.approx(6, abs=0.6)


def test_a_weak_knob_that_drifts_to_the_end_of_its_leash_is_let_go():
    run = tune(explicit([[0]]), lambda x, window: [(x[0] - min(window / 150, 2.5)) ** 2 / 9], 600, 21)
    assert run.estimates[-100:, 0].mean() == pytest.approx(2.5, abs=0.5)
