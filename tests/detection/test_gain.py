import numpy as np
import pytest
import stim

from adept_actors import InputError, connect, load_run, load_topology, open_blocking_controller
from adept_actors.control._in_flight import REFERENCE
from adept_actors.detection import GAIN_SUMS, GainMeter, both_gains
from adept_actors.store._history import History
from tests.miswired import CHAIN, OPTIMUM, Fault, Lab
from tests.support import SHARED, Hardware, close_loop_blocking, explicit, needs_shared, server_process


@pytest.mark.parametrize(
    ("every", "batch", "optimizer"), [(10, 1, "adaptive"), (2, 1, "parabolic"), (7, 40, "adaptive")]
)
def test_one_window_in_n_runs_the_reference_and_the_gain_is_theirs(every, batch, optimizer):
    hardware, rows = Hardware(CHAIN, OPTIMUM), []
    with open_blocking_controller(CHAIN, reference_every=every, optimizer=optimizer) as controller:
        assert controller.gain() is None
        # Until the first move, a window without probes holds the starting values too.
        roles = []
        controller._core.scheduler.listeners.append(
            lambda window, *_: window and roles.append(window.setting.role)
        )
        for _ in range(400 // batch):
            for setting in controller.next_settings(batch):
                controller.submit(setting.id, counts=(counts := hardware.run(setting)), rounds=48_000)
                rows.append([not setting.values.any(), counts.mean() / 48_000])
        gain, alarms = controller.gain(), controller.statistics().alarms
    (at_start, zeta), reference = np.array(rows).T, np.array(roles) == REFERENCE
    assert at_start[reference].all()
    assert reference.mean() == pytest.approx(1 / every, rel=0.2)
    means = [zeta[reference == own].mean() for own in (1, 0)]
    assert gain.tuned == pytest.approx(means[1])
    assert gain.reference == pytest.approx(means[0], abs=3 * gain.standard_error)
    assert gain.reference - gain.tuned > 0.02 > 5 * gain.standard_error
    assert "burst" not in alarms


def test_a_drift_during_a_pause_does_not_change_the_gain():
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN) as controller:
        close_loop_blocking(controller, hardware, 200)
        controller.pause()
        before, hardware.optimum = controller.gain(), -OPTIMUM
        close_loop_blocking(controller, hardware, 200)
        assert controller.gain() == before
    assert before.reference - before.tuned > 4 * before.standard_error


def test_under_a_max_step_it_walks_to_the_reference_and_back():
    chip = explicit([[0], [1]], max_step=0.7)
    hardware = Hardware(chip, [3, -2])
    with open_blocking_controller(chip, reference_every=5) as controller:
        values = close_loop_blocking(controller, hardware, 600)
        assert controller.gain().reference == pytest.approx(hardware.zeta(np.zeros(2)).mean(), abs=0.002)
        assert controller.safe_values() == pytest.approx([3, -2], abs=0.3)
    assert np.abs(np.diff(values, axis=0)).max() <= 0.7
    assert (~values[300:].any(axis=1)).sum() >= 5


@pytest.mark.parametrize("every", [0, 1, 2.5, "ten"])
def test_a_wrong_reference_every_is_refused(every):
    with pytest.raises(InputError, match="reference_every"):
        open_blocking_controller(CHAIN, reference_every=every)


def misses(counts, samples, every):
    """The gain over its error, where the true gain is zero."""
    meter = GainMeter(follows_prediction=True)
    for window, count in enumerate(counts):
        meter.see(np.array([count]), np.array([samples]), 0.0, is_visit=window // 2 % every == every // 2)
    gain = both_gains(np.array([meter.sums, [0] * GAIN_SUMS]), [0], [1])
    return (gain.reference - gain.tuned) / gain.standard_error


def assert_honest(sigmas):
    # 95% lie within two errors and 68% within one. From 200 trials these are known to 1.5 and 3.3 points.
    assert len(sigmas) >= 200
    assert np.mean(np.abs(sigmas) < 2) > 0.95 - 3 * 0.015
    assert (
        np.mean(np.abs(sigmas) < 1) < 0.68 + 0.05 + 3 * 0.033
    )  # an error that is a tenth too wide gives 0.73


@pytest.mark.parametrize("windows", [40, 200])
@pytest.mark.parametrize("background", ["wobbling", "switching", "wandering"])
def test_the_error_is_honest_on_counts_that_are_not_binomial(background, windows):
    rng, sigmas = np.random.default_rng(1), []
    for _ in range(200):
        zeta = {
            "wobbling": 0.1 + 0.005 * rng.standard_normal(windows),
            "switching": 0.1 + 0.04 * (np.cumsum(rng.random(windows) < 0.2) % 2),
            "wandering": 0.2 + 0.001 * np.cumsum(rng.standard_normal(windows)),
        }[background]
        sigmas.append(misses(rng.binomial(200_000, zeta), 200_000, 6))
    assert_honest(sigmas)


@needs_shared
def test_the_error_is_honest_on_real_counts():
    sigmas = []
    for rounds in (5, 17):
        folder = SHARED / "hardware" / f"sycamore_bX_d3_r{rounds:02}_center_3_5"
        width = stim.Circuit.from_file(folder / "circuit_ideal.stim").num_detectors
        shots = stim.read_shot_data_file(
            path=str(folder / "detection_events.b8"), format="b8", num_detectors=width
        )
        stretches = shots.sum(axis=1).reshape(100, 100, 5).sum(axis=2)
        sigmas += [misses(counts, 5 * width, 5) for counts in stretches]
    assert_honest(sigmas)


def test_the_gain_is_shown_by_the_summary_status_and_report(adept, tmp_path):
    flags = ["--sampler", "statistical", "--drift", "none", "--detune", 1, "--reference-every", 5]
    adept("run", *flags, "--windows", 100, "--out", "run")
    gain = adept("resume", "run", "--windows", 200, "--json").json["gain"]
    assert gain == adept("run", *flags, "--windows", 200, "--json").json["gain"]
    assert gain["reference"] - gain["tuned"] > 5 * gain["standard_error"]
    assert gain["over_time"][0]["tuned"] > gain["over_time"][-1]["tuned"]
    assert adept("status", "run").out.count(f"reference {gain['reference']:.2f}"[:-1]) == 6
    adept("report", "run")
    assert "The gain" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize("paused", [(0,), (1, 3), (0, 2, 3)])
def test_the_periods_cover_the_run_though_some_hold_no_visit(adept, tmp_path, paused):
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN, reference_every=2, folder=tmp_path / "run") as controller:
        for quarter in range(4):
            (controller.pause if quarter in paused else controller.resume)()
            close_loop_blocking(controller, hardware, 40)
    summary = adept("status", "run", "--json").json
    starts, ends = ([each[key] for each in summary["gain"]["over_time"]] for key in ("from_s", "to_s"))
    assert [*starts, pytest.approx(summary["emulated_seconds"])] == [0, *ends]
    assert (f"in 5 of {len(ends)} periods:" in adept("status", "run").out) == (len(ends) > 5)


