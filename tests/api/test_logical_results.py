import asyncio
import dataclasses
import signal
import sys
import threading
import types

import numpy as np
import pymatching
import pytest
import stim
import trio

from adept_actors import (
    InputError,
    SubmitError,
    connect,
    load_run,
    load_topology,
    open_blocking_controller,
    open_controller,
    open_remote_controller,
)
from adept_actors.api import core_of
from adept_actors.control import MOST_WINDOW_BYTES, REFERENCE
from adept_actors.control._held_shots import HeldShots
from adept_actors.detection import Shots, visit_counts
from tests.api.test_long_runs import wait_until
from tests.support import adept_process, server_process

ROUNDS, SHOTS = 5, 400


def memory(noise, kind="repetition_code:memory", distance=3):
    flips = {"before_round_data_depolarization": noise, "before_measure_flip_probability": noise}
    return stim.Circuit.generated(kind, distance=distance, rounds=ROUNDS, **flips)


CIRCUIT = memory(0.05)
CHIP = load_topology(CIRCUIT)
OPTIONS = {"window_rounds": ROUNDS * SHOTS, "reference_every": 4}
MATCHING = pymatching.Matching.from_detector_error_model(CIRCUIT.detector_error_model())


def sample(seed, shots=SHOTS, circuit=CIRCUIT):
    """The measurements, the events and the observables' flips."""
    measurements = circuit.compile_sampler(seed=seed).sample(shots)
    converter = circuit.compile_m2d_converter()
    return measurements, *converter.convert(measurements=measurements, separate_observables=True)


def wrong(events, flips):
    return int((MATCHING.decode_batch(events) != flips).sum())


def with_observables(seed, circuit=CIRCUIT):
    _, events, flips = sample(seed, circuit=circuit)
    return {"events": events, "observables": flips}


def drive(controller, windows, result=with_observables):
    for _ in range(windows):
        setting = controller.next_setting()
        controller.submit(setting.id, **result(setting.id))
    return controller.gain()


def for_each_round(per_shot):
    return (1 - (1 - 2 * per_shot) ** (1 / ROUNDS)) / 2


def errors_in_a_reference_window(controller):
    """For runs in which every window has the same result."""
    errors, shots = visit_counts(core_of(controller).scheduler.record().gain_sums[1:])
    return SHOTS * errors[0] / shots[0]


@pytest.fixture
def own_decoder(monkeypatch):
    """ "own:decoder" predicts no flips, once `go` is set."""
    go = threading.Event()
    go.calls = 0

    def decode(bit_packed_detection_event_data):
        assert go.wait(30)
        go.calls += 1
        return np.zeros((len(bit_packed_detection_event_data), 1), dtype=np.uint8)

    compiled = types.SimpleNamespace(decode_shots_bit_packed=decode)
    module = types.ModuleType("own")
    module.decoder = types.SimpleNamespace(compile_decoder_for_dem=lambda dem: compiled)
    monkeypatch.setitem(sys.modules, "own", module)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield go
    go.set()


def test_every_way_in_gives_the_same_logical_gain(tmp_path):
    async def run(opening):
        async with opening as controller:
            for number in range(30):
                await controller.submit((await controller.next_setting()).id, **with_observables(number))
            gain = controller.gain()
            return await gain if asyncio.iscoroutine(gain) else gain

    gains = [
        trio.run(run, open_controller(CHIP, **OPTIONS)),
        asyncio.run(run(open_controller(CHIP, **OPTIONS))),
    ]
    with open_blocking_controller(CHIP, **OPTIONS) as controller:
        gains.append(drive(controller, 30, lambda seed: {"measurements": sample(seed)[0]}))
    CIRCUIT.to_file(tmp_path / "memory.stim")
    flags = (
        "memory.stim",
        "--window-rounds",
        ROUNDS * SHOTS,
        "--reference-every",
        4,
        "--decoder",
        "pymatching",
    )
    with server_process(*flags, cwd=tmp_path) as (_, address):
        gains.append(trio.run(run, open_remote_controller(address)))
    assert gains[0].logical_tuned > 0
    assert gains == gains[:1] * 4


