"""The simulated computer's wall clock, and the rivals that are recalibrated by it."""

import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import tomlkit

from adept_actors import (
    SimulatedComputer,
    compare,
    load_run,
    load_topology,
    open_blocking_controller,
    simulate,
)
from adept_actors.experiments import Scenario
from adept_actors.simulation import ComputerCore, World

SHOT_S = 8e-6 + 251.025e-6
WINDOW_S = 1000 * SHOT_S
FAST = {"sampler": "statistical", "window_rounds": 8000}


def chip(**simulation):
    parameter = {"each": "qubit", "name": "phase", "initial": 0.0, "range": 50.0, "scale": 1.0}
    code = {"family": "repetition", "distance": 3, "rounds": 8}
    return {"format": 4, "code": code, "parameter": [parameter], "simulation": simulation}


def ramp(**simulation):
    return chip(drift=[{"kind": "ramp", "amplitude": 1.0, "period_s": 20.0}], **simulation)


def test_the_wall_clock_counts_rounds_resets_and_uploads():
    run = simulate(ramp(), windows=25, batch=10, upload_time="2s", **FAST)
    assert run.summary()["wall_seconds"] == pytest.approx(25 * WINDOW_S + 3 * 2)
    assert run.wall_time_s[1] == pytest.approx(2 + 1.5 * WINDOW_S)
    # Unless the file says otherwise, its drift goes by device time.
    assert np.abs(run.optimum[-1]) == pytest.approx(24.5 * 0.008 / 20)


def test_a_file_may_state_its_times_and_its_batches_by_the_wall_clock(tmp_path, adept):
    stated = ramp(clock="wall", batch=10, upload_s=2, window_rounds=8000)
    run = simulate(stated, duration="20s", sampler="statistical", out=tmp_path / "r")
    assert len(run.zeta) == 50
    assert np.abs(run.optimum[-1]) == pytest.approx((49.5 * WINDOW_S + 10) / 20)
    assert "finished" in adept("status", tmp_path / "r").out
    assert len(simulate(stated, duration="20s", sampler="statistical", upload_time=0).zeta) == 80