def test_no_gain_is_shown_while_out_of_step_and_it_starts_afresh_afterwards(adept, tmp_path):
    lab, options = Lab(seed=0), {"reference_every": 10, "folder": tmp_path / "run", "resume": True}

    def run_until(controller, out_of_step):
        for _ in range(3000):
            if controller.statistics().out_of_step == out_of_step:
                return
            controller.submit((setting := controller.next_setting()).id, **lab.run(setting)[0])
        pytest.fail(f"out_of_step never became {out_of_step}")

    lab.fault = Fault(delay=1)
    with open_blocking_controller(CHAIN, **options) as controller:
        run_until(controller, True)
        assert controller.gain() is None
    assert adept("status", "run", "--json").json["gain"] is None
    assert "no gain is shown" in adept("status", "run").out

    lab.fault, lab.hardware.floor = (
        Fault(),
        0.12,
    )  # so that any window from before would show in the reference
    with open_blocking_controller(CHAIN, **options) as controller:
        run_until(controller, False)
        assert controller.gain() is None
        close_loop_blocking(controller, lab.hardware, 100)
    gain, stored = controller.gain(), load_run(tmp_path / "run").summary()["gain"]
    # Nine reference windows of 192,000 samples give ζ to 0.0003.
    assert gain.reference == pytest.approx(lab.hardware.zeta(np.zeros(9)).mean(), abs=4 * 0.0003)
    assert (stored["tuned"], stored["reference"]) == pytest.approx((gain.tuned, gain.reference), abs=0.001)
    assert adept("report", "run").status == 0


def test_the_gain_crosses_the_socket(tmp_path):
    with (
        server_process("chain9", "--reference-every", 3, cwd=tmp_path) as (_, address),
        connect(address) as client,
        open_blocking_controller(load_topology("chain9"), reference_every=3) as local,
    ):
        assert client.gain() is None
        for own in [client, local] * 20:
            setting = own.next_setting()
            own.submit(setting.id, counts=[1000 if setting.values.any() else 1500] * 4, rounds=10_000)
        assert client.gain() == local.gain()
        assert client.gain().tuned < client.gain().reference == pytest.approx(0.15, abs=0.002)


def test_a_qubit_that_dies_does_not_pass_for_harm(adept, tmp_path):
    """The tests that its death sets off must not leave the time after it short of reference windows."""
    event = 'start_excess = 0.1\nevent = [{ kind = "dead", qubits = [10], at_s = 12.0 }]'
    (tmp_path / "c.toml").write_text(
        f'format = 2\n[code]\nfamily = "surface"\ndistance = 3\n[simulation]\n{event}'
    )
    flags = "--sampler statistical --drift walk --batch 20 --windows 500 --reference-every 10 --json"
    gain = adept("run", "c.toml", *flags.split()).json["gain"]
    assert gain["tuned"] - gain["reference"] < 2 * gain["standard_error"]


def test_a_folder_has_the_gain_since_a_recalibration_however_coarse_its_history(adept, tmp_path, monkeypatch):
    history = History(capacity=2)
    monkeypatch.setattr("adept_actors.store._recorder.History", lambda: history)
    hardware = Hardware(CHAIN, OPTIMUM)
    with open_blocking_controller(CHAIN, reference_every=3, folder=tmp_path / "run") as controller:
        close_loop_blocking(controller, hardware, 140)
        controller.adopt({"p0.x": 0.5})
        close_loop_blocking(controller, hardware, 100)
        gain = controller.gain()
    assert history.width == 128
    status = adept("status", "run", "--json").json
    assert (status["gain"]["tuned"], status["gain"]["reference"]) == (gain.tuned, gain.reference)
    assert status["verdict"].startswith("Tuning clearly helps")
