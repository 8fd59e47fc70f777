"""Checks that are dead from the first window, or fall sharply: live, and in a replay."""

import numpy as np
import pytest
import stim

from adept_actors import open_blocking_controller, simulate
from tests.miswired import CHAIN, OPTIMUM
from tests.support import Hardware, close_loop_blocking

# The second check's ζ before and after the middle. The others have 0.1.
CASES = {
    "a coin": (0.5, 0.5, "stuck"),
    "nearly a coin": (0.48, 0.48, "stuck"),
    "ringing": (0.93, 0.93, "stuck"),
    "silent": (0, 0, "stuck"),
    "nearly silent": (0.0005, 0.0005, "stuck"),
    "halved": (0.1, 0.05, "shift"),
    "fallen": (0.1, 0.01, "shift"),
    "fallen from high": (0.35, 0.1, "shift"),
    "healthy": (0.1, 0.1, None),
}


def rates(case, share):
    return np.array([0.1, CASES[case][int(share >= 0.5)], 0.1, 0.1])


@pytest.mark.parametrize("case", CASES)
def test_live(case):
    rng = np.random.default_rng(0)
    with open_blocking_controller(CHAIN) as controller:
        subscription = controller.subscribe(updates=False)
        for window in range(90):
            setting = controller.next_setting()
            zeta = rates(case, window / 90)
            zeta[[0, 2, 3]] += 0.01 * (setting.values[[0, 5, 8]] ** 2)
            controller.submit(setting.id, counts=rng.binomial(48_000, zeta), rounds=48_000)
    found = {(alarm.kind, alarm.checks) for alarm in subscription.poll() if alarm.kind in ("stuck", "shift")}
    assert found == ({(CASES[case][2], ("c1",))} if CASES[case][2] else set())


@pytest.mark.parametrize("optimizer", ["adaptive", "spsa"])
def test_a_chip_that_dies_is_stuck_within_a_few_windows_whatever_they_are_for(optimizer):
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN, optimizer=optimizer) as controller:
        close_loop_blocking(controller, hardware, 150)
        hardware.floor = 0.5
        for windows in (11, 300):
            close_loop_blocking(controller, hardware, windows)
            assert controller.statistics().stuck == CHAIN.checks
        assert controller.statistics().alarms["stuck"] == 1


def test_a_dead_qubit_blames_no_healthy_one():
    event = {"kind": "dead", "qubits": [4], "at_s": 0.2}
    chip = {"format": 4, "code": {"family": "repetition", "distance": 5}, "simulation": {"event": [event]}}
    run = simulate(chip, sampler="statistical", drift="walk", windows=800, window_rounds=4800)
    assert [(alarm.kind, alarm.suspects[0]) for alarm in run.alarms if alarm.suspects] == [("stuck", "q4")]


@pytest.mark.parametrize("case", CASES)
def test_in_a_replay(case, adept, tmp_path):
    circuit = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=9)
    circuit.to_file(tmp_path / "memory.stim")
    zeta = np.array([np.tile(rates(case, shot / 4000), 10) for shot in range(4000)])
    events = np.random.default_rng(0).random(zeta.shape) < zeta
    stim.write_shot_data_file(data=events, path=tmp_path / "events.01", format="01", num_detectors=40)
    found = {
        (a["kind"], *a["checks"])
        for a in adept("replay", "memory.stim", "events.01", "--json").json["alarms"]
    }
    assert found == ({(CASES[case][2], "m3")} if CASES[case][2] else set())
