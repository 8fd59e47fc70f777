import numpy as np
import pytest
import sinter
import stim

from adept_actors import InputError, load_topology, open_blocking_controller
from adept_actors.analysis._decoding import logical_rate
from adept_actors.store import read_run

FAST = ("--sampler", "statistical")


def surface(noise):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=4,
        before_measure_flip_probability=noise,
        before_round_data_depolarization=0.03,
    )


def by_symptom(model):
    chances = {}
    for error in model.flattened():
        for part in error.target_groups() if error.type == "error" else ():
            key = tuple(sorted(target.val for target in part if target.is_relative_detector_id()))
            old, new = chances.get(key, 0), error.args_copy()[0]
            chances[key] = old + new - 2 * old * new
    return chances


def test_the_live_error_model_follows_the_chip_and_not_the_circuit():
    shots, truth = 200_000, surface(0.04)
    events = truth.compile_detector_sampler(seed=0).sample(shots, bit_packed=True)
    with open_blocking_controller(load_topology(surface(0.01)), error_model_shots=10**9) as controller:
        setting = controller.next_setting()
        controller.submit(setting.id, events=events)
        found = by_symptom(controller.error_model())
        controller.submit(setting.id, events=events[:5] * 0)
        assert by_symptom(controller.error_model()) == found
    # An edge's standard error is below sqrt(0.06 / shots), and a boundary edge sums several.
    assert found == pytest.approx(
        by_symptom(truth.detector_error_model(decompose_errors=True)), abs=8 * (0.06 / shots) ** 0.5
    )
    with (
        open_blocking_controller(load_topology(truth)) as controller,
        pytest.raises(InputError, match="error_model_shots"),
    ):
        controller.error_model()


def test_the_live_error_model_survives_a_resume_unless_the_circuit_is_another(tmp_path):
    def opened(circuit, folder=tmp_path):
        options = {"error_model_shots": 10_000, "folder": folder, "resume": bool(folder)}
        return open_blocking_controller(load_topology(circuit), **options)

    with opened(surface(0.01)) as controller:
        own, events = controller.error_model(), surface(0.04).compile_detector_sampler(seed=0).sample(5000)
        controller.submit(controller.next_setting().id, events=events)
        estimated = controller.error_model()
    for _ in range(2):
        with opened(surface(0.01)) as controller:
            assert controller.error_model() == estimated != own
    with opened(surface(0.02)) as controller, opened(surface(0.02), None) as fresh:
        assert controller.error_model() == fresh.error_model()
    assert read_run(tmp_path).topology.code.circuit == surface(0.02)


def test_the_interval_covers_the_true_rate():
    rates = [
        logical_rate(int(errors), 2000, 5, 1)
        for errors in np.random.default_rng(0).binomial(2000, 0.01, 4000)
    ]
    truth = (1 - 0.98**0.2) / 2
    assert np.mean([rate["low"] < truth < rate["high"] for rate in rates]) == pytest.approx(0.95, abs=0.02)


def test_the_perfect_chip_has_the_logical_error_that_sinter_finds(adept):
    circuit = load_topology("surface", distance=3).code.circuit
    events, flips = circuit.compile_detector_sampler(seed=0).sample(100_000, separate_observables=True)
    model = circuit.detector_error_model(decompose_errors=True)
    expected = np.sum(sinter.predict_observables(dem=model, dets=events, decoder="pymatching") != flips)
    found = adept(
        "run", "surface", "--distance", 3, "--windows", 20, "--logical", "--logical-shots", 5000, "--json"
    ).json
    assert abs(found["logical"]["perfect"]["errors"] - expected) < 4 * np.sqrt(2 * expected)


def test_tuning_removes_logical_errors_and_a_resumed_run_counts_the_same(adept, tmp_path):
    arguments = (
        "run",
        "surface",
        "--distance",
        3,
        *FAST,
        "--drift",
        "none",
        "--detune",
        1,
        "--steer-decoder",
    )
    whole = adept(*arguments, "--windows", 500, "--logical-shots", 200, "--out", "whole", "--json").json[
        "logical"
    ]
    assert whole["perfect"]["per_round"] < whole["tuned"]["per_round"] < whole["frozen"]["low"] / 2
    assert whole["tuned_steered"]["per_round"] < whole["frozen"]["low"] / 2
    adept(*arguments, "--windows", 210, "--logical-shots", 200, "--out", "cut")
    assert adept("resume", "cut", "--windows", 500, "--json").json["logical"] == whole
    adept("report", "cut")
    assert "95% interval" in (tmp_path / "cut" / "report.html").read_text(encoding="utf-8")


def test_a_code_that_matching_cannot_decode_takes_another_decoder(adept):
    arguments = ("run", "color", "--windows", 2, "--logical")
    assert "--decoder" in adept(*arguments).refusal
    assert "no decoder" in adept(*arguments, "--decoder", "nothing").refusal
    for name in ("vacuous", f"{__name__}:some_decoder"):
        assert adept(*arguments, "--decoder", name, "--json").json["logical"]["tuned"]["errors"] > 0


def some_decoder():
    return sinter.BUILT_IN_DECODERS["vacuous"]


def test_compare_ranks_the_optimizers_and_draws_them(adept, tmp_path):
    rows = adept(
        "compare", *FAST, "--drift", "walk", "--windows", 400, "--seeds", 3, "--out", "c", "--json"
    ).json
    adaptive, parabolic, _ = rows
    assert len({row["excess_frozen"] for row in rows}) == 1
    assert adaptive["excess"] + 5 * adaptive["excess_error"] < parabolic["excess"] / 3
    assert (tmp_path / "c" / "compare.png").stat().st_size > 10_000


def test_compare_fits_the_suppression_factor(adept):
    arguments = ("--distance", 3, "--distance", 5, "--optimizer", "adaptive", "--windows", 20, "--seeds", 1)
    rows = adept("compare", "surface", *FAST, *arguments, "--logical", "--logical-shots", 2000, "--json").json
    small, large = (row["logical"]["perfect"] for row in rows)
    assert small["lambda"] == pytest.approx(small["per_round"] / large["per_round"])
    assert small["lambda"] > 1


@pytest.mark.long(except_for=["adaptive"])
@pytest.mark.parametrize("optimizer", ["adaptive", "parabolic"])
def test_live_runs_raise_the_same_alarms_and_none_for_their_own_probes(adept, tmp_path, optimizer):
    quiet = 'format = 1\n[code]\nfamily = "surface"\ndistance = 3\n[[simulation.drift]]\nkind = "none"\n'
    events = 'kind = "burst"\nat_s = 15', 'kind = "floor"\nat_s = 25\nchecks = ["m2"]'
    (tmp_path / "quiet.toml").write_text(quiet)
    (tmp_path / "rough.toml").write_text("\n[[simulation.event]]\n".join([quiet, *events]))
    found = [
        adept("run", name, "--optimizer", optimizer, "--windows", 700, "--json").json["alarms"]
        for name in ("quiet.toml", "rough.toml")
    ]
    if optimizer == "parabolic":  # it may take the burst for a slope, and then the guard rightly goes back
        assert found[1].pop("harm", 0) == found[1].pop("rollback", 0) <= 1
        found[1]["shift"] -= found[1].pop("recovered", 0)  # or the check that it has misled rises for a while
    assert found == [{}, {"burst": 1, "shift": 1}]
