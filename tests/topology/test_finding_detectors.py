"""Circuits are stripped of their detectors, and must get them back."""

import re

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import TopologyError, load_topology
from adept_actors.circuits import Code, stim_text
from adept_actors.circuits._search import find_parities
from tests.support import SHARED, needs_shared


def stripped(circuit):
    return re.sub(r"(?m)^\s*(DETECTOR|OBSERVABLE_INCLUDE).*", "", str(circuit))


def found(circuit):
    return stim.Circuit(stim_text(stripped(circuit), "bare"))


def detectors(circuit):
    sets, done = set(), 0
    for instruction in circuit.flattened():
        done += instruction.num_measurements
        if instruction.name == "DETECTOR":
            sets.add(frozenset(done + target.value for target in instruction.targets_copy()))
    return sets


def generated(kind, distance, rounds):
    return stim.Circuit.generated(kind, distance=distance, rounds=rounds, after_clifford_depolarization=0.01)


def checks(circuit):
    return Code(str(circuit), "circuit").checks.names


@pytest.mark.parametrize(("distance", "rounds"), [(3, 1), (3, 2), (4, 3), (5, 9)])
@pytest.mark.parametrize(
    "kind",
    ["repetition_code:memory", "surface_code:rotated_memory_x", "surface_code:unrotated_memory_z"],
)
def test_stims_circuits_get_their_detectors_and_their_distance_back(kind, distance, rounds):
    circuit = generated(kind, distance, rounds)
    again = found(circuit)
    assert detectors(again) == detectors(circuit)
    assert again.num_observables == 1
    assert len(again.shortest_graphlike_error()) == distance


def test_a_colour_code_whose_checks_take_turns():
    circuit = generated("color_code:memory_xyz", 5, 7)
    assert detectors(found(circuit)) == detectors(circuit)


@needs_shared
@pytest.mark.parametrize(
    ("name", "is_exact"),
    [
        ("circuits/google_2024_72q_d3_r10_si1000", True),
        ("circuits/surface_si1000_d3_2021", True),
        ("circuits/repetition_sqrt_xx_deltakit", True),
        ("circuits/lattice_surgery_tqec_cnot", True),
        ("hardware/sycamore_bX_d3_r05_center_3_5/circuit_ideal", True),
        ("hardware/sycamore_bX_d3_r17_center_3_5/circuit_noisy", True),
        # These two compare neighbouring rounds without a reset, so that one error fires all later detectors.
        ("circuits/repetition_bloqade_no_reset", False),
        ("circuits/repetition_bloqade_loss_tags", False),
        # Its first round has two more certain results than it declares.
        ("circuits/heavy_hex_d3_flags", False),
    ],
)
def test_other_peoples_circuits_get_their_checks_back(name, is_exact):
    circuit = stim.Circuit.from_file(SHARED / f"{name}.stim")
    again = found(circuit)
    assert (checks(again), again.num_observables) == (checks(circuit), circuit.num_observables)
    assert detectors(again) == detectors(circuit) or not is_exact


def without_resets(circuit):
    return stim.Circuit(re.sub(r"\bMR\b", "M", stripped(circuit)))


@pytest.mark.parametrize("kind", ["repetition_code:memory", "surface_code:rotated_memory_z"])
def test_without_resets_a_result_is_compared_with_the_one_two_rounds_before(kind):
    circuit = generated(kind, 5, 8)
    again, width = found(without_resets(circuit)), len(checks(circuit))
    assert checks(again) == checks(circuit)
    assert again.num_detectors == circuit.num_detectors
    assert {frozenset({m, m - 2 * width}) for m in range(2 * width, 8 * width)} <= detectors(again)
    assert len(again.shortest_graphlike_error()) == 5


