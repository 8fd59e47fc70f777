"""Results as a lab's tools give them, to `submit` and to `adept replay`."""

import io

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, SubmitError, connect, load_topology, open_blocking_controller
from adept_actors.analysis._shot_files import ShotFile
from adept_actors.detection import EventCounter, packed
from tests.wire.serving import TOKEN, serving

CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=4, before_measure_flip_probability=0.05
)
CHIP = load_topology(CIRCUIT)
BITS = CIRCUIT.compile_sampler(seed=0).sample(300).astype(np.uint8)
PACKED = np.packbits(BITS, axis=1, bitorder="little")


def strings(bits, separator=""):
    return [separator.join(map(str, row)) for row in bits.tolist()]


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def savetxt(array, **options):
    np.savetxt(file := io.BytesIO(), array, **options)
    return file.getvalue()


def read(path, data, bits=11, **options):
    path.write_bytes(data)
    return np.concatenate(
        [*ShotFile(path, None, {"M": bits}, f"{bits} measurements", {}, **options).pieces()]
    )


@given(st.integers(2, 70), st.integers(3, 9), st.sampled_from(["", " ", ",", ", ", "\t"]), st.integers(0, 99))
def test_every_form_gives_the_same_rows(tmp_path, width, shots, separator, seed):
    bits = np.random.default_rng(seed).integers(0, 2, (shots, width))
    rows, lines = np.packbits(bits, axis=1, bitorder="little"), strings(bits, separator)
    files = [npy(own) for own in (rows, bits, bits > 0, np.asfortranarray(bits * 1.0), lines)]
    for form in (
        lines,
        np.array(lines),
        np.array(lines, "S"),
        np.array(lines, object),
        "\r\n".join(lines),
        *files,
    ):
        assert packed(form, "events", width, "bits").tolist() == rows.tolist()
    for data in ("\n".join(lines).encode(), savetxt(bits, header="run 7"), *files):
        assert read(tmp_path / "a.01", data, width).tolist() == rows.tolist()


@given(st.lists(st.text("012 ,.e+x", max_size=6), max_size=3) | st.binary(max_size=9), st.integers(0, 140))
def test_any_result_is_read_or_refused(tmp_path, data, cut):
    spoilt = npy(BITS[:3, :3])[:cut] + data if isinstance(data, bytes) else data
    try:
        assert packed(spoilt, "measurements", 3, "bits").max(initial=0) < 8
    except SubmitError as error:
        assert str(error).startswith("measurements ")
    if isinstance(spoilt, bytes):
        try:
            assert read(tmp_path / "a.npy", spoilt, 3).max() < 8
        except InputError as error:
            assert "a.npy" in str(error)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (["011", "01"], "2 bits in shot 1"),
        (["011", "0x3"], "'0x3' as shot 1"),
        (["011", "013"], "holds 3 in shot 1"),
        ([[0, 0.5, 1]], "holds 0.5 in shot 0"),
        ([[0, 1, 1], [0, np.nan, 1]], "holds nan in shot 1"),
        (npy(np.array([{}]), allow_pickle=True), "Python objects"),
    ],
)
def test_a_wrong_shot_is_named(data, cause):
    with pytest.raises(SubmitError, match=cause):
        packed(data, "measurements", 3, "measurements")


def test_a_tables_headings_and_index_are_no_shots(tmp_path):
    path, lines, names = tmp_path / "a.csv", strings(BITS, ","), [f"m{n}" for n in range(11)]
    indexed = ["," + ",".join(map(str, range(11))), *(f"{n},{line}" for n, line in enumerate(lines))]
    for table in (indexed, ["Cooldown 7,,,", ",,,", ",".join(names), *lines]):
        assert (read(path, "\r\n".join(table).encode("utf-8-sig")) == PACKED).all()
    for table, cause in (
        ([",".join(names[::-1])], "line 1: .*out of order"),
        (["#DIV/0!" + lines[0][1:]], "line 1"),
    ):
        with pytest.raises(InputError, match=cause):
            read(path, "\n".join(table + lines).encode())


def test_replay_knows_a_npy_file_whatever_it_is_told(adept, tmp_path):
    CIRCUIT.to_file("c.stim")
    events = CIRCUIT.compile_detector_sampler(seed=0).sample(500)
    np.save("e.npy", np.packbits(events, axis=1, bitorder="little"))
    summary = adept("replay", "c.stim", "e.npy", "--format", "b8", "--json").json
    assert (summary["shots"], summary["zeta_mean"]) == (500, pytest.approx(events.mean()))
    np.save("big.npy", np.packbits(events, axis=1))
    assert "--bit-order big" in adept("replay", "c.stim", "big.npy").refusal
    np.save("m.npy", BITS)
    assert "--measurements" in adept("replay", "c.stim", "m.npy").refusal
    np.savez("e.npz", events)
    assert "archive" in adept("replay", "c.stim", "e.npz", "--format", "b8").refusal


@pytest.mark.parametrize("state", [0, 1])
def test_leakage_fires_its_two_detectors_half_the_time_in_any_state(tmp_path, state):
    circuit = CIRCUIT[:1] + stim.Circuit("X 0" * state) + CIRCUIT[1:]
    labels = circuit.without_noise().compile_sampler().sample(4000).astype(int)
    labels[::2, 2] = 2
    events, _ = EventCounter(load_topology(circuit)).converted(strings(labels), None)
    fired = np.unpackbits(events, axis=1, count=10, bitorder="little")
    assert (fired[:, 2] == fired[:, 4]).all()
    assert fired.sum() == 2 * fired[::2, 2].sum() == pytest.approx(2000, abs=4 * 2000**0.5)
    text, rows = "\n".join(strings(labels)).encode(), packed(labels, "measurements", 11, "bits")
    assert (read(tmp_path / "a.01", text, may_leak=True) == rows).all()
    with pytest.raises(InputError, match="Only --measurements"):
        read(tmp_path / "a.01", text)


@pytest.mark.parametrize("optimizer", ["adaptive", "parabolic", "nelder-mead"])
def test_post_selection_may_keep_any_number_of_shots(optimizer):
    kept = [0, 0, 0, 1, 300, 0, 40, 0, 0, 7] * 3
    with open_blocking_controller(
        CHIP, optimizer=optimizer, window_rounds=1200, reference_every=4
    ) as controller:
        heard = controller.subscribe(checks=CHIP.checks, updates=False)
        for shots in kept:
            controller.submit(controller.next_setting().id, measurements=strings(BITS[:shots]))
        last = controller.next_setting()
        controller.submit(last.id, events=b"", observables=[], part=0, parts=2)
        controller.submit(last.id, measurements=BITS[:5], part=1, parts=2)
        assert [window.rounds[0] for window in heard.poll()] == [5 * shots for shots in (*kept, 5)]
        assert np.isfinite(last.values).all()


def test_a_server_counts_each_form_as_a_local_controller_does():
    def counted(controller):
        heard = controller.subscribe(checks=CHIP.checks, updates=False)
        for form in (strings(BITS), strings(np.where(BITS, 2, 0), " "), [], npy(PACKED)):
            controller.submit(controller.next_setting().id, measurements=form, part=0, parts=1)
        return [window.counts.tolist() for window in heard.poll()]

    with (
        open_blocking_controller(CHIP) as local,
        serving(CHIP) as address,
        connect(str(address), token=TOKEN) as far,
    ):
        plain, leaky, none, from_file = expected = counted(local)
        assert (counted(far), none, from_file) == (expected, [0, 0], plain)
        assert leaky != plain
