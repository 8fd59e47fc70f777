import numpy as np
import pytest

from adept_actors import InputError, load_topology, open_blocking_controller
from tests.support import Hardware, close_loop_blocking

OPTIMA = {"a": 3.0, "b": -2.0, "c": 1.0, "new": 0.0}


def chip(*names, **changes):
    entries = [
        {
            "name": name,
            "checks": [f"{name}!"],
            "initial": 0.0,
            "scale": 1.0,
            "range": 9.0,
            **changes.get(name, {}),
        }
        for name in names
    ]
    return load_topology({"format": 2, "code": {"checks": [f"{n}!" for n in names]}, "parameter": entries})


def run(topology, windows, seed=0, **options):
    """Returns the first values, the estimates, the alarms and the excess."""
    hardware = Hardware(topology, [OPTIMA[p.name] for p in topology.parameters], seed=seed)
    with open_blocking_controller(topology, seed=seed, **options) as controller:
        alarms, first = controller.subscribe(updates=False), controller.estimates()
        values = close_loop_blocking(controller, hardware, windows)
        excess = np.mean([hardware.zeta(own) for own in values]) / 0.11 - 1
        return first, controller.estimates(), alarms.poll(), excess


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "today"
    return folder, run(chip("a", "b", "c"), 300, folder=folder)[1]


def test_parameters_are_matched_by_name_and_the_rest_are_named(today, caplog):
    folder, learned = today
    first, _, alarms, _ = run(chip("new", "c", "a"), 2, start_from=folder)
    assert first == {"new": 0, "c": learned["c"], "a": learned["a"]}
    assert [(alarm.kind, alarm.parameters) for alarm in alarms] == [("unmatched", ("b", "new"))]
    assert "only in that run: b; new: new" in caplog.text


def test_new_bounds_units_and_freezing_are_respected(today):
    topology = chip("a", "b", "c", a={"range": 2.0}, b={"unit": "V"}, c={"tune": False})
    first, _, alarms, _ = run(topology, 2, start_from=today[0])
    assert first == {"a": 2, "b": 0, "c": 0}
    assert alarms[0].parameters == ("a", "b")


def test_tomorrow_costs_less_than_a_start_at_the_optimum_with_nothing_known(today):
    """One seed saves 0.05 points, with a standard deviation as large, so ten give three standard errors."""
    perfect = chip("a", "b", "c", **{name: {"initial": value} for name, value in OPTIMA.items()})
    known = [run(chip("a", "b", "c"), 100, seed, start_from=today[0])[3] for seed in range(10)]
    assert np.mean(known) < np.mean([run(perfect, 100, seed)[3] for seed in range(10)])


def test_such_a_run_resumes_with_or_without_the_option(today, tmp_path):
    topology, options = chip("a", "c"), {"folder": tmp_path / "next", "resume": True}
    left = run(topology, 20, start_from=today[0], **options)[1]
    for extra in ({}, {"start_from": today[0]}):
        first, ended, _, _ = run(topology, 20, **options, **extra)
        assert first == left
        left = ended


def test_a_folder_of_another_chip_is_refused(today):
    with pytest.raises(InputError, match="no parameter in common"):
        run(chip("new"), 1, start_from=today[0])


def test_the_flag_carries_a_detuned_chips_optima_over(adept):
    flags = ["--sampler", "statistical", "--drift", "none", "--detune", 2, "--json"]
    assert adept("run", "--windows", 400, "--out", "today", *flags).status == 0
    cold = adept("run", "--windows", 60, *flags).json
    warm = adept("run", "--windows", 60, "--start-from", "today", "--out", "next", *flags).json
    assert warm["excess"] < cold["excess"] / 3
    # Any run spends its budget of 1% in its first windows.
    assert adept("resume", "next", "--windows", 200, "--json").json["excess"] < cold["excess"] / 20
