"""Records as users get them wrong, and good ones that must never be refused."""

import numpy as np
import pytest
import stim

from adept_actors import SubmitError, load_topology, open_blocking_controller
from adept_actors.analysis._record import RecordedExperiment
from adept_actors.analysis._shot_files import ShotFile
from tests.support import SHARED, needs_shared

INPUTS = SHARED / "inputs"
MEMORY, TRUTH = INPUTS / "memory.stim", [0.098, 0.112, 0.109, 0.100]
DECODERS = """
import numpy as np, pymatching, sinter, stim

class Files(sinter.Decoder):
    def decode_via_files(self, *, num_shots, dem_path, dets_b8_in_path, obs_predictions_b8_out_path, **_):
        graph = pymatching.Matching.from_detector_error_model(stim.DetectorErrorModel.from_file(dem_path))
        events = np.fromfile(dets_b8_in_path, np.uint8).reshape(num_shots, -1)
        flips = graph.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        flips.tofile(obs_predictions_b8_out_path)

class Picky(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        busy = bit_packed_detection_event_data.any(axis=1)
        return np.column_stack([busy, busy]).astype(np.uint8)
"""


def rates(outcome):
    return [own["zeta"] for own in outcome.json["checks"].values()]


def generated(kind, distance, noise):
    kinds = (
        "after_clifford_depolarization",
        "before_measure_flip_probability",
        "before_round_data_depolarization",
    )
    circuit = stim.Circuit.generated(kind, distance=distance, rounds=6, **dict.fromkeys(kinds, noise))
    circuit.to_file("c.stim")
    return circuit


@needs_shared
@pytest.mark.parametrize(
    ("name", "flags", "order"),
    [("events_big_endian.b8", [], "big"), ("measurements_reversed.01", ["--measurements"], "reversed")],
)
def test_another_bit_order_is_named_and_then_read(adept, name, flags, order):
    assert f"--bit-order {order}" in adept("replay", MEMORY, INPUTS / name, *flags).refusal
    found = adept("replay", MEMORY, INPUTS / name, *flags, "--bit-order", order, "--json")
    assert rates(found) == pytest.approx(TRUTH, abs=5e-4)
    assert "--bit-order little" in adept("replay", MEMORY, INPUTS / "events.b8", "--bit-order", "big").refusal


@needs_shared
def test_missing_observables_a_cut_line_and_too_little_noise(adept):
    logical = "--observables", INPUTS / "observables.01", "--logical", "--json"
    cut = adept("replay", MEMORY, INPUTS / "events_no_last_newline.dets", *logical)
    assert (cut.json["logical"]["circuit_weights"]["errors"], "may be cut" in cut.err) == (4, True)
    assert rates(cut) == pytest.approx(TRUTH, abs=5e-4)
    bare = INPUTS / "events_no_observables.dets"
    assert (
        "holds no observables" in adept("replay", MEMORY, bare, "--logical", "--appended-observables").refusal
    )
    poor = adept("replay", INPUTS / "memory_data_noise_only.stim", INPUTS / "events.b8", *logical)
    assert "cannot explain these events" in poor.err
    assert poor.json["logical"]["pair_weights"]["errors"] < 12  # 4, and four standard deviations


@pytest.mark.parametrize(
    ("kind", "distance"),
    [
        ("surface_code:rotated_memory_z", 3),
        ("surface_code:rotated_memory_x", 5),
        ("color_code:memory_xyz", 3),
    ],
)
@pytest.mark.parametrize("measurements", [False, True])
def test_other_codes_and_orders_are_caught_too(adept, kind, distance, measurements):
    circuit = generated(kind, distance, 0.01)
    sampler = circuit.compile_sampler(seed=1) if measurements else circuit.compile_detector_sampler(seed=1)
    bits, flags = sampler.sample(3000), ["--measurements"] * measurements
    np.packbits(bits, axis=1).tofile("big.b8")
    assert "--bit-order big" in adept("replay", "c.stim", "big.b8", *flags).refusal
    np.packbits(bits[:, ::-1], axis=1, bitorder="little").tofile("back.b8")
    if measurements:  # read backwards, these codes' events are as likely as read forwards
        assert "--bit-order reversed" in adept("replay", "c.stim", "back.b8", *flags).refusal
    with open_blocking_controller(load_topology("c.stim")) as controller:
        name, number = "measurements" if measurements else "events", controller.next_setting().id
        with pytest.raises(SubmitError, match='bitorder="little"'):
            controller.submit(number, **{name: np.packbits(bits, axis=1)})
        if measurements:
            with pytest.raises(SubmitError, match="Qiskit"):
                controller.submit(number, measurements=bits[:, ::-1])
        controller.submit(number, **{name: bits})


