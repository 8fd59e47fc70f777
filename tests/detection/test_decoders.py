"""Decoders keep sinter's contract, and the estimated error model serves any of them."""

import sys
import types

import numpy as np
import pymatching
import pytest
import sinter
import stim

from adept_actors import InputError, load_topology, open_blocking_controller
from adept_actors.detection import ShotDecoder, Shots, per_round
from tests.detection.test_suspects import CIRCUIT, QUBITS, worse

SMALL = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.05
)
COLOUR = stim.Circuit.generated(
    "color_code:memory_xyz", distance=3, rounds=3, after_clifford_depolarization=1e-3
)


def shots_of(circuit, count=2000):
    return Shots(
        *circuit.compile_detector_sampler(seed=1).sample(count, separate_observables=True, bit_packed=True)
    )


def errors(circuit, name):
    return ShotDecoder(load_topology(circuit).code, name).errors_in(shots_of(circuit))


@pytest.fixture(autouse=True)
def mine(monkeypatch):
    guessing = types.SimpleNamespace(decode_shots_bit_packed=lambda **rows: np.full((2000, 1), 0.4))
    module = types.ModuleType("mine")
    module.several = lambda: {name: sinter.BUILT_IN_DECODERS[name] for name in ("vacuous", "pymatching")}
    module.soft = types.SimpleNamespace(compile_decoder_for_dem=lambda dem: guessing)
    monkeypatch.setitem(sys.modules, "mine", module)
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_one_of_several_decoders_is_chosen_by_name():
    assert (
        errors(SMALL, "mine:several:pymatching")
        == errors(SMALL, None)
        < errors(SMALL, "mine:several:vacuous")
    )
    with pytest.raises(InputError, match="mine:several:vacuous"):
        errors(SMALL, "mine:several")


@pytest.mark.parametrize("name", ["pymatching", "pymatching-correlated", "mine:several:pymatching"])
def test_a_colour_code_is_not_matched_under_any_name(name):
    with pytest.raises(InputError, match="another decoder"):
        errors(COLOUR, name)


def test_predictions_must_be_bytes():
    with pytest.raises(InputError, match="float64"):
        errors(SMALL, "mine:soft")


@pytest.mark.parametrize("observables", [1, 4])
@pytest.mark.parametrize("rate", [1e-9, 0.05, 0.45])
def test_the_rate_for_each_round_is_sinters(rate, observables):
    expected = sinter.shot_error_rate_to_piece_error_rate(rate, pieces=10, values=observables)
    assert per_round(rate, 10, observables) == pytest.approx(expected, rel=1e-5)


def test_a_replay_that_cannot_decode_still_writes_its_diagnosis(adept, tmp_path):
    COLOUR.to_file(tmp_path / "colour.stim")
    COLOUR.compile_sampler(seed=0).sample_write(1000, filepath=str(tmp_path / "shots.01"))
    outcome = adept("replay", "colour.stim", "shots.01", "--measurements", "--logical", "--json")
    assert ("another decoder" in outcome.err, "logical" in outcome.json) == (True, False)
    assert (tmp_path / outcome.json["report"]).exists()


@pytest.mark.parametrize("has_drifted", [False, True])
def test_the_error_model_is_the_circuits_own_reweighted(has_drifted):
    chip = worse(QUBITS[24]) if has_drifted else CIRCUIT
    with open_blocking_controller(load_topology(CIRCUIT), error_model_shots=100_000) as controller:
        controller.pause()
        events = chip.compile_detector_sampler(seed=0).sample(60_000, bit_packed=True)
        controller.submit(controller.next_setting().id, events=events)
        estimated = controller.error_model()
    static, true = (own.detector_error_model(decompose_errors=True).flattened() for own in (CIRCUIT, chip))
    assert sorted(str(line.targets_copy()) for line in estimated) == sorted(
        str(line.targets_copy()) for line in static
    )
    assert estimated.get_detector_coordinates() == static.get_detector_coordinates()

    def distance(model):
        """From the true weights of the matching graph, summed over its edges."""
        graphs = (pymatching.Matching.from_detector_error_model(own).edges() for own in (model, true))
        found, right = ({(a, b): edge["weight"] for a, b, edge in graph} for graph in graphs)
        return sum((found[ends] - weight) ** 2 for ends, weight in right.items())

    # Without shrinking, 60,000 shots would know each of the 1,200 weights to a tenth, and give 12.
    assert distance(estimated) < (distance(static) / 4 if has_drifted else 0.5)
