"""What raw events are worth, and how a learned signature is kept."""

import shutil

import numpy as np
import pytest
import stim

from adept_actors import SimulatedComputer, load_topology, open_blocking_controller, simulate
from adept_actors.store import read_run
from tests import coherent, crowded, leaky
from tests.miswired import CHAIN, OPTIMUM
from tests.support import ROOT, Hardware

RELEASED = ROOT / "tests" / "fixtures" / "released"


@pytest.mark.long
def test_raw_events_beat_counts():
    chip, plan = crowded.chip(6, 3, "one"), crowded.Plan(2000, 20_000, 20)
    counts, events = (
        crowded.run(chip, crowded.computer(chip, "walks", plan, 1, pairs=pairs), plan, 1).tuned.mean()
        for pairs in (False, True)
    )
    # Pairs hold at least twice the information, and the excess under a walk falls as its cube root.
    assert events < counts / 2 ** (1 / 3)


def test_leakage_is_tuned_from_raw_events():
    tuned, untuned = np.mean([leaky.run(1000, seed, raw=True) for seed in (1, 2, 3)], axis=0)
    assert tuned < 0.62 * untuned  # from seed to seed, the ratio is 0.5 with a standard deviation of 0.07


@pytest.mark.long
def test_coherent_errors_are_tuned_from_raw_events():
    tuned, untuned, values, _ = coherent.run(400, 1, raw=True)
    assert tuned < untuned / 2
    assert np.abs(values[:, -len(coherent.INVISIBLE) :]).max() <= 1.5


def one_knob(hint=None):
    """On the middle data qubit of a surface code. It really causes X errors, and starts one scale off."""
    knob = {"name": "knob", "each": "qubit", "qubits": [10], "initial": 0.0, "scale": 1.0, "range": 9.0}
    truth = {"detune": 1.0, "drift": [{"kind": "none"}], "parameter": [{"name": "*", "error": "X"}]}
    code, knob = {"family": "surface", "distance": 3}, knob | ({"error": hint} if hint else {})
    return load_topology({"format": 2, "code": code, "parameter": [knob], "simulation": truth})


def stored_signature(folder):
    """Of the only parameter: on its checks, and then on their pairs."""
    return read_run(folder).record.signatures[2:, 0]


def true_signature(chip, error):
    """In the same order, from the circuit."""
    signals, checks = chip.code.signals, list(chip.footprints[0])
    channels = [channel._replace(error=error) for channel in chip.channels[chip.parameters[0].name]]
    response = signals.responses(channels).sum(axis=0)
    pairs = len(chip.checks) + np.flatnonzero(np.isin(signals.pairs, checks).all(axis=1))
    return response[[*checks, *pairs]] / response[checks].mean()


def cosine(first, second):
    return first @ second / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "today"
    simulate(one_knob(), sampler="statistical", windows=300, out=folder)
    return folder


def test_the_stored_signature_is_that_of_the_hidden_error(today):
    chip = one_knob()
    assert cosine(true_signature(chip, "any"), true_signature(chip, "X")) < 0.8
    assert cosine(stored_signature(today), true_signature(chip, "X")) > 0.95


def test_a_wrong_hint_is_left(tmp_path):
    # A hint also narrows the footprint, so it is one that the real error's checks see: a Y is an X and a Z.
    chip = one_knob(hint="Y")
    run = simulate(chip, sampler="statistical", windows=300, out=tmp_path / "run")
    assert cosine(true_signature(chip, "Y"), true_signature(chip, "X")) < 0.8
    assert cosine(stored_signature(tmp_path / "run"), true_signature(chip, "X")) > 0.95
    assert abs(run.estimates[-1, 0]) == pytest.approx(1, abs=0.2)


def test_a_signature_survives_a_resume(adept, today, tmp_path):
    shutil.copytree(today, tmp_path / "resumed")
    assert adept("resume", "resumed", "--windows", 340).status == 0
    simulate(one_knob(), sampler="statistical", windows=340, out=tmp_path / "unbroken")
    assert stored_signature(tmp_path / "resumed").any()
    assert stored_signature(tmp_path / "resumed") == pytest.approx(stored_signature(tmp_path / "unbroken"))


def cold_and_warm(chip, start, folder):
    """The stored curvatures after a run that is too short to measure any: without `start_from`, and with it."""
    for name, own in (("cold", None), ("warm", start)):
        simulate(
            chip, sampler="statistical", windows=40, window_rounds=100, out=folder / name, start_from=own
        )
        yield read_run(folder / name).record.signatures


def test_a_signature_is_inherited(today, tmp_path):
    cold, warm = cold_and_warm(one_knob(), today, tmp_path)
    assert not cold.any()
    assert cosine(warm[2:, 0], stored_signature(today)) > 0.95


@pytest.mark.parametrize("name", ["simulated-adaptive", "simulated-rough"])
def test_the_curvatures_of_a_released_folder_are_inherited(name, tmp_path):
    """Format 2 kept curvatures without signatures, and format 1 kept neither."""
    old = read_run(shutil.copytree(RELEASED / "format-2" / name, tmp_path / "old"))
    before, precision = old.record.signatures
    sure = precision * before**2 > 16  # to a quarter
    cold, warm = (own[0, sure] for own in cold_and_warm(old.topology, old.path, tmp_path))
    assert warm == pytest.approx(before[sure], rel=0.5)
    assert cold != pytest.approx(before[sure], rel=0.5)


@pytest.mark.parametrize("form", ["events", "measurements"])
def test_what_stim_samples_reaches_the_optimizer_as_pairs(form, tmp_path):
    chip = one_knob()
    computer, rng = SimulatedComputer(chip), np.random.default_rng(1)
    # The plant for measurements is stim alone: an X error on that qubit, after each round's measurements.
    lines = str(stim.Circuit(chip.code.text).flattened()).splitlines()
    template = "\n".join(line + "\nX_ERROR({0}) 10" * line.startswith("MR") for line in lines)
    with open_blocking_controller(chip, window_rounds=20_000, folder=tmp_path / "run") as controller:
        for _ in range(200):
            setting = controller.next_setting()
            if form == "events":
                bits = computer.sample(setting.values, 2500)[0]
            else:
                circuit = stim.Circuit(template.format(0.008 * (setting.values[0] - 1) ** 2))
                bits = circuit.compile_sampler(seed=int(rng.integers(2**62))).sample(2500)
            controller.submit(setting.id, **{form: bits})
    checks = len(chip.footprints[0])
    learned, true = stored_signature(tmp_path / "run")[checks:], true_signature(chip, "X")[checks:]
    assert len(learned) == len(true) > 0
    assert cosine(learned, true) > 0.95


def test_a_turn_that_cannot_tell_two_axes_apart_makes_neither_seem_far_stronger():
    """The first turn loses its last pair, so the level's trend leaves one contrast for two strengths."""
    hardware, least = Hardware(CHAIN, OPTIMUM), np.inf
    with open_blocking_controller(CHAIN) as controller:
        for _ in range(60):
            if (setting := controller.next_setting()).id not in (6, 7):
                controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds)
            least = min(least, *(own.scale or np.inf for own in controller.responses().values()))
    assert 0.4 < least < 1.5  # the true scale is 0.96