def test_events_given_as_measurements_and_text_mode_damage(adept, tmp_path):
    circuit = generated("repetition_code:memory", 5, 0.03)
    data = circuit.compile_detector_sampler(seed=1).sample(4000, bit_packed=True).tobytes()
    (tmp_path / "e.b8").write_bytes(data)
    assert "leave out --measurements" in adept("replay", "c.stim", "e.b8", "--measurements").refusal
    circuit.compile_sampler(seed=1).sample_write(4000, filepath="m.b8", format="b8")
    assert "--measurements" in adept("replay", "c.stim", "m.b8").refusal
    (tmp_path / "e.b8").write_bytes(data.replace(b"\n", b"\r\n"))
    assert "as text" in adept("replay", "c.stim", "e.b8").refusal


@pytest.mark.parametrize(
    "kind", ["repetition_code:memory", "surface_code:rotated_memory_z", "color_code:memory_xyz"]
)
@pytest.mark.parametrize("noise", [0, 0.0005, 0.01, 0.04])
def test_a_good_record_is_never_refused(adept, tmp_path, kind, noise):
    circuit = generated(kind, 3, noise)
    code = load_topology("c.stim").code
    for shots in (1, 7, 60, 500, 5000):
        for measurements, sampler in enumerate([circuit.compile_detector_sampler, circuit.compile_sampler]):
            sampler(seed=shots).sample_write(shots, filepath="r.b8", format="b8")
            record = RecordedExperiment(code, tmp_path / "r.b8", measurements=bool(measurements))
            assert (sum(len(events) for events, _ in record.batches()), record.warnings) == (shots, [])


@pytest.mark.parametrize(("ending", "text"), [("hits", "1,1,2,3,3,3\n"), ("dets", "shot D1 D1 D2\n")])
def test_a_repeated_index_means_what_it_means_to_stim(tmp_path, ending, text):
    (path := tmp_path / f"e.{ending}").write_text(text)
    stims = stim.read_shot_data_file(path=str(path), format=ending, num_detectors=5, bit_packed=True)
    assert np.concatenate(list(ShotFile(path, None, {"D": 5}, "", {}).pieces())).tolist() == stims.tolist()


def test_decoders_that_use_files_or_discard_shots(adept, tmp_path, monkeypatch):
    def decoded(name):
        found = adept("replay", "c.stim", "m.b8", "--measurements", "--logical", "--decoder", name, "--json")
        return found.json["logical"]["circuit_weights"]

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_decoders.py").write_text(DECODERS)
    circuit = generated("repetition_code:memory", 3, 0.04)
    results = circuit.compile_sampler(seed=0).sample(2000)
    np.packbits(results, axis=1, bitorder="little").tofile("m.b8")
    events, flips = circuit.compile_m2d_converter().convert(
        measurements=results[1000:], separate_observables=True
    )
    kept = flips[~events.any(axis=1)]
    assert decoded("own_decoders:Files") == decoded("pymatching")
    picky = decoded("own_decoders:Picky")
    assert (picky["errors"], picky["shots"], picky["discards"]) == (kept.sum(), len(kept), 1000 - len(kept))


@needs_shared
def test_chromobius_gets_the_colours_that_it_needs(adept):
    path, flags = SHARED / "circuits" / "colour_midout_d5.stim", ["--decoder", "chromobius:sinter_decoders"]
    stim.Circuit.from_file(path).compile_sampler(seed=0).sample_write(2000, filepath="m.b8", format="b8")
    replayed = adept("replay", path, "m.b8", "--measurements", "--logical", *flags, "--json").json
    assert replayed["logical"]["circuit_weights"]["per_shot"] < 0.05
    simulated = adept(
        "run", path, "--windows", 2, "--sampler", "statistical", "--logical", *flags, "--json"
    ).json
    assert simulated["logical"]["perfect"]["per_shot"] < 0.05
    assert "cannot be used" in adept("run", "color", "--windows", 1, "--logical", *flags).refusal