def test_a_walk_and_bursts_go_on_during_uploads():
    drift = [{"kind": "walk", "amplitude": 1.0, "period_s": 100.0}]
    events = [{"kind": "burst", "period_s": 5.0, "duration_s": 1e-3}]
    topology = load_topology(chip(clock="wall", drift=drift, event=events))
    computer = ComputerCore(topology, World(sampler="statistical", upload_s=10), 3)
    samples = [computer.run(np.zeros(5), 8000) for _ in range(600)]
    steps = np.diff([sample.optimum for sample in samples], axis=0)
    assert steps.var() == pytest.approx((10 + WINDOW_S) / 100, rel=4 * np.sqrt(2 / steps.size))
    # Those that fell into an upload are over, and are not saved up for the next window.
    floors, expected = np.array([sample.floor.sum() for sample in samples]), 600 * WINDOW_S / 5
    assert abs((floors > 1.001 * floors.min()).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize(("seconds", "has_verdict"), [(100, True), (10_000, False)])
def test_a_trace_plays_by_the_wall_clock_and_a_sliver_of_it_gets_no_verdict(tmp_path, seconds, has_verdict):
    (trace := tmp_path / "t.csv").write_text(f"time_s,*.phase\n0,0\n{seconds},3\n")
    run = simulate(chip(), drift_csv=trace, windows=200, **FAST)
    summary = run.summary()
    assert summary["trace_covered"] == pytest.approx(200 * WINDOW_S / seconds)
    assert run.optimum[-1] == pytest.approx(3 * 199.5 * WINDOW_S / seconds)
    assert summary["verdict"].startswith("No verdict") != has_verdict
    assert ("shot noise only" in summary["verdict"]) == has_verdict


def test_a_rival_is_set_to_its_optima_at_each_interval_and_resumes(tmp_path, adept):
    options = {"recalibrate_every": ["10s", "1h"], "logical": True, "logical_shots": 10, **FAST}
    run = simulate(ramp(clock="wall"), windows=100, **options)
    floor, frozen = run.floor.mean(axis=1), run.frozen.mean(axis=1)
    fresh = [int(np.ceil(seconds / WINDOW_S)) for seconds in (10, 20)]
    assert np.flatnonzero(np.isclose(run.recalibrated[10], floor, rtol=1e-9)).tolist() == fresh
    assert run.recalibrated[3600] == pytest.approx(frozen)
    assert list(run.summary()["logical"]) == [
        "frozen",
        "tuned",
        "recalibrated_1h",
        "recalibrated_10s",
        "perfect",
    ]
    simulate(ramp(clock="wall"), windows=50, out=tmp_path / "r", **options)
    assert "perfect and takes no time" in adept("resume", tmp_path / "r", "--windows", 100).out
    assert np.array_equal(load_run(tmp_path / "r").recalibrated[10], run.recalibrated[10])


def test_plan_and_compare_agree_with_a_run_on_the_rival_and_on_the_time(adept, tmp_path):
    flags = "--window-rounds 8000 --batch 10 --upload-time 1s --recalibrate-every 9s --windows 200"
    options = {"batch": 10, "upload_time": 1, "recalibrate_every": 9, "windows": 200, **FAST}
    stated = ramp(clock="wall")
    (tmp_path / "c.toml").write_text(tomlkit.dumps(stated))
    planned = adept("plan", "c.toml", "--seeds", 1, "--json", *flags.split()).json
    summary, (row,) = simulate(stated, **options).summary(), compare(stated, "adaptive", seeds=1, **options)
    for found in (planned, row):
        assert found["recalibrated"][0]["excess"] == pytest.approx(
            summary["recalibrated"][0]["excess"], rel=0.25
        )
    for times in (planned["course"]["seconds"], row["seconds"]):
        assert times[-1] == pytest.approx(summary["wall_seconds"], rel=0.05)
    assert np.mean(row["excess_over_time"]) == pytest.approx(row["excess"], abs=1e-6)


def traced(folder, seconds):
    (folder / "t.csv").write_text(f"time_s,*.phase\n0,0\n{seconds},3\n")
    (folder / "c.toml").write_text(tomlkit.dumps(chip(drift=[{"kind": "trace", "file": "t.csv"}])))
    return folder / "c.toml"


def test_plan_scores_its_rivals_over_the_whole_trace(adept, tmp_path):
    windows, intervals = 400, [30, 60, 200]
    path = traced(tmp_path, windows * WINDOW_S)
    flags = [word for interval in intervals for word in ("--recalibrate-every", interval)]
    planned = adept(
        "plan", path, "--window-rounds", 8000, "--windows", 8, "--seeds", 1, "--json", *flags
    ).json
    ran = simulate(path, windows=windows, recalibrate_every=np.array(intervals), **FAST).summary()
    excess = [[rival["excess"] for rival in found["recalibrated"]] for found in (planned, ran)]
    assert excess[0] == pytest.approx(excess[1], rel=0.03)


@pytest.mark.parametrize("command", ["plan", "compare --optimizer adaptive --sampler statistical"])
def test_plan_and_compare_give_no_verdict_on_a_sliver_of_a_trace(adept, tmp_path, command):
    flags = traced(tmp_path, 1000 * WINDOW_S), "--window-rounds", 8000, "--windows", 20, "--seeds", 1
    said = adept(*command.split(), *flags).out
    assert "No verdict: the run has covered only 2% of the measured trace" in said
    assert "pay" not in said


def test_a_run_says_how_long_it_outlasted_its_trace_and_exports_its_clock(adept, tmp_path):
    flags = "--window-rounds 8000 --windows 40 --sampler statistical --recalibrate-every 1h --out r"
    said = adept("run", traced(tmp_path, 10 * WINDOW_S), *flags.split()).out
    assert "its last values held for the last 75% of the run" in said
    assert "every 1h, so not yet" in said
    table = pd.read_csv(io.StringIO(adept("export", "r").out))
    assert table.wall_start_s.to_numpy() == pytest.approx(WINDOW_S * np.arange(40))
    assert table.zeta_recalibrated_1h.to_numpy() == pytest.approx(table.zeta_frozen)


def test_compare_runs_for_a_time_and_gives_a_rivals_curve():
    options = {"duration": "26s", "recalibrate_every": timedelta(hours=1), **FAST}
    (row,) = compare(ramp(clock="wall"), "adaptive", seeds=1, **options)
    assert row["seconds"][-1] == pytest.approx(26, rel=0.03)
    assert row["recalibrated"][0]["excess_over_time"] == pytest.approx(row["excess_frozen_over_time"])


@pytest.mark.parametrize("spacing_s", [0, WINDOW_S, 3], ids=["one stamp a batch", "true", "even"])
def test_a_forecast_from_a_labs_run_keeps_its_batches_and_their_pace(tmp_path, spacing_s):
    topology = load_topology(chip())
    computer = SimulatedComputer(topology, sampler="statistical", drift="walk")
    with open_blocking_controller(topology, window_rounds=8000, folder=tmp_path) as controller:
        for batch in range(15):
            start = 1.8e9 + 120 * batch + 7200 * (batch > 7)
            for place, setting in enumerate(controller.next_settings(40)):
                counts, rounds = computer.run(setting.values, setting.rounds)
                controller.submit(setting.id, counts=counts, rounds=rounds, time=start + spacing_s * place)
    _, world, _, _ = Scenario(source=str(tmp_path)).settled()
    assert (world.batch, world.upload_s + 40 * WINDOW_S) == (40, pytest.approx(120))


def test_a_forecast_from_a_simulated_run_keeps_its_times(tmp_path):
    simulate(ramp(), windows=600, batch=20, upload_time="1min", out=tmp_path / "r", **FAST)
    for given, upload_s in [(None, 60), ("2s", 2)]:
        _, world, _, _ = Scenario(source=str(tmp_path / "r"), upload_time=given).settled()
        assert (world.batch, world.upload_s, world.reset_s) == (20, upload_s, World().reset_s)


def test_simulate_takes_an_optimizers_options_and_counts_only_as_compare_does():
    rival, options = ("spsa", {"gain": 0.1}), {"windows": 9, "counts_only": True, **FAST}
    (row,) = compare(ramp(), [rival], seeds=1, **options)
    assert simulate(ramp(), optimizer=rival, **options).summary()["excess"] == pytest.approx(row["excess"])


@pytest.mark.parametrize("flag", ["--upload-time", "--recalibrate-every"])
@pytest.mark.parametrize("command", ["run", "compare", "plan"])
def test_a_bad_time_is_refused_by_name(adept, command, flag):
    assert f'{flag} "soon" is not a time' in adept(command, "chain9", flag, "soon").refusal


def test_the_night_runs_a_batch_every_two_minutes():
    run = simulate("night", distance=3, duration="10min", sampler="statistical")
    assert (len(run.zeta), round(run.summary()["wall_seconds"])) == (200, 600)
    assert np.isfinite(run.uncertainties[-1]).all()
