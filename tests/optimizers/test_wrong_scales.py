"""Scales that are ten times wrong, and the alarm that says so. Excesses are exact, so only the seed adds noise."""

import functools
import re

import numpy as np
import pytest

from adept_actors import open_blocking_controller, simulate
from tests.support import Hardware, chain_footprints, close_loop_blocking, explicit

TRUE_SCALE = np.sqrt(0.1 * 0.11 / (0.0152 * 0.78))  # of `Hardware`: 0.96
cases = pytest.mark.parametrize(("scale", "seed"), [(10, 1), (0.1, 2)])


@functools.cache
def run(scale, seed):
    """Each optimum is a true scale off. Returns the excess of each window, that of no tuning, and the alarms."""
    chip = explicit(chain_footprints(), scale=scale, unit="MHz")
    hardware = Hardware(chip, np.resize([1, -1], 9), seed=seed)
    with open_blocking_controller(chip, seed=seed) as controller:
        subscription = controller.subscribe(updates=False)
        values = close_loop_blocking(controller, hardware, 1200)
        excess = np.array([hardware.zeta(own).mean() / 0.11 - 1 for own in [np.zeros(9), *values]])
        return excess[1:], excess[0], subscription.poll()


@cases
def test_tuning_ends_well(scale, seed):
    tuned, untuned, alarms = run(scale, seed)
    assert tuned[-100:].mean() < untuned / 10
    assert "out-of-step" not in {alarm.kind for alarm in alarms}


@cases
def test_it_is_never_far_above_no_tuning(scale, seed):
    tuned, untuned, _ = run(scale, seed)
    # The first probes cannot know better. A turn of them may cost much, but a hundred windows may not.
    assert np.convolve(tuned, np.ones(100) / 100, "valid").max() < 1.5 * untuned


@cases
def test_an_alarm_gives_both_scales_and_names_each_parameter_once(scale, seed):
    alarms = [alarm for alarm in run(scale, seed)[2] if alarm.kind == "scale"]
    names = [name for alarm in alarms for name in alarm.parameters]
    assert len(set(names)) == len(names) > 0
    for alarm in alarms:
        given, measured = re.search(r"given (\S+) MHz, measured (\S+) MHz", alarm.message).groups()
        assert float(given) == scale
        assert abs(np.log(float(measured) / TRUE_SCALE)) < 0.55  # two of the largest standard errors allowed


@pytest.mark.parametrize("scale", [0.5, 2])
def test_a_scale_that_is_twice_wrong_raises_none(scale):
    assert "scale" not in {alarm.kind for alarm in run(scale, 1)[2]}


@pytest.mark.long(except_for=["chain9-None"])
@pytest.mark.parametrize(("name", "distance"), [("chain9", None), ("lab", 3)])
def test_shipped_chips_raise_none(name, distance):
    alarms = simulate(name, distance=distance, sampler="statistical", windows=1000, batch=40).alarms
    assert [alarm.message for alarm in alarms if alarm.kind == "scale"] == []


def test_a_large_chip_raises_few():
    chip = explicit(chain_footprints(40), scale=6)
    with open_blocking_controller(chip) as controller:
        subscription = controller.subscribe(updates=False)
        close_loop_blocking(controller, Hardware(chip, np.zeros(81)), 600)
    alarms = [alarm for alarm in subscription if alarm.kind == "scale"]
    assert sorted(name for alarm in alarms for name in alarm.parameters) == sorted(chip.index)
    assert len(alarms) <= 4
    assert max(len(alarm.message) for alarm in alarms) < 400
