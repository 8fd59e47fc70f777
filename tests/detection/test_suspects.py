import functools

import numpy as np
import pytest
import stim

from adept_actors import SimulatedComputer, load_topology, open_blocking_controller
from adept_actors.circuits._noise import read_errors
from adept_actors.detection import _suspects

P = 0.005
NOISES = (
    "after_clifford_depolarization",
    "before_round_data_depolarization",
    "before_measure_flip_probability",
    "after_reset_flip_probability",
)
CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=5, rounds=10, **dict.fromkeys(NOISES, P)
)
PAIRS = sorted(
    {
        tuple(sorted(target.value for target in group))
        for line in CIRCUIT.flattened()
        if line.name == "CX"
        for group in line.target_groups()
    }
)
QUBITS = sorted({(qubit,) for pair in PAIRS for qubit in pair})


@functools.cache
def worse(place):
    """stim's own noise, five times as strong on this qubit or pair."""
    lines = []
    for line in CIRCUIT.flattened():
        if line.name not in ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR"):
            lines.append(str(line))
            continue
        for group in line.target_groups():
            qubits = [target.value for target in group]
            chance = P * (5 if tuple(sorted(qubits)) == place else 1)
            lines.append(f"{line.name}({chance}) {' '.join(map(str, qubits))}")
    return stim.Circuit("\n".join(lines))


def name(place):
    return "-".join(f"q{qubit}" for qubit in place)


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    CIRCUIT.to_file(path := tmp_path_factory.mktemp("chip") / "memory.stim")
    return path, load_topology(path)


def zeta(topology, circuit):
    errors = read_errors(str(circuit).partition("OBSERVABLE_INCLUDE")[0])
    y = -2 * errors.y @ errors.flips
    check = topology.code.check_of_detector
    return np.bincount(check, -np.expm1(y) / 2) / np.bincount(check)


def live_alarms(topology, rates, seed):
    rng = np.random.default_rng(seed)
    with open_blocking_controller(topology.tuning([]), optimizer="parabolic") as controller:
        alarms = controller.subscribe(updates=False)
        for own in rates:
            controller.submit(controller.next_setting().id, counts=rng.binomial(48_000, own), rounds=48_000)
        return alarms.poll()


@pytest.mark.long(except_for=["True"])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_the_first_suspect_is_right_or_has_the_same_signature(chip, as_if_large, monkeypatch):
    topology = chip[1]
    if as_if_large:  # the circuit must then not be analysed again
        monkeypatch.setattr(_suspects, "_MOST_ANALYSED", 0)
        monkeypatch.delattr(_suspects, "_signatures_of")
    calm, places = zeta(topology, CIRCUIT), [*QUBITS[::2], *PAIRS[::3]]
    right = []
    for seed, place in enumerate(places):
        alarms = live_alarms(topology, [calm] * 60 + [zeta(topology, worse(place))] * 40, seed)
        right.append(bool(alarms) and is_right(topology, place, alarms[0].suspects))
    assert np.mean(right) >= 0.95, [place for place, own in zip(places, right) if not own]


def is_right(topology, place, suspects):
    if name(place) not in suspects or suspects[0] == name(place):
        return name(place) in suspects
    first = tuple(int(qubit[1:]) for qubit in suspects[0].split("-"))
    a, b = (
        np.log((1 - 2 * zeta(topology, CIRCUIT)) / (1 - 2 * zeta(topology, worse(own))))
        for own in (first, place)
    )
    return a @ b > 0.999 * np.linalg.norm(a) * np.linalg.norm(b)


@pytest.mark.parametrize("place", [QUBITS[20], QUBITS[25], PAIRS[40]], ids=name)
def test_replay_names_the_place(adept, chip, place):
    parts = enumerate([CIRCUIT, worse(place)])
    events = [
        circuit.compile_detector_sampler(seed=n).sample(10_000, bit_packed=True) for n, circuit in parts
    ]
    np.concatenate(events).tofile("events.b8")
    alarms = adept("replay", chip[0], "events.b8", "--json").json["alarms"]
    assert alarms
    assert all(is_right(chip[1], place, alarm["suspects"]) for alarm in alarms)


@pytest.mark.parametrize("lasting", [False, True])
def test_a_rise_of_the_whole_chip_names_nobody(chip, lasting):
    calm = zeta(chip[1], CIRCUIT)
    rises = [0] * 60 + [0.6 if lasting else 0.85**n for n in range(200)]
    alarms = live_alarms(chip[1], [calm * (1 + rise) for rise in rises], 0)
    assert [(alarm.kind, alarm.suspects) for alarm in alarms] == [("shift" if lasting else "burst", ())]


def test_suspects_have_the_labs_names_and_are_stored(adept):
    code = {"family": "repetition", "distance": 5, "qubit_names": {2: "D2", 3: "Z2"}}
    topology, rng = load_topology({"format": 2, "code": code}), np.random.default_rng(0)
    with open_blocking_controller(topology, folder="run") as controller:
        controller.pause()
        for window in range(130):
            rates = np.add(0.05, [0.03, 0.03, 0, 0]) if window > 50 else [0.05] * 4
            counts = rng.binomial(48_000, rates) * [1, window < 100, 1, 1]
            controller.submit(controller.next_setting().id, counts=counts, rounds=48_000)
    alarms = adept("status", "run", "--json").json["latest_alarms"]
    assert [(own["kind"], own["suspects"][0]) for own in alarms] == [("shift", "D2")] * 2 + [("stuck", "Z2")]
    assert "(suspects: D2" in adept("status", "run").out


def test_a_simulation_does_not_change_what_suspects_are_named_from():
    topology = load_topology("lab", distance=3)
    sites, matrix = topology.code.rough_sensitivities
    SimulatedComputer(topology)  # it draws each parameter's error among those that the checks can see
    assert np.array_equal(topology.code.rough_sensitivities[0], sites)
    assert (topology.code.rough_sensitivities[1] != matrix).nnz == 0
