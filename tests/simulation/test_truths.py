"""Hidden Pauli errors, responses and crosstalk by parameter, and sizes that are given by their effect."""

import numpy as np
import pytest

from adept_actors import TopologyError, load_topology
from adept_actors.experiments._trace import simulating
from adept_actors.simulation import ComputerCore, World
from tests import crowded


def computer(chip, seed=0, world=None, **simulation):
    options = {"sampler": "statistical", "pairs": False, **(world or {})}
    return ComputerCore(simulating(chip, **simulation) if simulation else chip, World(**options), seed)


def errors_of(device, index):
    """The Pauli errors that one parameter's offset causes."""
    added = device.strengths(np.eye(1, len(device.scales), index)[0]) - device.base
    return {device.experiment.channels[channel].error for channel in np.flatnonzero(added)}


def untuned_excess(simulated, windows, rounds=48_000):
    samples = [simulated.run(simulated.device.optimum, rounds) for _ in range(windows)]
    return np.array([own.frozen @ own.samples / (own.floor @ own.samples) - 1 for own in samples])


@pytest.mark.parametrize(("errors", "counts"), [("one", [1, 1]), ("mixed", [2, 1])])
def test_drawn_errors_belong_to_the_chip_are_seen_and_keep_the_scales(errors, counts):
    chip = crowded.chip(2, 3, errors)
    device, other = (computer(chip, seed).device for seed in (0, 1))
    drawn = [errors_of(device, index) for index in range(len(chip.parameters))]
    assert [len(own) for own in drawn] == counts * (len(drawn) // 2)
    assert drawn == [errors_of(other, index) for index in range(len(drawn))]
    assert len(set().union(*drawn)) > 12  # of the 18 that there are
    assert "any" not in set().union(*drawn)
    plain = computer(crowded.chip(2, 3)).device
    rise, plain_rise = ((1 - 2 * own.floor) @ own.curvatures() for own in (device, plain))
    assert rise == pytest.approx(plain_rise)
    assert device.curvatures().nnz < 0.8 * plain.curvatures().nnz


def test_named_errors_responses_and_crosstalk_hold_for_their_parameters_alone():
    chip = crowded.chip(3, 3)
    names = [chip.parameters[0].name.replace("p0", ending) for ending in ("p0", "p1", "p2")]
    first, second, third = (chip.index[name] for name in names)
    truths = [
        {"name": names[0], "error": ["X", "Z"], "response": "lopsided"},
        {"name": names[1], "error": "Y", "crosstalk": 0.1},
    ]
    device = computer(chip, parameter=truths).device
    assert [errors_of(device, own) for own in (first, second, third)] == [{"X", "Z"}, {"Y", "any"}, {"any"}]
    beyond = [
        set(device.curvatures()[:, [own]].nonzero()[0]) - set(chip.footprints[own]) for own in (first, second)
    ]
    assert [bool(own) for own in beyond] == [False, True]
    for index, ratio in ((first, 3), (second, 1), (third, 1)):
        offset = np.eye(1, len(chip.parameters), index)[0]
        up, down = ((device.strengths(sign * offset) - device.base).sum() for sign in (1, -1))
        assert up / down == pytest.approx(ratio)


def test_on_lab_parameters_that_act_alike_share_their_error():
    chip = load_topology("lab", distance=3)
    device = computer(chip).device
    for ending, other in (("gain", "amplitude"), ("duration", "amplitude"), ("coupler_bias", "detuning")):
        for index in chip.select([f"*.{ending}"]):
            twin = chip.index[chip.parameters[index].name.replace(ending, other)]
            assert errors_of(device, index) == errors_of(device, twin) != {"any"}


@pytest.mark.parametrize(
    ("name", "simulation", "cause"),
    [
        ("surface", {"parameter": [{"name": "q1.gates", "error": "ZZ"}]}, 'cannot cause the error "ZZ"'),
        ("surface", {"parameter": [{"name": "q1.gates", "error": "I"}]}, 'cannot cause the error "I"'),
        ("surface", {"parameter": [{"name": "*.readout", "error": "X"}]}, "none for a measurement"),
        ("surface", {"parameter": [{"name": "*", "error": "any"}]}, '"error" is wrong'),
        ("surface", {"parameter": [{"name": "*", "error": []}]}, '"error" is wrong'),
        ("chain9", {"parameter": [{"name": "q1.frequency", "error": "X"}]}, "transmon"),
        ("surface", {"start_excess": 100}, "start_excess = 100.* more than"),
        (
            "surface",
            {"drift": [{"kind": "sine", "excess": 0.1, "weights": {"*": 0}}]},
            "excess = 0.1 is more",
        ),
        ("surface", {"drift": [{"kind": "sine", "weights": {"nothing": 2}}]}, "no parameter matches"),
    ],
)
def test_a_truth_that_cannot_hold_is_refused(name, simulation, cause):
    with pytest.raises(TopologyError, match=cause):
        computer(load_topology(name), **simulation)


def test_lab_starts_three_percent_off_unless_a_detuning_is_given():
    chip = load_topology("lab", distance=3)
    assert untuned_excess(computer(chip, world={"drift": "none"}), 2) == pytest.approx(0.03)
    assert untuned_excess(computer(chip, world={"drift": "none", "detune": 0}), 1) == pytest.approx(
        0, abs=1e-9
    )
    assert untuned_excess(computer(chip.tuning([])), 1) == pytest.approx(0, abs=1e-9)
    assert 0 < untuned_excess(computer(chip.tuning(["q1.*"]), world={"drift": "none"}), 1) < 0.03


def test_lab_left_alone_is_about_a_quarter_above_its_floor():
    # A twentieth of the windows, each twenty times as long. Seeds scatter by 0.005.
    assert untuned_excess(computer(load_topology("lab")), 400, 960_000).mean() == pytest.approx(
        0.24, abs=0.02
    )


@pytest.mark.parametrize("kind", ["sine", "pink", "telegraph", "ramp", "walk", "jumps"])
def test_a_drift_causes_its_stated_excess(kind):
    drift, seeds = {"kind": kind, "excess": 0.1, "period_s": 0.96}, 8
    windows = slice(19, 21) if kind in ("ramp", "walk", "jumps") else slice(60, 100)  # a period is 20
    chip = crowded.chip(12, 3)
    runs = [
        untuned_excess(computer(chip, seed, drift=[drift]), windows.stop)[windows] for seed in range(seeds)
    ]
    # A squared jump has a relative variance of 3, and unequal amplitudes add a third.
    assert np.mean(runs) == pytest.approx(0.1, rel=4 * np.sqrt(4 / (seeds * len(chip.parameters))))


def test_with_an_excess_the_amplitudes_are_in_the_ratios_of_the_weights_and_true_scales():
    chip = crowded.chip(2, 3)
    drift = {"kind": "ramp", "excess": 0.1, "amplitude": 7, "period_s": 1, "weights": {"*.p0": 3}}
    simulated = computer(chip, drift=[drift])
    moved = abs(simulated.run(simulated.device.optimum, 48_000).optimum) / simulated.device.scales
    assert moved / moved.min() == pytest.approx([3 if p.name.endswith("p0") else 1 for p in chip.parameters])
