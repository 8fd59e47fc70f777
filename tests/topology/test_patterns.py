import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import load_topology
from adept_actors.simulation._computer import ComputerCore, World
from adept_actors.topology._patterns import plan_patterns, widen
from tests.support import SHARED, needs_shared

CODES = ["repetition", "surface", "color", "steane", "shor", "bacon-shor", "concatenated"]


def pattern_counts(name, distances):
    return {len(load_topology(name, distance=distance).patterns) for distance in distances}


def test_the_number_of_patterns_does_not_grow():
    assert pattern_counts("repetition", [5, 6, 7, 12, 25, 101]) == {3}
    assert pattern_counts("surface", [7, 15, 25]) == {15}
    assert len(pattern_counts("color", [9, 13, 17])) == 1


def test_a_code_whose_checks_grow_is_called_out(adept):
    assert "no constant number" in adept("patterns", "bacon-shor", "--json").err
    assert adept("patterns", "repetition", "--json").json["constant_patterns"] is True


@given(st.lists(st.frozensets(st.integers(0, 11), max_size=4), max_size=40), st.integers(0, 2))
def test_patterns_cover_each_seen_parameter_once_and_keep_groupings_apart(footprints, distance):
    patterns = plan_patterns(
        [sorted(f) for f in footprints], [(n % 5,) for n in range(len(footprints))], 12, distance
    )
    placed = [p for pattern in patterns for grouping in pattern for p in grouping.parameters]
    assert sorted(placed) == [n for n, footprint in enumerate(footprints) if footprint]
    reach = dict(zip(footprints, widen(footprints, 12, distance)))
    for pattern in patterns:
        for grouping in pattern:
            assert all(footprints[p] <= set(grouping.checks) for p in grouping.parameters)
            others = {check for other in pattern if other is not grouping for check in other.checks}
            assert not reach[frozenset(grouping.checks)] & others


@pytest.mark.parametrize(("name", "checks"), list(zip(CODES, [4, 24, 9, 6, 8, 4, 48])))
def test_a_shipped_code_has_its_stabilizers_and_a_protected_observable(name, checks):
    topology = load_topology(name)
    assert len(topology.checks) == checks
    model = topology.code.circuit.detector_error_model()
    flipping = [e.targets_copy() for e in model.flattened() if e.type == "error" and "L0" in str(e)]
    assert flipping
    assert all(len(targets) > 1 for targets in flipping), "one error flips the observable unseen"


def test_checks_follow_what_is_measured_and_not_coordinates():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=5).flattened()
    by_place = {}
    for detector, place in circuit.get_detector_coordinates().items():
        by_place.setdefault(tuple(place[:2]), []).append(detector)
    bare = stim.Circuit()
    for op in circuit:
        if op.name not in ("QUBIT_COORDS", "TICK"):
            bare.append(op.name, op.targets_copy(), [] if op.name == "DETECTOR" else op.gate_args_copy())
    assert sorted(load_topology(bare).code.detectors_of_checks().values()) == sorted(by_place.values())


@pytest.mark.parametrize("name", ["surface", "color", "bacon-shor"])
def test_derived_footprints_are_what_sampling_shows(name, tmp_path):
    (tmp_path / "a.toml").write_text(f'format = 1\n[code]\nfamily = "{name}"\ndistance = 3\nnoise = 1e-9')
    topology = load_topology(tmp_path / "a.toml")
    computer = ComputerCore(topology, World(drift="none"), 0)
    for values, footprint in zip(np.eye(len(topology.parameters)) * 3000, topology.footprints):
        # The floor gives under 0.001 events here, and the weakest response dozens.
        assert tuple(np.flatnonzero(computer.run(values, 48_000).counts > 2)) == footprint


def test_patterns_prints_the_contracts_keys_and_draws(adept, tmp_path):
    plan = adept("patterns", "chain9", "--json", "--out", "a.png").json
    assert plan["checks"]["m1"] == list(range(0, 36, 4))
    assert plan["parameters"]["q2.frequency"] == {"qubits": [2], "checks": ["m1", "m3"]}
    assert [g["checks"] for g in plan["patterns"][0]] == [["m1"], ["m3"], ["m5"], ["m7"]]
    assert "q0-q1.data_phase" in plan["unseen"]
    assert (tmp_path / "a.png").stat().st_size > 5000


@pytest.mark.long(
    except_for=[
        "bb_18_4_3_choi_tags",
        "google_2024_72q_d3_r10_si1000",
        "heavy_hex_d3_flags",
        "not_stock_stim_leakage_d5",
        "repetition_bloqade_no_reset",
        "steane_mpp_code_capacity",
    ]
)
@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("circuits/*.stim")), ids=lambda path: path.stem)
def test_other_peoples_circuits_are_planned_and_run(adept, path):
    if path.stem.startswith("not_stock"):
        assert "line 62" in (message := adept("patterns", path).refusal)
        assert "RELAX" in message
        return
    detectors = [d for own in adept("patterns", path, "--json").json["checks"].values() for d in own]
    assert sorted(detectors) == list(range(stim.Circuit.from_file(path).num_detectors))
    result = adept("run", path, "--windows", 40, "--window-rounds", 20_000, "--drift", "none", "--json").json
    assert 0.97 < result["zeta_mean"] / result["zeta_floor"] < 1.5
