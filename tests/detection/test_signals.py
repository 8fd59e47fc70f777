"""Pairs of detectors, against stim's own error models and samples."""

import itertools
from collections import Counter

import numpy as np
import pytest
import stim

from adept_actors import load_topology
from adept_actors.circuits import Channel, Code, Renderer, in_full, most_probable
from adept_actors.detection import EventCounter, joint_rates
from tests.support import SHARED, explicit, needs_shared

NESTED = """
REPEAT 11 {
    REPEAT 12 {
        X_ERROR(0.01) 0 2 4
        CX 0 1 2 1 2 3 4 3
        MR(0.01) 1 3
        DETECTOR rec[-1] rec[-3]
        DETECTOR rec[-2] rec[-4]
    }
    H 0 0
}
"""
OUTSIDE = [
    "circuits/bb_18_4_3_choi_tags.stim",
    "circuits/colour_midout_d5.stim",
    "circuits/floquet_hyperbolic_n16_sd6.stim",
    "circuits/heavy_hex_d3_flags.stim",
    "circuits/repetition_bloqade_no_reset.stim",
    "circuits/steane_mpp_code_capacity.stim",
    "hardware/sycamore_bX_d3_r05_center_3_5/circuit_ideal.stim",
]


def generated(task, distance, rounds, noise=0.004):
    noises = {"after_clifford_depolarization": noise, "before_measure_flip_probability": noise}
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **noises)


def surface(distance, rounds, noise=0.004):
    return generated("surface_code:rotated_memory_z", distance, rounds, noise)


OWN = {
    "repetition": generated("repetition_code:memory", 4, 30),
    "surface": surface(3, 14),
    "one round": surface(3, 1),
    "colour": generated("color_code:memory_xyz", 5, 14),
    "nested": stim.Circuit("MR 1 3\n" + NESTED),
}


def instances(code):
    """Of each pair, straight from the definition."""
    of_check = list(code.detectors_of_checks().values())
    return [
        [(own, of_check[b][k + lag]) for k, own in enumerate(of_check[a]) if 0 <= k + lag < len(of_check[b])]
        for (a, b), lag in zip(code.signals.pairs, code.signals.lags)
    ]


def exact_signals(code, circuit):
    """Each check's mean y and each pair's joint rate, from stim's model of the whole circuit."""
    total = Counter()
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            detectors = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
            for key in [*detectors, *itertools.permutations(detectors, 2)]:
                total[key] -= np.log1p(-2 * error.args_copy()[0]) / 2
    groups = [*code.detectors_of_checks().values(), *instances(code)]
    return np.array([np.mean([total[key] for key in group]) for group in groups])


def every_pauli(code):
    return [
        Channel(site, "".join(error))
        for site, (kind, _, qubits) in enumerate(code.program.sites)
        for error in (["any"] if kind == "measurement" else itertools.product("IXYZ", repeat=len(qubits)))
        if set(error) != {"I"}
    ]


@pytest.mark.parametrize("name", [*OWN, *(pytest.param(name, marks=needs_shared) for name in OUTSIDE)])
def test_responses_are_those_of_stims_model_of_the_whole_shot(name):
    circuit = OWN[name] if name in OWN else stim.Circuit.from_file(SHARED / name)
    # Where an error shows for ever, no pass of a loop is like another, so a loop's responses are only approximate.
    code = Code(str(circuit.flattened() if "no_reset" in name else circuit), name)
    assert 0 < len(code.signals.pairs) <= 8 * len(code.checks.names)
    channels = every_pauli(code)
    chances, most = (
        np.random.default_rng(0).uniform(0, 1e-3, len(channels)),
        most_probable(code.program, channels),
    )
    renderer = Renderer(code.program, channels, lambda index, _: f"({chances[index]})", own_noise=False)
    exact = exact_signals(code, stim.Circuit(renderer.text(code.program.block, in_full)))
    assert exact.min() > 0
    assert -most * np.log1p(-chances / most) @ code.signals.responses(channels) == pytest.approx(
        exact, rel=1e-6
    )


