"""Responses, the error budget, the forecast and the contest."""

import csv
import io
import json
import shlex
import tomllib

import numpy as np
import pytest

import adept_actors
from adept_actors import InputError, compare, load_topology, open_blocking_controller, simulate
from adept_actors.experiments import Scenario, forecast
from adept_actors.store import read_run
from tests.support import Hardware, close_loop_blocking, explicit
from tests.worth import full_run, named_rightly, responses_and_truth, share_of_top_tenth

CHIP = """\
format = 2
[code]
family = "surface"
distance = 3

[[parameter]]
each = "qubit"
name = "phase"
unit = "rad"
initial = 0.0
range = 20.0
scale = 1.0

[[parameter]]
each = "pair"
name = "swap"
initial = 0.0
range = 20.0
scale = 1.0

[[parameter]]
name = "q10.phase"
max_step = 5.0

[simulation]
parameter = [
  { name = "*", error = "random" },
  { name = "q10.phase", scale = 0.3, optimum = 0.6, error = "Z" },
  { name = "q3.phase", dead = true },
]
drift = [{ kind = "walk", parameters = "q17.phase", amplitude = 0.1, period_s = 1.0 }]
event = [{ kind = "floor", checks = ["m18"], at_s = 0, rise = 0.6 }]
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    (folder / "chip.toml").write_text(CHIP)
    simulate(folder / "chip.toml", sampler="statistical", batch=20, windows=2000, out=folder / "run")
    return folder / "run"


def test_status_and_the_export_say_what_each_parameter_does(run, adept):
    responses = json.loads(adept("status", run, "--json").out)["responses"]
    strong, dead, walking = (responses[f"q{n}.phase"] for n in (10, 3, 17))
    assert strong["error"] == "Z on q10"
    true_scale = 0.3 * np.sqrt(
        1 + 0.6 / 4
    )  # a scale is a tenth of ζ, which the event raises on one of four checks
    assert abs(np.log(strong["scale"] / true_scale)) < 3 * strong["scale_error"] < 0.5
    assert (dead["no_effect"], dead["scale"], dead["error"], dead["gain"]) == (True, None, None, 0)
    # Seven steps of 250 windows, or 12 s, are too few to show the walk's nominal speed. So take those that it made.
    history = read_run(run).history
    optimum = history.sums("optimum")[:, list(responses).index("q17.phase")] / history.width
    steps = np.diff(optimum[250 // history.width - 1 :: 250 // history.width])
    assert 0.4 < walking["drift"] / np.sqrt(np.mean(steps**2) / 12) < 2
    assert walking["drift"] > 3 * np.median([own["drift"] for own in responses.values() if own["drift"]])
    assert max(responses, key=lambda name: responses[name]["gain"]) == "q10.phase"
    rows = {
        row["parameter"]: row
        for row in csv.DictReader(io.StringIO(adept("export", run, "--table", "responses").out))
    }
    assert [rows["q10.phase"][key] for key in ("given_scale", "scale", "error")] == [
        "1.0",
        str(strong["scale"]),
        "Z on q10",
    ]
    assert "Z on q10" in adept("status", run).out


def test_the_budget_adds_up_and_names_the_check_that_no_parameter_mends(run, adept, tmp_path):
    budget = json.loads(adept("budget", run, "--json", "--out", tmp_path / "budget.png").out)
    for part in ("qubits", "gates", "kinds"):
        assert sum(own["gain"] for own in budget[part]) == pytest.approx(budget["gain"])
    assert [budget[part][0]["name"] for part in ("qubits", "gates", "kinds")] == ["q10", "q10", "phase"]
    summary = adept_actors.load_run(run).summary()
    true_gain = (summary["zeta_frozen"] - summary["zeta_mean"]) / summary["zeta_floor"]
    assert budget["gain"] - budget["cost"] == pytest.approx(true_gain, rel=0.5)  # one scale decides it
    assert [(own["check"], own["suspects"][0]) for own in budget["high_checks"]] == [("m18", "q18")]
    assert "m18: ζ is" in adept("budget", run).out


def test_the_advice_can_be_pasted_into_the_topology(run, adept, tmp_path):
    advice = adept("budget", run, "--advice").out
    (tmp_path / "better.toml").write_text(CHIP + advice)
    parameters = {own.name: own for own in load_topology(tmp_path / "better.toml").parameters}
    assert not parameters["q3.phase"].tune
    assert parameters["q10.phase"].tune and parameters["q17.phase"].tune
    assert [name for name, own in parameters.items() if own.scale != 1] == ["q10.phase"]
    assert tomllib.loads(
        f"parameter = [\n{adept('budget', run, '--advice', '--inline').out}]"
    ) == tomllib.loads(advice)


def test_the_ranking_and_the_named_errors_agree_with_the_simulation(tmp_path):
    walks = """
        scale_error = 2.0
        parameter = [{ name = "*", error = "random" }]
        drift = [{ kind = "walk", excess = 0.3, period_s = 50.0 }]
    """
    (tmp_path / "chip.toml").write_text(f"{CHIP.partition('[simulation]')[0]}[simulation]\n{walks}")
    chip = load_topology(tmp_path / "chip.toml")
    responses, gains, costs, _, device = responses_and_truth(chip, 1200, seed=3)
    measured = np.array([[own.gain, own.cost] for own in responses.values()])
    assert share_of_top_tenth(measured[:, 0], gains) > 0.8
    assert named_rightly(chip, responses, device.dead).mean() > 0.8
    assert measured.sum(axis=0) == pytest.approx([gains.sum(), costs.sum()], rel=0.3)


def test_responses_outlast_a_freeze_and_are_none_where_nothing_is_measured():
    chip = explicit([[0], [0]])
    with open_blocking_controller(chip) as controller:
        assert controller.responses()["p0.x"].scale is None
        close_loop_blocking(controller, Hardware(chip, [2, 0]), 200)
        before = controller.responses()["p0.x"]
        controller.freeze("p0.x")
        assert controller.responses()["p0.x"].gain == pytest.approx(before.gain, rel=0.05)
    assert before.error is None
    assert 0.25 < before.gain < 0.6  # 0.0152 × 2² in y is 43% of the floor
    with open_blocking_controller(chip, optimizer="parabolic") as controller:
        close_loop_blocking(controller, Hardware(chip, [2, 0]), 20)
        assert controller.responses()["p0.x"].gain is None


@pytest.mark.long(except_for=["chain9-0.3"])
@pytest.mark.parametrize(("name", "start"), [("chain9", 0.3), ("steane", 0.05)])
def test_a_forecast_agrees_with_runs_on_other_seeds(name, start):
    found = forecast(Scenario(source=name, start_excess=start, drift="none", batch=10, windows=400, seeds=2))
    payback, settled = full_run(name, 400, (11, 12), batch=10, start_excess=start)
    assert 0.5 < found["payback_windows"] / payback < 2
    assert 0.5 < found["settled_excess"] / settled < 2
    assert found["start_excess"] == pytest.approx(start, rel=0.1)


def test_a_forecast_says_when_tuning_will_not_pay(adept, tmp_path):
    flags = "chain9", "--start-excess", 0.0005, "--drift", "none", "--window-rounds", 2000, "--windows", 120
    found = json.loads(adept("plan", *flags, "--json", "--out", tmp_path / "plan.png").out)
    assert (found["payback_windows"], found["payback_seconds"]) == (None, None)
    assert found["worst_probing_excess"] > 0.002
    assert "does not pay" in (words := adept("plan", *flags).out) and "It would pay on a chip" in words


def test_slow_uploads_take_wall_clock_time_in_which_the_chip_drifts():
    drift = {"drift_excess": 0.3, "drift_period_s": 500.0, "window_rounds": 1000}
    quick, slow = (
        forecast(Scenario(source="chain9", start_excess=0.3, batch=10, upload_time=own, windows=120, **drift))
        for own in (0, 20)
    )
    assert slow["payback_seconds"] == pytest.approx(
        slow["payback_windows"] * (2 + 1000 * 878e-9 + 125 * 251.025e-6)
    )
    assert slow["settled_excess"] > quick["settled_excess"]
    assert slow["best_window_rounds"] > 1000


def test_a_forecast_from_a_run_uses_what_was_measured_and_not_the_simulation_s_truth(run):
    chip, *_ = Scenario(source=str(run)).settled()
    table = chip.document["simulation"]
    truths = {own["name"]: own for own in table["parameter"]}
    assert truths["q3.phase"]["dead"] and "optimum" not in truths["q10.phase"]
    assert truths["q10.phase"]["scale"] == pytest.approx(read_run(run).responses["q10.phase"].scale)
    assert truths["q10.phase"]["scale"] != 0.3
    assert max(table["drift"][0]["weights"].items(), key=lambda own: own[1])[0] == "q17.phase"
    assert (
        forecast(Scenario(source=str(run), start_excess=0.3, batch=20, windows=160))["payback_windows"] < 160
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan --start-excess 0.1", "--start-excess needs a topology"),
        ("plan chain9 --patterns 4", "--patterns goes without a topology"),
        ("plan chain9 --drift-excess 0.1", "go together"),
        ("compare --optimizer spsa,gian=1", 'no option "gian"'),
        ("compare --optimizer spsa,gain", "write an optimizer with options"),
        ("compare --optimizer spsa,gain=7", "gain"),
        ("compare --optimizer parabolic --probe-budget 0.1", "none of these optimizers"),
    ],
)
def test_wrong_flags_are_refused(adept, arguments, message):
    outcome = adept(*arguments.split())
    assert outcome.status == 2 and message in outcome.err


def test_a_contest_holds_every_seed_and_can_be_run_again(adept):
    flags = "--optimizer spsa --optimizer spsa,gain=1e-9 --optimizer parabolic"
    flags += " --probe-budget 0.02 --sampler statistical"
    rows = json.loads(
        adept("compare", *flags.split(), "--windows", 100, "--seeds", 2, "--seed", 7, "--json").out
    )
    assert [row["options"] for row in rows] == [
        {"probe_budget": 0.02},
        {"probe_budget": 0.02, "gain": 1e-9},
        {},
    ]
    assert rows[0]["excess"] < 0.5 * rows[1]["excess"]
    assert rows[1]["excess"] == pytest.approx(rows[1]["excess_frozen"], abs=0.03)
    assert (rows[0]["seeds"], rows[0]["version"]) == ([7, 8], adept_actors.__version__)
    assert np.mean([own["excess"] for own in rows[0]["runs"]]) == pytest.approx(rows[0]["excess"])
    assert json.loads(adept(*shlex.split(rows[0]["command"])[1:], "--json").out) == rows
    (same,) = compare(
        "chain9", {"mine": ("spsa", {"probe_budget": 0.02})}, seeds=[7, 8], windows=100, sampler="statistical"
    )
    assert (same["optimizer"], same["runs"]) == ("mine", rows[0]["runs"])
    with pytest.raises(InputError, match='no option "window"'):
        compare(window=3)


class Crashing:
    def __init__(self, problem, at="tell"):
        self.values = [own.initial for own in problem.parameters]
        if at == "start":
            raise RuntimeError("no licence")

    def ask(self, setting_id, step):
        return self.values

    def tell(self, observation):
        raise ZeroDivisionError("oops")

    def estimate(self):
        return self.values


def test_a_rival_that_crashes_is_reported_as_that(adept):
    options = {"seeds": 1, "windows": 40, "sampler": "statistical"}
    sound, late, early = compare("chain9", ["spsa", Crashing, (Crashing, {"at": "start"})], **options)
    assert (sound["crashed"], late["excess"], early["excess"]) == (None, None, None)
    assert "ZeroDivisionError: oops" in late["crashed"] and "RuntimeError: no licence" in early["crashed"]
    assert late["excess_frozen"] == early["excess_frozen"] == sound["excess_frozen"]
    flags = [part for key, own in options.items() for part in (f"--{key}", own)]
    outcome = adept("compare", "--optimizer", f"{__name__}:Crashing", *flags)
    assert outcome.status == 1 and "crashed" in outcome.out and "oops" in outcome.err