def test_the_logical_gain_is_that_of_the_chip_for_each_round(tmp_path, adept):
    """The reference is made the noisier, in a circuit without noise of its own."""
    noisy, chip = memory(0.1), load_topology(memory(0))
    with open_blocking_controller(chip, **OPTIONS, folder=tmp_path / "run") as controller:
        controller.freeze("*")  # this chip answers to no parameter
        for number in range(100):
            setting = controller.next_setting()
            is_reference = core_of(controller).scheduler.results._open[setting.id]["role"] == REFERENCE
            circuit = noisy if is_reference else CIRCUIT
            controller.submit(setting.id, measurements=sample(number, 4000, circuit)[0])
    gain = controller.gain()
    tuned, reference = (wrong(*sample(0, 200_000, own)[1:]) / 200_000 for own in (CIRCUIT, noisy))
    # 75 x 4000/17 tuned shots hold 600 errors, known to 4%; 25 x 4000 reference shots 13,000, known to 1%.
    # Uniform weights are allowed 5% more.
    assert gain.logical_tuned == pytest.approx(for_each_round(tuned), rel=3 * 0.04 + 0.05)
    assert gain.logical_reference == pytest.approx(for_each_round(reference), rel=3 * 0.01 + 0.05)
    assert 0.5 < gain.logical_standard_error / (0.05 * gain.logical_tuned) < 3

    status = adept("status", "run", "--json").json
    assert {key: status["gain"][key] for key in dataclasses.asdict(gain)} == pytest.approx(
        dataclasses.asdict(gain)
    )
    assert not status["only_zeta_guarded"]
    assert f"error per round: tuned {gain.logical_tuned:.4f}"[:-1] in adept("status", "run").out


def test_a_labs_own_count_crosses_the_socket_and_is_in_the_servers_summary(tmp_path):
    CIRCUIT.to_file(tmp_path / "memory.stim")
    with adept_process(
        "serve", "memory.stim", "--reference-every", 3, "--listen", "0", cwd=tmp_path
    ) as server:
        with connect(server.stdout.readline().split()[3].rstrip(".")) as client:
            gain = drive(
                client, 30, lambda _: {"counts": [9000, 9000], "shots": 10_000, "logical_errors": 300}
            )
        server.send_signal(signal.SIGINT)
        assert "error per round: tuned 0.006" in server.communicate(timeout=30)[0]
    assert (gain.logical_tuned, gain.logical_reference) == pytest.approx([for_each_round(0.03)] * 2)


MEASUREMENTS, EVENTS, FLIPS = sample(0)


def test_a_reference_window_is_decoded_in_full():
    with open_blocking_controller(CHIP, **OPTIONS) as controller:
        drive(controller, 24, lambda _: with_observables(0))
    assert errors_in_a_reference_window(controller) == pytest.approx(wrong(EVENTS, FLIPS))


def test_pieces_add_up_repeats_are_ignored_and_buffers_may_be_used_again():
    with open_blocking_controller(CHIP, **OPTIONS) as controller:
        for _ in range(24):
            number, buffer = (
                controller.next_setting().id,
                np.packbits(EVENTS[:100], axis=1, bitorder="little"),
            )
            controller.submit(number, events=buffer, observables=FLIPS[:100, 0], part=2, parts=3)
            buffer[:] = 0
            for part in (2, 0, 0):
                controller.submit(
                    number, events=EVENTS[100:300], observables=FLIPS[100:300], part=part, parts=3
                )
            controller.submit(number, events=EVENTS[300:], logical_errors=77, part=1, parts=3)
            controller.submit(number, events=EVENTS, observables=FLIPS)
    assert errors_in_a_reference_window(controller) == pytest.approx(wrong(EVENTS[:300], FLIPS[:300]) + 77)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"measurements": MEASUREMENTS, "observables": FLIPS}, "observables go with events"),
        ({"events": EVENTS, "observables": FLIPS[1:]}, "400 shots, but observables 399"),
        ({"events": EVENTS, "observables": EVENTS}, "observables has rows of length 12"),
        ({"events": EVENTS, "observables": FLIPS, "logical_errors": 1}, "not both"),
        ({"events": EVENTS, "logical_errors": 401}, "only 400 shots"),
        ({"events": EVENTS, "logical_errors": -1}, "at least 0"),
        ({"events": EVENTS, "logical_errors": 0.02}, "whole number"),
        ({"counts": [5, 5], "rounds": 2000, "logical_errors": 1}, "need shots"),
    ],
)
def test_a_wrong_logical_result_changes_nothing(result, message):
    with open_blocking_controller(CHIP, **OPTIONS) as controller:
        for _ in range(24):
            number = controller.next_setting().id
            with pytest.raises(SubmitError, match=message):
                controller.submit(number, **result)
            controller.submit(number, events=EVENTS, logical_errors=4)
    assert errors_in_a_reference_window(controller) == pytest.approx(4)
    assert controller.statistics().windows == 24


