"""The drift that the parameters of a kind share."""

import itertools

import numpy as np
import pytest

from adept_actors import load_topology, open_blocking_controller
from adept_actors.control._shared_drift import SharedDrift
from adept_actors.optimizers import Misses
from adept_actors.report._run_page import run_page
from adept_actors.store import read_run
from tests.support import Hardware, estimates

SCALE, FALL, WINDOWS = 1e-3, 2e-3, 1000


def chip(kind):
    """Each qubit of a surface code has an amplitude of 0.2 V, under a name of its own, and a phase."""
    qubits = [
        own.qubits[0] for own in load_topology("surface", distance=3).parameters if len(own.qubits) == 1
    ]
    amplitude = {"unit": "V", "initial": 0.2, "range": 0.02, "scale": SCALE, **kind}
    parameters = [{"name": f"dac{qubit}", "qubits": [qubit], **amplitude} for qubit in dict.fromkeys(qubits)]
    parameters.append({"name": "phase", "each": "qubit", "initial": 0.0, "range": 20.0, "scale": 1.0})
    return load_topology({"format": 4, "code": {"family": "surface", "distance": 3}, "parameter": parameters})


def run(topology, controller, windows=WINDOWS):
    """All amplitudes fall steadily, and the first does nothing. Returns the excess of the last half."""
    start, scales = np.array([(own.initial, own.scale) for own in topology.parameters]).T
    hardware, excess = Hardware(topology, start), []
    hardware.bends = hardware.bends / scales**2 * (np.arange(len(start)) > 0)
    for _ in range(windows // 20):
        for setting in controller.next_settings(20):
            hardware.optimum = start - FALL * (scales == SCALE) * setting.id / WINDOWS
            controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
            excess.append(hardware.zeta(setting.values).mean() / 0.11 - 1)
    return np.mean(excess[windows // 2 :])


def test_a_kind_that_falls_as_one_is_followed_as_one_and_shown(adept, tmp_path):
    with open_blocking_controller(
        named := chip({"kind": "amplitude"}), folder=tmp_path / "run"
    ) as controller:
        run(named, controller)
    amplitudes = [own for name, own in controller.responses().items() if name.startswith("dac")]
    assert [own.shared_drift for own in amplitudes] == pytest.approx([-FALL] * 17, rel=0.15)
    assert abs(controller.responses()["q10.phase"].shared_drift) < 0.05
    assert (amplitudes[0].no_effect, estimates(controller)[0]) == (True, 0.2)
    words = "the optima of all 16 parameters of the kind"
    assert f'{words} "amplitude" fell by' in adept("status", "run").out
    assert words in run_page(read_run(tmp_path / "run"))


@pytest.mark.long
def test_a_kind_is_followed_better_than_its_members_alone():
    """The ratio of one seed is 0.62, with a standard deviation of 0.14."""
    excess = np.zeros(2)
    for seed, (place, kind) in itertools.product(range(5), enumerate([{"kind": "amplitude"}, {}])):
        with open_blocking_controller(topology := chip(kind), seed=seed) as controller:
            excess[place] += run(topology, controller)
    assert excess[0] < 0.8 * excess[1]
    assert controller.responses()["dac10"].shared_drift is None


def test_a_value_that_is_frozen_or_set_does_not_jump_by_the_shared_drift():
    with open_blocking_controller(topology := chip({"kind": "amplitude"})) as controller:
        run(topology, controller, 600)
        controller.freeze("dac10")
        controller.set_value("dac12", value := controller.estimates()["dac12"])
        before = controller.estimates()
        run(topology, controller, 20)
        assert controller.estimates()["dac10"] == before["dac10"]
        assert controller.estimates()["dac12"] == pytest.approx(value, abs=0.2 * SCALE)


@pytest.mark.parametrize(("members", "moved"), [(1, (0, 0.1)), (17, (1.5, 3))])
def test_it_takes_several_members_that_agree_to_move_a_kind(members, moved):
    """Each misses by three scales, and is sure of that to a tenth of one."""
    shared = SharedDrift(chip({"kind": "amplitude"}))
    shared.see(
        np.arange(members), Misses(np.full(members, 3 * SCALE), np.full(members, 100 / SCALE**2)), 20, 20
    )
    assert moved[0] < shared.since_start()[0] / SCALE < moved[1]
