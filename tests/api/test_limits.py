"""Nothing that nobody chose reaches the chip: bounds, ranges, and what `adopt`, `resume` and `start_from` take."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

from adept_actors import InputError, TopologyError, connect, load_run, load_topology, open_blocking_controller
from tests.support import Hardware, close_loop_blocking, server_process

TOPOLOGY = """format = 4
code = { checks = ["a", "b"] }
calibration = { file = "lab.yaml" }
parameter = [
  { name = "amplitude", unit = "V", scale = 0.005, range = 0.02, bounds = [0.0, 0.5], checks = ["a"] },
  { name = "frequency", unit = "Hz", scale = 2e5, range = 2e6, checks = ["b"] },
]"""
FIRST = {"amplitude": 0.2, "frequency": 4.9e9}
LATER_RUNS = [{"folder": "run", "resume": True}, {"folder": "next", "start_from": "run"}]


def save(name="lab.yaml", **values):
    Path(name).write_text("".join(f"{key}: {value}\n" for key, value in (FIRST | values).items()))


def held(name="lab.yaml"):
    return {
        key: float(value) for key, value in (line.split(": ") for line in Path(name).read_text().splitlines())
    }


def opened(**options):
    return open_blocking_controller(load_topology("chip.toml"), **options)


def tune(controller, windows=120, amplitude=0.206, frequency=4.9003e9):
    hardware = Hardware(load_topology("chip.toml"), [amplitude, frequency])
    hardware.bends = hardware.bends / np.array([0.005, 2e5]) ** 2
    return close_loop_blocking(controller, hardware, windows)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chip.toml").write_text(TOPOLOGY)
    save()


def test_a_range_lies_inside_the_bounds_wherever_it_moves():
    with opened() as controller:
        controller.adopt({"amplitude": 0.49}, force=True)
        values = tune(controller, amplitude=0.51)[:, 0]
        assert (values.min() >= 0.47, values.max(), controller.safe_values()[0]) == (True, 0.5, 0.5)
        for value in (0.501, 0.46):
            with pytest.raises(InputError, match="must lie within"):
                controller.set_value("amplitude", value)
        controller.write_calibration()
    assert held()["amplitude"] == 0.5
    assert load_topology("chip.toml").parameters[0].bounds == (0.48, 0.5)


@pytest.mark.parametrize(
    ("values", "cause", "can_be_forced"),
    [
        ({"amplitude": 20.0, "frequency": 4.901e9}, '"amplitude" is 20 V, but must lie within', False),
        (
            {"amplitude": 0.21, "frequency": 4900},
            '"frequency" is 4900 Hz, over 10 ranges from 4900000000 Hz',
            True,
        ),
        ({"amplitude": 0.41}, '"amplitude" is 0.41 V, over 10 ranges', True),
    ],
)
@pytest.mark.parametrize("source", ["lab.yaml", "other.yaml", "dict"])
def test_one_wrong_value_refuses_the_whole_adoption(source, values, cause, can_be_forced):
    with opened() as controller:
        save(source, **values)
        source = values if source == "dict" else source
        with pytest.raises(InputError, match=cause):
            controller.adopt(source)
        assert controller.estimates() == FIRST
        if can_be_forced:
            assert controller.adopt(source, force=True) == tuple(values)
            assert controller.estimates() == FIRST | values
        else:
            with pytest.raises(InputError, match=cause):
                controller.adopt(source, force=True)


def test_a_number_that_was_cut_short_is_refused_though_it_lies_near():
    Path("lab.yaml").write_text("frequency: 4900000000\namplitude: 0.2\n")
    with opened() as controller:
        Path("lab.yaml").write_text("frequency: 4900000000\namplitude: 0.21")  # of 0.2189
        with pytest.raises(InputError, match="cut short"):
            controller.adopt()
        with open("lab.yaml", "a") as file:
            file.write("89\n")
        assert (controller.adopt(), controller.estimates()["amplitude"]) == (("amplitude",), 0.2189)


@pytest.mark.parametrize("how", LATER_RUNS, ids=["resume", "start_from"])
@pytest.mark.parametrize(
    "wrong", [{"amplitude": 20.0, "frequency": 4.901e9}, {"amplitude": 0.21, "frequency": 4.9}]
)
def test_a_later_run_opens_paused_on_a_wrong_file_and_says_how_to_go_on(adept, how, wrong):
    with opened(folder="run") as first:
        tune(first, 40)
    save(**wrong)
    for options in (how, {"folder": how["folder"], "resume": True}):
        with opened(**options) as controller:
            assert (controller.estimates(), controller.statistics().paused) == (first.estimates(), True)
            (condition,) = controller.conditions()
            assert condition.kind == "not-adopted"
            assert ('"amplitude" is 20 V' in condition.message) != (
                '"frequency" is 4.9 Hz' in condition.message
            )
            assert controller.next_setting().values.tolist() == list(first.estimates().values())
        assert "not-adopted" in adept("status", how["folder"]).out
    with opened(folder=how["folder"], resume=True) as controller:
        save(amplitude=0.21)
        assert (controller.adopt(), controller.conditions()) == (("amplitude",), [])


def test_a_fresh_run_and_check_refuse_a_file_outside_the_bounds(adept):
    save(amplitude=20.0)
    with pytest.raises(TopologyError, match="starts outside its bounds"):
        opened()
    for command in ("check", "run"):
        assert "lab.yaml" in adept(command, "chip.toml").refusal


@pytest.mark.parametrize("writer", ["controller", "export", "another topology"])
def test_our_own_writes_never_move_a_range(adept, writer):
    before = None
    for day in ("monday", "tuesday", "wednesday"):
        for options in ({"start_from": before}, {"resume": True}):
            with opened(folder=day, **options) as controller:
                assert tune(controller, 100, amplitude=0.23)[:, 0].max() <= 0.22
                if writer == "controller":
                    controller.write_calibration()
            if writer == "export":
                adept("export", day, "--calibration", "lab.yaml")
            elif writer == "another topology":
                load_topology("chip.toml").write_calibration(controller.estimates(), "lab.yaml")
        before = day
    assert held()["amplitude"] == 0.22
    with opened() as fresh:  # this one takes the file as the lab's
        fresh.set_value("amplitude", 0.239)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_rolling_back_past_an_adoption_restores_its_range_and_reference(is_resumed):
    options = {"folder": "run", "resume": True, "reference_every": 4}
    controller = opened(**options)
    tune(controller, 30)
    setting_id, then = controller.next_setting().id, controller.estimates()
    save(frequency=4.905e9)
    controller.adopt()
    tune(controller, 10, frequency=4.905e9)
    if is_resumed:
        controller.close()
        controller = opened(**options)
    with controller:
        controller.roll_back(setting_id)
        assert controller.estimates() == pytest.approx(then, rel=1e-6)
        controller.resume()
        assert np.abs(tune(controller, 40)[:, 1] - 4.9e9).max() < 2e6
        controller.roll_back()
        assert controller.estimates() == FIRST


def test_a_backup_or_a_dict_is_taken_wherever_it_differs_from_the_reference():
    save("backup.yaml")
    with opened() as controller:
        for source in ("backup.yaml", {"frequency": 4.9e9}):
            controller.adopt({"frequency": 4.905e9})
            assert (controller.adopt(source), controller.estimates()) == (("frequency",), FIRST)


@pytest.mark.parametrize("copy_from", ["the start", "an earlier write"])
def test_a_stale_save_gives_only_its_edit_and_is_reported_and_mended(copy_from):
    with opened() as controller:
        alarms = controller.subscribe(updates=False)
        tune(controller, 20)
        if copy_from == "an earlier write":
            controller.write_calibration()
        copy = held()
        tune(controller)
        controller.write_calibration()
        tuned = controller.estimates()["frequency"]
        save(**copy | {"amplitude": 0.21})
        for _ in range(2):
            assert controller.write_calibration().kept == ("amplitude", "frequency")
        assert controller.adopt() == ("amplitude",)
        assert controller.estimates() == pytest.approx({"amplitude": 0.21, "frequency": tuned}, rel=1e-9)
        assert [alarm.parameters for alarm in alarms.poll() if alarm.kind == "skipped"] == [("frequency",)]
        assert controller.write_calibration().written == ("frequency",)


@pytest.mark.parametrize("how", ["dict", "set_value"])
def test_a_stale_save_does_not_undo_a_value_that_was_handed_over(how):
    with opened() as controller:
        copy = held()
        if how == "dict":
            controller.adopt({"frequency": 4.901e9})
        else:
            controller.set_value("frequency", 4.901e9)
        controller.write_calibration()
        save(**copy | {"amplitude": 0.21})
        assert controller.adopt() == ("amplitude",)
        assert controller.estimates() == {"amplitude": 0.21, "frequency": 4.901e9}


def test_the_labs_file_is_one_file_whatever_leads_to_it():
    def point_to(name, **values):
        save(name, **values)
        os.unlink("lab.yaml")
        os.symlink(name, "lab.yaml")

    point_to("1.yaml")
    with opened() as controller:
        tune(controller, 40)
        controller.write_calibration("1.yaml")
        point_to("2.yaml", **held())
        os.link("2.yaml", "hard.yaml")
        tune(controller, 40)
        assert controller.write_calibration("hard.yaml").written == tuple(FIRST)
        assert [controller.adopt(path) for path in ("lab.yaml", "2.yaml", "hard.yaml")] == [()] * 3
        point_to("restored.yaml")
        assert controller.write_calibration().kept == tuple(FIRST)
        point_to("3.yaml")
        assert (controller.write_calibration().written, held("restored.yaml")) == (tuple(FIRST), FIRST)


def test_a_phase_keeps_to_its_range_across_the_end_of_its_period():
    phase = {"name": "p", "scale": 0.05, "range": 0.3, "bounds": [-math.pi, math.pi], "periodic": True}
    chip = load_topology(
        {"format": 4, "code": {"checks": ["a"]}, "parameter": [phase | {"initial": 3.0, "checks": ["a"]}]}
    )
    hardware = Hardware(chip, [0])
    hardware.zeta = lambda x: (
        0.1 + 4 * (1 - np.cos(np.clip((x - 3.35 + np.pi) % (2 * np.pi) - np.pi, -0.4, 0.4)))
    )
    with open_blocking_controller(chip) as controller:
        controller.adopt({"p": 3.02})
        values = close_loop_blocking(controller, hardware, 400)
        assert controller.estimates()["p"] == pytest.approx(3.32 - 2 * math.pi)
    assert np.abs(values).max() <= math.pi
    assert np.abs(values % (2 * math.pi) - 3.02).max() <= 0.3 + 1e-9


@pytest.mark.parametrize(("version", "bounds", "warnings"), [(3, (-1.5, 2.5), 1), (4, (0, 1), 0)])
def test_a_later_range_stands_beside_the_bounds_from_format_4(adept, version, bounds, warnings):
    Path("two.toml").write_text(f"""format = {version}
        code = {{ checks = ["a"] }}
        parameter = [{{ name = "x", initial = 0.5, bounds = [0, 1], scale = 0.1 }}, {{ name = "*", range = 2 }}]""")
    assert load_topology("two.toml").parameters[0].bounds == bounds
    assert len(adept("check", "two.toml", "--json").json["warnings"]) == warnings


def test_a_server_knows_its_clients_writes_and_an_operator_can_look_before_adopting(adept, tmp_path):
    with (
        server_process("chip.toml", "--out", "run", cwd=tmp_path) as (_, address),
        connect(address) as client,
    ):

        def adopt(*flags):
            return adept("control", "adopt", "--connect", address, *flags)

        tune(client, 60)
        assert client.write_calibration().written == client.write_calibration("copy.yaml").kept + tuple(FIRST)
        tune(client, 20)
        assert (client.adopt(), held("copy.yaml")) == ((), held())
        save(frequency=5.2e9)
        assert "over 10 ranges" in adopt().refusal
        shown = adopt("--force", "--dry-run").out
        assert ("to 5.2 GHz" in shown, "stale copy" in shown, client.estimates()["frequency"] < 5e9) == (
            True,
        ) * 3
        assert "frequency" in adopt("--force").out
        assert client.estimates()["frequency"] == 5.2e9
        assert "go with adopt" in adept("control", "pause", "--force").refusal
        client._link._drop()  # the bounds that it was first told have moved
        assert json.dumps(client.estimates())
    changes = [entry.message for entry in load_run("run").journal if entry.kind in ("write", "adopt")]
    assert [f"process {os.getpid()}" in message for message in changes] == [True] * 4