COLOUR = memory(0.02, "color_code:memory_xyz", 5)
UNOBSERVED = stim.Circuit("\n".join(line for line in str(CIRCUIT).split("\n") if "OBSERVABLE" not in line))
RANDOM = CIRCUIT + stim.Circuit("H 0\nM 0\nOBSERVABLE_INCLUDE(1) rec[-1]")


@pytest.mark.parametrize("circuit", [COLOUR, UNOBSERVED, RANDOM], ids=["colour", "no observable", "random"])
def test_what_matching_cannot_decode_is_tuned_on_zeta_and_said_once(circuit, caplog, tmp_path, adept):
    chip = load_topology(circuit)
    with open_blocking_controller(chip, **OPTIONS, folder=tmp_path / "run") as controller:
        gain = drive(controller, 45, lambda seed: {"measurements": sample(seed, circuit=circuit)[0]})
    assert gain.tuned > 0
    assert (gain.logical_tuned, gain.logical_reference, gain.logical_standard_error) == (None,) * 3
    assert (
        caplog.text.count("only ζ is guarded") == adept("status", "run").out.count("only ζ is guarded") == 1
    )
    with pytest.raises(InputError, match=r"another decoder|no OBSERVABLE_INCLUDE|non-deterministic"):
        open_blocking_controller(chip, decoder="pymatching")


def test_events_that_the_circuits_noise_cannot_explain_are_still_decoded(caplog):
    text = str(memory(0)).replace("TICK", "X_ERROR(0.01) 0\nTICK", 1)
    with open_blocking_controller(load_topology(stim.Circuit(text)), **OPTIONS) as controller:
        assert drive(controller, 25).logical_reference > 0
    assert not [record for record in caplog.records if record.name == "adept_actors.decoding"]


@pytest.mark.parametrize("name", ["nonesuch", "nonesuch:decoder", "", 3])
def test_a_wrong_decoder_is_refused_at_opening(name, tmp_path):
    with pytest.raises(InputError, match="decoder"):
        open_blocking_controller(CHIP, decoder=name, folder=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_without_waiting_a_stuck_decoder_holds_up_nothing_and_its_backlog_is_bounded(own_decoder):
    with open_blocking_controller(CHIP, **OPTIONS, wait=False, decoder="own:decoder") as controller:
        drive(controller, 300, lambda _: {"events": EVENTS, "observables": FLIPS})
        assert (controller.statistics().windows, controller.gain().logical_reference) == (300, None)
        own_decoder.set()
        wait_until(lambda: own_decoder.calls >= 256)
        drive(controller, 4, lambda _: {"events": EVENTS})
    assert own_decoder.calls == 256
    assert errors_in_a_reference_window(controller) == pytest.approx(FLIPS.sum())


def test_the_shots_of_unfinished_windows_are_bounded():
    held, piece = HeldShots(), Shots(*np.zeros((2, MOST_WINDOW_BYTES * 3 // 16, 4), dtype=np.uint8))
    for number in range(40):
        held.add(number // 2, piece)
    sizes = [sum(own.events.nbytes for own in held.take(number)) for number in range(20)]
    assert (max(sizes), sum(sizes)) == (MOST_WINDOW_BYTES, 16 * MOST_WINDOW_BYTES)


def test_a_run_that_closes_with_decodes_outstanding_resumes_as_if_unbroken(tmp_path):
    with open_blocking_controller(CHIP, **OPTIONS) as controller:
        unbroken = drive(controller, 30)
    for windows in (3, 1, 6, 20):
        with open_blocking_controller(CHIP, **OPTIONS, folder=tmp_path, resume=True) as controller:
            resumed = drive(controller, windows)
    assert resumed == unbroken
    assert resumed.logical_reference > 0


def test_a_folder_does_not_name_its_decoder_and_may_get_logical_results_late(own_decoder, tmp_path, caplog):
    with open_blocking_controller(CHIP, **OPTIONS, folder=tmp_path, decoder="own:decoder") as controller:
        drive(controller, 25, lambda seed: {"events": sample(seed)[1]})
    assert load_run(tmp_path).summary()["only_zeta_guarded"]
    assert b"own:decoder" not in (tmp_path / "run.sqlite").read_bytes()
    with open_blocking_controller(CHIP, **OPTIONS, folder=tmp_path, resume=True) as controller:
        gain = drive(controller, 25)
    summary = load_run(tmp_path).summary()
    assert not summary["only_zeta_guarded"]
    assert summary["gain"]["logical_reference"] == gain.logical_reference > 0
    assert caplog.text.count("only ζ is guarded") == 1
