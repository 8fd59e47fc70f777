import csv
import tracemalloc

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, load_topology
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.analysis._replay import replay_record
from adept_actors.analysis._shot_files import FORMATS, ShotFile
from adept_actors.store._history import History
from tests.support import SHARED, needs_shared

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_x",
    distance=3,
    rounds=9,
    after_clifford_depolarization=0.01,
    before_measure_flip_probability=0.01,
)
EVENTS = CIRCUIT.compile_detector_sampler(seed=0).sample(19_200)


def hardware(rounds):
    return SHARED / "hardware" / f"sycamore_bX_d3_r{rounds:02}_center_3_5"


def write(path, bits, kind="num_detectors"):
    stim.write_shot_data_file(data=bits, path=str(path), format=path.suffix[1:], **{kind: bits.shape[1]})
    return path


def alarms_of(chip, events, tmp_path):
    np.save(tmp_path / "e.npy", events)
    record = RecordedExperiment(chip.code, tmp_path / "e.npy")
    return replay_record(chip, chip.code, record, lambda _: None).summary()["alarms"]


def with_burst(events, start, decay, rise, rng):
    level = np.zeros(len(events))
    level[start:] = rise * np.exp(-np.arange(len(events) - start) / decay)
    return events ^ (rng.random(events.shape) < level[:, None])


@pytest.fixture
def circuit(tmp_path):
    CIRCUIT.to_file(tmp_path / "c.stim")
    return "c.stim"


@pytest.mark.parametrize("ending", FORMATS)
def test_every_format_gives_the_same_rates(adept, circuit, tmp_path, ending):
    results = CIRCUIT.compile_sampler(seed=0).sample(640)
    events = CIRCUIT.compile_m2d_converter().convert(measurements=results, append_observables=False)
    for arguments in (
        [write(tmp_path / f"e.{ending}", events)],
        [write(tmp_path / f"m.{ending}", results, "num_measurements"), "--measurements"],
    ):
        summary = adept("replay", circuit, *arguments, "--json").json
        assert (summary["shots"], summary["alarms"], len(summary["checks"])) == (640, [], 8)
        assert all(
            c["zeta"] == pytest.approx(events[:, c["detectors"]].mean()) for c in summary["checks"].values()
        )
    assert "--measurements" in adept("replay", circuit, f"m.{ending}").refusal or ending in ("r8", "hits")


@given(st.sampled_from(FORMATS), st.integers(1, 600), st.floats(0, 0.9), st.integers(1, 3))
def test_the_readers_agree_with_stims_writer(tmp_path, ending, bits, rate, blocks):
    data = np.random.default_rng(bits).random((64 * blocks, bits)) < rate
    pieces = ShotFile(write(tmp_path / f"a.{ending}", data), None, {"D": bits}, "", {}).pieces()
    assert (np.concatenate(list(pieces)) == np.packbits(data, axis=1, bitorder="little")).all()


@given(
    st.sampled_from(FORMATS), st.binary(max_size=40) | st.text("01shot DL,\n", max_size=40).map(str.encode)
)
def test_any_file_is_read_or_refused(tmp_path, ending, data):
    (path := tmp_path / f"a.{ending}").write_bytes(data)
    try:
        assert all(piece.shape[1] == 1 for piece in ShotFile(path, None, {"D": 3}, "", {}).pieces())
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_from_windows_reads_like_clean_text(adept, circuit, tmp_path, encoding):
    clean = write(tmp_path / "a.01", EVENTS[:100])
    (tmp_path / "b.01").write_bytes((clean.read_text().replace("\n", " \r\n") + "\r\n").encode(encoding))
    first, second = (
        adept("replay", circuit, name, "--json", "--out", name[0]).json for name in ("a.01", "b.01")
    )
    assert first | {"report": "b/replay.html"} == second


@pytest.mark.parametrize("ending", FORMATS)
def test_a_cut_an_empty_and_a_wider_file_are_named(adept, circuit, tmp_path, ending):
    path = write(tmp_path / f"e.{ending}", EVENTS[:128])
    path.write_bytes(path.read_bytes()[:-2])
    cut = adept("replay", circuit, path)
    # Where shots have no fixed width, a cut line cannot be told from one that only lacks its end.
    assert "may be cut" in cut.err if ending in ("hits", "dets") else "cut short" in cut.refusal
    path.write_bytes(b"")
    assert "empty" in adept("replay", circuit, path).refusal
    assert (
        "72 detectors"
        in adept("replay", circuit, write(path, np.hstack([EVENTS[:128], EVENTS[:128, :11]]))).refusal
    )


def test_a_file_in_another_format_is_named(adept, circuit, tmp_path):
    assert (
        "is text, not b8"
        in adept("replay", circuit, write(tmp_path / "e.01", EVENTS[:90]), "--format", "b8").refusal
    )
    assert (
        "not in the 01"
        in adept("replay", circuit, write(tmp_path / "e.b8", EVENTS), "--format", "01").refusal
    )
    assert "--format" in adept("replay", circuit, circuit).refusal


