"""Parameters that lower ζ by hiding errors, and the comparison that finds them."""

import numpy as np
import pytest

from adept_actors import load_topology, open_blocking_controller, simulate
from tests import hiding
from tests.benchmarks.safety import gain_miss
from tests.support import Hardware, chain_footprints, close_loop_blocking, explicit


def kinds(alarms):
    return [alarm.kind for alarm in alarms]


@pytest.mark.long(except_for=["threshold"])
@pytest.mark.parametrize("kind", hiding.KINDS)
def test_a_parameter_that_hides_errors_goes_back_and_is_held(kind):
    run = hiding.run(kind, False, 500, 1)
    assert run.end.logical < 1.1 * run.start.logical
    assert kinds(run.alarms).count("harm") == 1
    assert set(run.frozen) == set(run.values)


def test_honest_parameters_beside_it_are_still_tuned(kind="threshold"):
    run, plant = hiding.run(kind, True, 1000, 2), hiding.Plant(kind, True)
    best = plant.score(np.array([hiding.OPTIMA.get(name, 0.0) for name in plant.names]))
    assert run.end.logical < 1.1 * best.logical < run.start.logical
    assert set(run.frozen) == {f"q1.{kind}", f"q3.{kind}"}


def test_honest_parameters_alone_raise_no_alarm():
    run = hiding.run(None, True, 600, 3)
    assert (kinds(run.alarms), run.frozen) == ([], ())
    assert run.end.logical < run.start.logical / 2


class Creep:
    """An optimizer that walks away from a perfect start, in steps that no single window could show."""

    def __init__(self, problem):
        self.values = [parameter.initial for parameter in problem.parameters]

    def ask(self, setting_id, step):
        return self.values

    def tell(self, observation):
        self.values = [value + 0.004 for value in self.values]

    def estimate(self):
        return self.values


def test_a_slow_creep_does_not_pass():
    chip = explicit([[0]])
    hardware = Hardware(chip, [0])
    with open_blocking_controller(chip, optimizer=Creep) as controller:
        subscription = controller.subscribe(updates=False)
        values = close_loop_blocking(controller, hardware, 1200)[:, 0]
        (condition,) = (each for each in controller.conditions() if each.kind == "harm")
    first, second = (alarm for alarm in subscription.poll() if alarm.kind == "harm")
    assert ("200 settings" in first.message, "800 settings" in second.message) == (True, True)
    assert not values[first.setting_id + 70 : first.setting_id + 200].any()
    assert (np.abs(values).max() < 2, values[-1]) == (True, 0)  # left alone, it would reach 4
    assert "shorter batches" in condition.advice


def test_a_dead_qubit_does_not_drag_its_neighbours():
    chip = explicit(chain_footprints())
    hardware, estimates = Hardware(chip, [0] * 9), []
    with open_blocking_controller(chip) as controller:
        for window in range(900):
            setting = controller.next_setting()
            zeta = np.where((window > 200) & np.isin(range(4), [1, 2]), 0.5, hardware.zeta(setting.values))
            controller.submit(setting.id, counts=hardware.rng.binomial(48_000, zeta), rounds=48_000)
            estimates.append(controller.safe_values())
    assert np.abs(estimates).max() < 1


@pytest.mark.long(except_for=["death"])
@pytest.mark.parametrize("event", ["pause", "adoption", "death"])
def test_the_gain_is_the_true_one_whatever_happens_in_the_middle(event):
    assert max(abs(gain_miss(event, seed)) for seed in (100, 101, 102)) < 3.5


@pytest.mark.long
def test_a_still_chip_spends_under_two_tenths_of_a_point_on_comparisons_and_all_else():
    run = simulate(explicit(chain_footprints()), sampler="statistical", drift="none", windows=3000)
    assert run.summary()["excess"] < 0.002
    assert run.alarms == ()


