"""Shots of another experiment are refused, and those of a bad chip are not."""

import numpy as np
import pytest
import stim

from adept_actors import SubmitError, load_topology, open_blocking_controller
from adept_actors.detection import EventCounter
from tests.support import SHARED, needs_shared

ROUNDS = 8
REPETITION, SURFACE = "repetition_code:memory", "surface_code:rotated_memory_z"


def memory(kind, distance=3, noise=0.005, rounds=ROUNDS):
    places = (
        "after_clifford_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    )
    return stim.Circuit.generated(kind, distance=distance, rounds=rounds, **dict.fromkeys(places, noise))


def prepared(circuit, gates):
    tick = [op.name for op in circuit].index("TICK")
    return circuit[:tick] + stim.Circuit(gates) + circuit[tick:]


def shots_of(circuit, count=2048):
    return circuit.compile_sampler(seed=0).sample(count)


def feed(chip, shots, size, sweeps=None):
    counter = EventCounter(chip)
    for start in range(0, len(shots), size):
        counter.converted(
            shots[start : start + size], None if sweeps is None else sweeps[start : start + size]
        )


@pytest.mark.parametrize("size", [10, 200, 2048])
@pytest.mark.parametrize(
    ("circuit", "run", "cause"),
    [
        (
            memory(SURFACE),
            memory("surface_code:rotated_memory_x"),
            "first and last round(?s:.*)another basis",
        ),
        (
            memory(REPETITION, 5),
            prepared(memory(REPETITION, 5), "H 0 2 4 6 8"),
            "first round(?s:.*)another basis",
        ),
        (memory(REPETITION), prepared(memory(REPETITION), "X 2"), r"m1, m3\.\n.*another initial state"),
        (prepared(memory(REPETITION), "X 0"), memory(REPETITION), r": m1\.\n.*another initial state"),
    ],
    ids=["x for z", "plus for zero", "010 for 000", "000 for 100"],
)
def test_another_basis_or_state_is_refused_in_windows_of_any_size(circuit, run, cause, size):
    with pytest.raises(SubmitError, match=cause):
        feed(load_topology(circuit), shots_of(run), size)


@pytest.mark.parametrize(
    ("gates", "cause"), [("X 0 2 4", "opposite logical"), ("H 0\nCX 0 2 0 4", "another basis")]
)
def test_another_logical_state_shows_in_the_observable(adept, gates, cause):
    circuit = memory(REPETITION)
    shots = shots_of(prepared(circuit, gates), 500)
    events, flips = circuit.compile_m2d_converter().convert(measurements=shots, separate_observables=True)
    with open_blocking_controller(load_topology(circuit)) as controller:
        controller.submit(controller.next_setting().id, measurements=shots_of(circuit, 500))
        number = controller.next_setting().id
        for result in ({"measurements": shots}, {"events": events, "observables": flips}):
            with pytest.raises(SubmitError, match=cause):
                controller.submit(number, **result)
        controller.submit(number, measurements=shots_of(circuit, 500))
    circuit.to_file("c.stim")
    np.save("m.npy", shots)
    assert cause in adept("replay", "c.stim", "m.npy", "--measurements").refusal


@pytest.mark.parametrize("distance", [3, 5])
def test_bits_listed_qubit_by_qubit_are_refused(distance):
    shots, checks = shots_of(circuit := memory(REPETITION, distance), 4000), distance - 1
    order = np.arange(ROUNDS * checks).reshape(ROUNDS, checks).T.ravel()
    shots[:, : len(order)] = shots[:, order]
    with pytest.raises(SubmitError, match="another order"):
        feed(load_topology(circuit), shots, 4000)


def test_another_circuit_of_the_same_width_is_refused():
    with pytest.raises(SubmitError, match="another circuit"):
        feed(
            load_topology(memory(REPETITION, 5, 0.01, 4)),
            shots_of(memory(REPETITION, 3, 0.01, 9), 4000),
            4000,
        )


@pytest.mark.parametrize(("kind", "distance"), [(REPETITION, 3), (REPETITION, 5), (SURFACE, 3)])
def test_a_bad_chip_is_never_refused(kind, distance):
    circuit, rng = memory(kind, distance), np.random.default_rng(0)
    chip, good = load_topology(circuit), shots_of(circuit, 1100)
    qubits = np.array(
        [t.value for op in circuit.flattened() if op.name in ("M", "MR") for t in op.targets_copy()]
    )
    coins = rng.random(good.shape) < 0.5
    records = [shots_of(memory(kind, distance, noise), 1100) for noise in (0.03, 0.1, 0.3)]
    records += [
        np.where(qubits == q, result, good) for q in set(qubits) for result in (False, True, coins, ~good)
    ]
    records += [shots_of(prepared(circuit, f"X_ERROR(0.5) {q}"), 1100) for q in set(qubits)]
    records.append(good ^ (coins & (np.arange(len(good)) < 60)[:, None]))  # a burst
    records.append(
        good ^ (coins & (np.arange(len(qubits)) > rng.exponential(400, (len(good), 1))))
    )  # leakage
    for shots in records:
        feed(chip, shots, 1100)
        feed(chip, shots[:200], 50)


def test_decay_and_an_unprotected_observable_are_not_another_state():
    ones, rng = prepared(memory(REPETITION), "X 0 2 4"), np.random.default_rng(0)
    data = rng.exponential(6, (4000, 1, 3)) > np.arange(ROUNDS)[:, None]
    assert data[:, -1].mean() < 0.4
    feed(
        load_topology(ones),
        np.hstack([(data[..., 1:] ^ data[..., :-1]).reshape(4000, -1), data[:, -1]]),
        4000,
    )
    bare = memory(REPETITION) + stim.Circuit("R 9\nX_ERROR(0.5) 9\nM 9\nOBSERVABLE_INCLUDE(1) rec[-1]")
    feed(load_topology(bare), shots_of(bare), 2048)


@needs_shared
@pytest.mark.parametrize("rounds", [5, 17])
def test_real_records_pass_unless_their_sweep_bits_are_wrong(rounds):
    folder = SHARED / "hardware" / f"sycamore_bX_d3_r{rounds:02}_center_3_5"
    chip = load_topology(folder / "circuit_ideal.stim")
    shots, sweeps = (
        np.fromfile(folder / f"{n}.b8", "u1").reshape(50_000, -1) for n in ("measurements", "sweep")
    )
    for size in (40, 300, 5000):
        feed(chip, shots, size, sweeps)
    with pytest.raises(SubmitError, match="do not fit"):
        feed(chip, shots, 300, 0 * sweeps)


def test_a_random_observable_is_named(adept):
    circuit = memory(REPETITION) + stim.Circuit("RX 9\nM 9\nOBSERVABLE_INCLUDE(1) rec[-1]")
    circuit.to_file("c.stim")
    np.save("m.npy", shots_of(circuit, 100))
    replay = "replay", "c.stim", "m.npy", "--measurements"
    cause = "observable 1 is non-deterministic"
    for flag in ("--logical", "--error-model"):  # a record is still worth diagnosing
        assert cause in adept(*replay, flag).err
    assert cause in adept("run", "c.stim", "--logical").refusal
