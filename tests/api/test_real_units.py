"""Values in hertz and seconds, instruments with steps, phases, and results given by name."""

import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import SubmitError, connect, load_topology, open_blocking_controller
from tests.support import Hardware, close_loop_blocking, estimates, server_process

OPTIMIZERS = ["adaptive", "parabolic", "nelder-mead"]


def chip(*parameters):
    """Each has a check of its own."""
    entries = [
        {"name": f"p{n}", "checks": [f"c{n}"], "initial": 0.0, "scale": 1.0, "range": 20.0, **own}
        for n, own in enumerate(parameters)
    ]
    entries = [{key: value for key, value in own.items() if value is not None} for own in entries]
    code = {"checks": [own["checks"][0] for own in entries]}
    return load_topology({"format": 2, "code": code, "parameter": entries})


def in_units(topology, optimum, seed=0):
    """Hardware whose optimum is given in scales from the start."""
    start, scales = np.array([(p.initial, p.scale) for p in topology.parameters]).T
    hardware = Hardware(topology, start + scales * optimum, seed=seed)
    hardware.bends = hardware.bends / scales**2
    return hardware


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_hertz_and_seconds_are_tuned_as_plain_numbers_are(adept, optimizer):
    start, scales = np.array([5.1e9, 2e-8, 5.1e9]), np.array([1e5, 1e-10, 10])
    real = chip(*({"initial": x, "scale": s, "range": 20 * s} for x, s in zip(start, scales)))
    found = []
    for topology, folder in ((chip({}, {}, {}), "plain"), (real, "real")):
        with open_blocking_controller(topology, optimizer=optimizer, folder=folder) as controller:
            close_loop_blocking(controller, in_units(topology, np.array([1, -1.5, 0.7])), 80)
            found.append(estimates(controller))
    assert (found[1] - start) / scales == pytest.approx(found[0], abs=0.02)
    rows = csv.DictReader(io.StringIO(adept("export", "real", "--table", "estimates").out))
    assert [float(row["estimate"]) for row in rows] == found[1].tolist()
    assert list(adept("status", "real", "--json").json["estimates"].values()) == found[1].tolist()


@pytest.mark.long(except_for=["1.0-adaptive", "2.0-adaptive", "2.0-parabolic", "2.0-nelder-mead"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("step", [0.1, 1.0, 2.0])
def test_settings_lie_on_the_grid_and_a_coarse_one_is_still_tuned(step, optimizer, seed=1):
    topology = chip({"resolution": step}, {"resolution": step})
    hardware = Hardware(topology, [4, -2], seed=seed)
    with open_blocking_controller(topology, optimizer=optimizer, seed=seed) as controller:
        values = close_loop_blocking(controller, hardware, 400)
        assert (values == np.round(np.round(values / step) * step, 9)).all()
        assert controller.safe_values() == pytest.approx([4, -2], abs=0.51)
    if (
        optimizer == "adaptive"
    ):  # to probe one whole step in every pair would cost 5% and 20% on the coarse grids
        assert np.mean([hardware.zeta(own) for own in values[200:]]) < 0.11 * 1.03


@pytest.mark.long
def test_on_a_coarse_grid_a_slope_is_not_taken_for_curvature():
    """A probe to one side of a grid point sees both. Where they are mixed up, one run in four stays a step off."""
    topology = chip({"resolution": 2.0}, {"resolution": 2.0})
    for seed in range(3, 11):
        with open_blocking_controller(topology, seed=seed) as controller:
            close_loop_blocking(controller, Hardware(topology, [4, -2], seed=seed), 400)
            assert controller.safe_values().tolist() == [4, -2]


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_phase_is_followed_round_and_round(optimizer):
    phase = {"periodic": True, "range": None, "bounds": [-math.pi, math.pi], "initial": 3.0, "scale": 0.3}
    topology = chip(phase)
    hardware = Hardware(topology, [3.0])
    hardware.zeta = lambda x: 0.11 + 0.22 * (1 - np.cos(x - hardware.optimum))
    with open_blocking_controller(topology, optimizer=optimizer) as controller:
        for _ in range(700):
            hardware.optimum += 0.0 if optimizer == "nelder-mead" and hardware.optimum > 3.4 else 0.01
            assert abs(close_loop_blocking(controller, hardware, 1)) <= math.pi
        assert abs(estimates(controller)) <= math.pi
        assert np.cos(estimates(controller) - hardware.optimum) > np.cos(0.15)
        assert "at-bound" not in controller.statistics().alarms


@given(st.lists(st.sampled_from([1, 1, 2, 7, "pause", "resume"]), max_size=12))
def test_uploading_only_what_changed_gives_the_whole_setting(steps):
    topology = chip({}, {"tune": False}, {"resolution": 0.5})
    hardware, held = Hardware(topology, [1, 1, 1]), np.full(3, np.nan)
    with open_blocking_controller(topology) as controller:
        for step in steps:
            if isinstance(step, str):
                getattr(controller, step)()
                continue
            for setting in controller.next_settings(step):
                assert list(setting.changed) == np.flatnonzero(held != setting.values).tolist()
                held = setting.values
                controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)


def test_counts_by_name_and_shots_mean_the_same_as_arrays(tmp_path):
    topology = load_topology("repetition", distance=3)
    first, second = topology.checks
    with (
        open_blocking_controller(topology) as plain,
        server_process("repetition", "--distance", 3, cwd=tmp_path) as (_, address),
        connect(address) as remote,
    ):
        for window in range(30):
            setting, same = plain.next_setting(), remote.next_setting()
            assert (list(same.changed), list(same.values)) == (list(setting.changed), list(setting.values))
            counts = [900 + 7 * window, 1000 - 9 * window]
            plain.submit(setting.id, counts=counts, rounds=9 * 1000)  # eight rounds, and the final readout
            remote.submit(same.id, counts={second: counts[1], first: counts[0]}, shots=1000)
        with pytest.raises(SubmitError, match=f"known: {first}, {second}"):
            remote.submit(remote.next_setting().id, counts={first: 1, "z": 1}, shots=10)
        with pytest.raises(SubmitError, match="shots"):
            plain.submit(plain.next_setting().id, counts=[1, 1], shots=10, rounds=90)
