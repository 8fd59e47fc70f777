import json
import signal

import pytest

from tests.support import EXPLICIT, adept_process


@pytest.mark.long
def test_run_holds_the_chip_against_figure_4s_drift(adept, tmp_path):
    result = adept("run", "chain9", "--drift", "sine", "--optimizer", "parabolic", "--json").json
    assert (result["windows"], result["rounds"]) == (1000, 48_000_000)
    assert result["zeta_mean"] / result["zeta_floor"] == pytest.approx(1.11, abs=0.02)
    assert result["zeta_frozen"] > 0.3
    assert result["emulated_seconds"] == pytest.approx(42.144)
    assert (tmp_path / "adept-run-1/run.png").read_bytes().startswith(b"\x89PNG")


def test_run_takes_the_explicit_form(adept, tmp_path):
    (tmp_path / "chip.toml").write_text(EXPLICIT)
    result = adept("run", "chip.toml", "--drift", "none", "--windows", 50, "--json").json
    assert list(result["estimates"]) == ["q1.frequency"]
    assert result["zeta_frozen"] == pytest.approx(result["zeta_floor"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "chian9"], 'did you mean "chain9"'),
        (["run", "absent.toml"], "absent.toml: no such file"),
        (["run", "--windows", "0"], "--windows"),
        (["run", "--detune", "nan"], "finite"),
        (["run", "--tune", "q9.*"], "no parameter matches"),
        (["run", "--optimizer", "nelder-mead", "--probe-fraction", "0.2"], "no option"),
        (["reproduce", "7"], 'no figure "7"'),
        (["plan", "--zeta0", "0"], "--zeta0"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(adept, arguments, cause):
    assert cause in adept(*arguments).refusal


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_its_summary(tmp_path, number):
    with adept_process("run", "--windows", 10**9, "--json", cwd=tmp_path) as process:
        assert "window" in process.stderr.readline()
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 0
    assert "Traceback" not in err
    assert json.loads(out)["stopped"]
    assert json.loads(out)["windows"] > 0


def test_plan_gives_the_supplements_answers(adept):
    assert adept("plan", "--json").json["rounds_needed"] == 52_083
    assert adept("plan", "--window-rounds", 48_000, "--json").json["update_rate_hz"] == pytest.approx(
        3.955, abs=1e-3
    )
    times = adept("plan", "--window-rounds", 36, "--experiment-rounds", 12, "--json").json
    assert (times["emulated_seconds"], times["experiment_seconds"]) == pytest.approx(
        (31.6e-6, 785e-6), rel=1e-3
    )


@pytest.mark.long(except_for=["1", "2", "3", "4"])
@pytest.mark.parametrize("figure", ["1", "2", "3", "4", "supplement"])
def test_the_papers_figures_hold(adept, tmp_path, figure, seed=0):
    rows = adept("reproduce", figure, "--seed", seed, "--out", "pictures", "--json").json
    assert all(row["holds"] for row in rows)
    assert any(not row["fitted"] for row in rows)
    assert (tmp_path / f"pictures/figure-{figure}.png").stat().st_size > 10_000