@pytest.mark.parametrize(("decay", "rise"), [(25, 0.3), (300, 0.15), (1000, 0.1), (400, 0.04)])
def test_a_burst_raises_one_alarm(tmp_path, decay, rise):
    events = with_burst(EVENTS, 7010, decay, rise, np.random.default_rng(0))
    (alarm,) = alarms_of(load_topology(CIRCUIT), events, tmp_path)
    assert (alarm["kind"], abs(alarm["shot"] - 7010) < 150, len(alarm["checks"]) >= 6) == (
        "burst",
        True,
        True,
    )


def test_lasting_changes_are_shifts_and_a_stuck_check_is_stuck(tmp_path):
    chip, rng, events = load_topology(CIRCUIT), np.random.default_rng(0), np.vstack([EVENTS, EVENTS])
    first, second, third = list(chip.code.detectors_of_checks().values())[:3]
    events[5000:, first] ^= rng.random((len(events) - 5000, len(first))) < 0.04
    events[9000:, second], events[12_000:, third] = 0, 1
    events[20_000:] |= rng.random((len(events) - 20_000, 72)) < 0.1
    events[9000:, second] = 0
    found = [(a["kind"], round(a["shot"], -3), len(a["checks"])) for a in alarms_of(chip, events, tmp_path)]
    assert found == [("shift", 5000, 1), ("stuck", 9000, 1), ("stuck", 12_000, 1), ("shift", 20_000, 6)]


def test_memory_does_not_grow_with_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(History.__init__, "__defaults__", (16,))
    monkeypatch.setattr("adept_actors.analysis._replay._WINDOW_SAMPLES", 5000)
    chip, peaks = load_topology(CIRCUIT), []
    for copies in (7, 16):
        record = RecordedExperiment(chip.code, write(tmp_path / "e.b8", np.tile(EVENTS, (copies, 1))))
        tracemalloc.start()
        replay_record(chip, chip.code, record, lambda _: None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@needs_shared
@pytest.mark.parametrize(
    ("rounds", "mean", "zetas", "logical"),
    [(5, 0.12905, [0.1024, 0.1852], [0.1543, 0.1558]), (17, 0.14829, [0.1038, 0.2034], [0.3786, 0.3775])],
)
def test_the_published_records_give_their_known_figures(adept, tmp_path, rounds, mean, zetas, logical):
    folder = hardware(rounds)
    arguments = (folder / "circuit_noisy.stim", folder / "detection_events.b8", "--logical", "--error-model")
    summary = adept(
        "replay", *arguments, "--observables", folder / "obs_flips_actual.01", "--out", "r", "--json"
    ).json
    assert summary["zeta_mean"] == pytest.approx(mean, abs=5e-6)
    assert [summary["checks"][name]["zeta"] for name in ("m11", "m3")] == pytest.approx(zetas, abs=5e-5)
    found = [summary["logical"][name]["per_shot"] for name in ("circuit_weights", "pair_weights")]
    assert found[0] == pytest.approx(logical[0], abs=3e-4)
    assert found[1] == pytest.approx(logical[1], abs=0.003)  # another estimator; one standard error
    assert stim.DetectorErrorModel.from_file(tmp_path / "r" / "estimated.dem").num_detectors == 8 * rounds
    with (tmp_path / "r" / "zeta.csv").open() as file:
        assert sum(int(row["shots"]) for row in csv.DictReader(file)) == 50_000
    assert "not tuned" in (tmp_path / "r" / "replay.html").read_text(encoding="utf-8")


@needs_shared
@pytest.mark.parametrize("rounds", [5, 17])
def test_converted_measurements_equal_the_recorded_events(adept, rounds):
    folder = hardware(rounds)
    circuit, results = folder / "circuit_ideal.stim", folder / "measurements.b8"
    record = RecordedExperiment(
        load_topology(circuit).code, results, measurements=True, sweep=folder / "sweep.b8"
    )
    assert (
        b"".join(events.tobytes() for events, _ in record.batches())
        == (folder / "detection_events.b8").read_bytes()
    )
    assert "--sweep" in adept("replay", circuit, results, "--measurements").refusal
    assert "--measurements" in adept("replay", circuit, results).refusal
    assert "bytes" in adept("replay", circuit, hardware(22 - rounds) / "detection_events.b8").refusal


@pytest.mark.long
@needs_shared
def test_real_shifts_are_placed_and_shuffled_shots_raise_nothing(tmp_path):
    chip, rng = load_topology(hardware(17) / "circuit_ideal.stim"), np.random.default_rng(0)
    events = stim.read_shot_data_file(
        path=str(hardware(17) / "detection_events.b8"), format="b8", num_detectors=136
    )
    shots = [
        a["shot"]
        for a in alarms_of(chip, events, tmp_path)
        if a["checks"] == ["m11"] and "rose" in a["message"]
    ]
    assert all(min(abs(shot - rise) for shot in shots) < 500 for rise in (15_000, 22_990))
    assert sum(bool(alarms_of(chip, rng.permutation(events), tmp_path)) for _ in range(6)) <= 1
    burst = with_burst(rng.permutation(events), 30_000, 300, 0.2, rng)
    assert [alarm["kind"] for alarm in alarms_of(chip, burst, tmp_path)] == ["burst"]