def test_a_slight_rise_of_the_logical_error_is_harm_once_the_gain_shows_it():
    """ζ does not show it. One visit knows it to 6%, so no single one is suspicious."""
    chip, rng = load_topology(hiding.CIRCUIT).tuning(["q2.gates"]), np.random.default_rng(0)
    index = [parameter.name for parameter in chip.parameters].index("q2.gates")
    with open_blocking_controller(chip, reference_every=4) as controller:
        while not controller.conditions() and controller.statistics().windows < 2000:
            setting = controller.next_setting()
            x = setting.values[index]
            counts = rng.binomial(54_000, [0.1 + 0.01 * (x - 0.3) ** 2] * 2)
            wrong = rng.binomial(6000, 0.03 * (1.07 if abs(x) > 0.01 else 1))
            controller.submit(setting.id, counts=counts, shots=6000, logical_errors=wrong)
        assert [each.kind for each in controller.conditions()] == ["harm"]
        assert controller.estimates()["q2.gates"] == 0


def test_the_papers_optimizers_are_allowed_their_cost_and_the_banner_names_it(adept):
    flags = "--sampler statistical --drift none --windows 200 --optimizer"
    assert not {"harm", "rollback"} & set(
        adept("run", *flags.split(), "nelder-mead", "--json").json["alarms"]
    )
    for optimizer in ("parabolic --windows 800", "spsa --probe-budget 0.5"):
        lines = adept("run", *f"{flags} {optimizer}".split()).out.splitlines()
        assert "finished, but tuning clearly harms" in lines[0]


@pytest.mark.parametrize("stops_at", [0, 60])
def test_what_can_hide_errors_stays_put_without_logical_results(stops_at):
    plant, rng, values = hiding.Plant("threshold", True), np.random.default_rng(0), []
    converter = hiding.CIRCUIT.compile_m2d_converter()
    with open_blocking_controller(plant.topology, window_rounds=hiding.ROUNDS * hiding.SHOTS) as controller:
        for window in range(220):
            setting = controller.next_setting()
            rows = np.ascontiguousarray(plant.measure(setting.values, hiding.SHOTS, rng))
            events, flips = converter.convert(measurements=rows, separate_observables=True)
            is_guarded = window < stops_at or window >= 160
            controller.submit(setting.id, events=events, observables=flips if is_guarded else None)
            values.append(setting.values)
            if window == 159:
                (condition,) = controller.conditions()
        assert (controller.conditions(), controller.statistics().frozen) == ([], ())
    assert (condition.kind, condition.parameters) == ("unguarded", ("q1.threshold", "q3.threshold"))
    moves = np.ptp(values[stops_at and stops_at + 25 : 160], axis=0)
    assert (moves[:2].any(), moves[2:].all()) == (False, True)
    assert np.ptp(values[160:], axis=0)[:2].any()


def test_only_real_readouts_are_marked_and_a_simulation_tunes_them_all_the_same():
    code = {"family": "repetition", "distance": 3}
    template = {"each": "measurement", "name": "power", "initial": 0.0, "scale": 1.0, "range": 9.0}

    def marks(*entries):
        chip = load_topology({"format": 4, "code": code, "parameter": list(entries)})
        return [parameter.hides_errors for parameter in chip.parameters]

    assert not any(marks())
    assert not any(marks({**template, "hides_errors": False}))
    assert marks(template, {"name": "q0.*", "hides_errors": False})[:2] == [False, True]
    chip = {"format": 4, "code": code, "parameter": [template]}
    run = simulate(chip, sampler="statistical", drift="none", detune=2, windows=100)
    assert (run.alarms, run.zeta[-10:].mean() < 0.9 * run.zeta[:4].mean()) == ((), True)


def test_what_was_frozen_for_harm_stays_frozen_in_the_next_runs(tmp_path):
    hiding.run("threshold", False, 500, 1, folder=tmp_path / "0")
    for day in (1, 2):
        folders = {"start_from": tmp_path / str(day - 1), "folder": tmp_path / str(day)}
        with open_blocking_controller(hiding.Plant("threshold", False).topology, **folders) as controller:
            assert controller.statistics().frozen == ("q1.threshold", "q3.threshold")
            assert [each.kind for each in controller.conditions()] == ["harm"]