@given(st.permutations(range(26)), st.permutations(range(9)), st.booleans(), st.integers(1, 4))
def test_neither_the_numbers_of_the_qubits_nor_the_order_of_the_readout_matter(number, order, resets, rounds):
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds)
    text = stripped(circuit if resets else without_resets(circuit))
    *body, readout = [line for line in text.splitlines() if line.strip() and "COORDS" not in line]
    others, data = readout.split()[:-9], readout.split()[-9:]
    shuffled = "\n".join([*body, " ".join([*others, *(data[place] for place in order)])])
    shuffled = re.sub(r"(?<!REPEAT )\b\d+", lambda qubit: str(number[int(qubit[0])]), shuffled)
    was = [*range(8 * rounds), *(8 * rounds + place for place in order)]
    assert {frozenset(was[m] for m in own) for own in detectors(found(shuffled))} == detectors(found(text))


GATES = ["H {}", "S {}", "CX {} {}", "CZ {} {}", "M {}", "MX {}", "MR {}", "R {}", "M {}\nCY rec[-1] {}"]


@given(st.lists(st.tuples(st.sampled_from(GATES), st.permutations(range(4))), min_size=10, max_size=40))
def test_whatever_is_found_in_any_clifford_circuit_is_certain(gates):
    circuit = stim.Circuit(
        "\n".join(["CX 0 1 2 3", *(g.format(*qubits) for g, qubits in gates), "M 0 1 2 3"])
    )
    shots = circuit.compile_sampler(seed=0).sample(64)
    for parities in find_parities(circuit)[:2]:
        for results in parities:
            assert results
            assert np.ptp(shots[:, sorted(results)].sum(axis=1) % 2) == 0


@pytest.mark.parametrize("measure", ["MR", "M"])
def test_the_redundant_check_of_a_ring_is_local_too(measure):
    data, others = range(0, 10, 2), range(1, 10, 2)
    gates = [f"CX {q - 1} {q}" for q in others] + [f"CX {(q + 1) % 10} {q}" for q in others]
    one_round = "\n".join([*gates, f"{measure} {' '.join(map(str, others))}"])
    ring = found(f"REPEAT 6 {{\n{one_round}\n}}\nM {' '.join(map(str, data))}")
    assert checks(ring) == ("m1", "m3", "m5", "m7", "m9")
    assert max(map(len, detectors(ring))) <= 4


def test_a_declared_observable_is_kept():
    circuit = generated("repetition_code:memory", 3, 3)
    again = stim.Circuit(stim_text(re.sub(r"(?m)^\s*DETECTOR.*", "", str(circuit)), "bare"))
    assert (again[-1], again.num_observables) == (circuit[-1], 1)


def test_the_text_does_not_grow_with_the_rounds():
    short, long = (found(without_resets(generated("repetition_code:memory", 3, n))) for n in (200, 2000))
    assert str(short).count("\n") == str(long).count("\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CX 0 1", "measures nothing"),
        ("REPEAT 1000000000 {\nCX 0 1\nMR 1\n}", "limit for finding detectors"),
        ("CX 0 1\nM 1\nREPEAT 1000000000000 {\nI 0\n}", "limit for finding detectors"),
        ("MPP Z0*Z1\nMPP Z0*Z1", "MPP"),
        ("CX 0 1\nCX rec[-1] 0\nM 0 1\nM 1", "before the first"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(text, cause):
    with pytest.raises(TopologyError, match=cause):
        load_topology(stim.Circuit(text))


def test_init_writes_the_detectors_beside_the_topology_and_over_nothing(adept, tmp_path):
    circuit = generated("repetition_code:memory", 3, 4)
    (tmp_path / "bare.stim").write_text(stripped(circuit))
    assert "bare-detectors.stim, with 10 detectors and 1 observable" in adept("init", "bare.stim").out
    assert (tmp_path / "bare.stim").read_text() == stripped(circuit)
    assert detectors(stim.Circuit.from_file(tmp_path / "bare-detectors.stim")) == detectors(circuit)
    assert tmp_path / "bare-detectors.stim" in load_topology(tmp_path / "bare.toml").sources
    (tmp_path / "bare.toml").unlink()
    assert "bare-detectors.stim: exists already" in adept("init", "bare.stim").refusal