def test_a_surface_codes_pairs_are_its_decoders_edges_with_or_without_noise():
    circuit = surface(5, 8)
    code, edges = Code(str(circuit), "noisy"), set()
    for error in circuit.detector_error_model(decompose_errors=True).flattened():
        for group in error.target_groups() if error.type == "error" else ():
            edges.add(frozenset(target.val for target in group if target.is_relative_detector_id()))
    own = [set(map(frozenset, pair)) for pair in instances(code)]
    assert {edge for edge in edges if len(edge) == 2} <= set().union(*own)
    assert all(pair & edges for pair in own)
    for other in (surface(5, 8, noise=0), surface(5, 8).flattened(), surface(5, 1_000_000)):
        assert np.array_equal(Code(str(other), "other").signals.pairs, code.signals.pairs)


def test_the_checks_responses_are_the_sensitivities():
    code = Code(str(surface(3, 8)), "surface")
    channels = [Channel(site, "any") for site in range(len(code.program.sites))]
    assert code.signals.responses(channels)[:, :8].toarray() == pytest.approx(
        code.sensitivities(channels).toarray()
    )


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("shots", [1, 9, 31, 64, 333])
def test_counts_are_those_of_the_unpacked_bits(name, shots):
    chip = load_topology(OWN[name])
    bits = np.random.default_rng(shots).random((shots, OWN[name].num_detectors)) < 0.3
    events, counter = np.packbits(bits, axis=1, bitorder="little"), EventCounter(chip)
    sides = [
        (bits[:, first], bits[:, second])
        for first, second in (np.array(own).T for own in instances(chip.code))
    ]
    expected = [[a.sum(), b.sum(), (a ^ b).sum(), a.size] for a, b in sides]
    counts, samples, pairs = counter.count_all(events)
    assert pairs.T.tolist() == expected == counter.count_all(events)[2].T.tolist()
    assert np.array_equal([counts, samples], counter.count(events))


@pytest.mark.parametrize("name", ["repetition", "surface", "colour"])
def test_joint_rates_of_stims_samples_are_those_of_its_model(name):
    chip, parts = load_topology(OWN[name]), 40
    sampler, counter = OWN[name].compile_detector_sampler(seed=0), EventCounter(chip)
    counts = [counter.count_all(sampler.sample(2000, bit_packed=True))[2] for _ in range(parts)]
    error = np.std([joint_rates(part) for part in counts], axis=0, ddof=1) / np.sqrt(parts)
    exact = exact_signals(chip.code, OWN[name])[len(chip.checks) :]
    # The rate of pooled counts lies a little above the mean rate, where the first and last rounds differ.
    assert (abs(joint_rates(sum(counts)) - exact) < 4.5 * error + 0.03 * exact).all()


def test_checks_that_a_loop_runs_unequally_often_make_no_pair():
    body = "CX 0 1\nMR 1\nDETECTOR rec[-1] rec[-2]\n"
    text = f"MR 1\nREPEAT 50 {{\nREPEAT 2 {{\n{body}}}\nCX 0 2\nMR 2 1\nDETECTOR rec[-2] rec[-3]\n}}"
    assert all(a == b for a, b in Code(text, "unequal").signals.pairs)


def test_without_a_circuit_or_without_pairs_there_are_no_pair_counts():
    for chip in (explicit([[0], [1]]), load_topology(stim.Circuit("M(0.1) 0\nDETECTOR rec[-1]"))):
        assert EventCounter(chip).count_all(np.ones((5, 1), dtype=np.uint8))[2] is None
    assert chip.code.signals.pairs.shape == (0, 2)
    assert chip.code.signals.responses([Channel(1, "any")]).toarray() == pytest.approx(np.ones((1, 1)))
    assert chip.code.signals.responses([]).shape == (0, 1)
    assert joint_rates(np.zeros((4, 3), dtype=np.int64)).tolist() == [0, 0, 0]


def test_loading_a_topology_and_counting_its_checks_find_no_pairs():
    chip = load_topology(surface(3, 5))
    EventCounter(chip).count(np.zeros((3, 5), dtype=np.uint8))
    assert "signals" not in vars(chip.code)
