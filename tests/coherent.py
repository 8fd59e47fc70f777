"""A chip with coherent errors, run by ticit: a simulator that shares no code or response model with ours."""

import re
import tempfile
from pathlib import Path

import numpy as np
import ticit

from adept_actors import load_topology, open_blocking_controller

ROUNDS, SHOTS = 4, 6000
DATA, PAIRS = (0, 2, 4), ((0, 1), (2, 3), (2, 1), (4, 3))
# A bit-flip code cannot see a data qubit's phase. Each value is an angle, in half turns.
FOOTPRINTS = {
    **{f"q{q}.x": own for q, own in zip(DATA, (["m1"], ["m1", "m3"], ["m3"]))},
    **{f"q{q}.{name}": [f"m{q}"] for q in (1, 3) for name in ("open", "close", "phase")},
    **{f"q{a}-q{b}.zz": [f"m{b}"] for a, b in PAIRS},
    **{f"q{q}.phase": own for q, own in zip(DATA, (["m1"], ["m1", "m3"], ["m3"]))},
}
INVISIBLE = [f"q{q}.phase" for q in DATA]
SCALE = 0.04


def topology(raw=False):
    """For raw events it has the circuit, less its rotations, and the qubits of each parameter."""
    own = {"initial": 0.0, "bounds": [-0.5, 0.5], "scale": SCALE}
    parameters = [{"name": name, "checks": checks, **own} for name, checks in FOOTPRINTS.items()]
    if not raw:
        return load_topology({"format": 2, "code": {"checks": ["m1", "m3"]}, "parameter": parameters})
    for parameter in parameters:
        parameter["qubits"] = [int(qubit) for qubit in re.findall(r"q(\d)", parameter["name"])]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "coherent.stim"
        path.write_text(re.sub(r"(?m)^R_.*\n", "", circuit(np.zeros(len(FOOTPRINTS)))))
        return load_topology({"format": 2, "code": {"circuit": str(path)}, "parameter": parameters})


def circuit(errors):
    """A repetition code on five qubits. Errors that act about the same axis add as amplitudes."""
    angle = dict(zip(FOOTPRINTS, errors))
    one_round = [
        *(f"R_X({angle[f'q{q}.x']}) {q}\nR_Z({angle[f'q{q}.phase']}) {q}" for q in DATA),
        "X_ERROR(0.015) 0 2 4",
        *(f"R_X({angle[f'q{q}.open']}) {q}\nH {q}" for q in (1, 3)),
        *(f"CZ {a} {b}\nR_ZZ({angle[f'q{a}-q{b}.zz']}) {a} {b}" for a, b in PAIRS),
        *(f"R_Z({angle[f'q{q}.phase']}) {q}\nH {q}\nR_Y({angle[f'q{q}.close']}) {q}" for q in (1, 3)),
        "X_ERROR(0.03) 1 3\nMR 1 3",
    ]
    checked = [*one_round, "DETECTOR rec[-2] rec[-4]\nDETECTOR rec[-1] rec[-3]"]
    return "\n".join(one_round + checked * ROUNDS)


def events(errors, seed):
    sampled = ticit.Circuit.from_text(circuit(errors)).compile().sample(SHOTS, seed=seed)
    return np.asarray(sampled.detectors, dtype=bool).reshape(SHOTS, -1)


def per_check(shots):
    return np.array([np.count_nonzero(shots[:, check::2]) for check in (0, 1)])


def events_by_formula(errors, seed):
    """Independent events at the circuit's rates. It is quick enough for many seeds."""
    angle, zeta = dict(zip(FOOTPRINTS, errors)), []
    for q in (1, 3):
        about_z = sum(angle[name] for name in FOOTPRINTS if re.search(rf"q{q}\.(open|phase|zz)", name))
        twice = np.cos(np.pi * about_z) * np.cos(np.pi * angle[f"q{q}.close"]) * 0.94
        once = np.prod([0.97 * np.cos(np.pi * angle[f"q{data}.x"]) for data in (q - 1, q + 1)])
        zeta.append((1 - once * twice**2) / 2)
    return np.random.default_rng(seed).random((SHOTS, 2 * ROUNDS), dtype=np.float32) < np.tile(zeta, ROUNDS)


def run(windows, seed, *, raw=False, events=events):
    """The excess after the first fifth, tuned and untuned; the settings, in scales; and the names found idle."""
    rng = np.random.default_rng(seed)

    def counts(errors, seed):
        return per_check(events(errors, seed))

    periods, phases = rng.uniform(2000, 4000, len(FOOTPRINTS)), rng.uniform(0, 2 * np.pi, len(FOOTPRINTS))
    tuned, untuned, floor, values = [], [], [], []

    def shape(window):
        return SCALE * np.sin(2 * np.pi * window / periods + phases)

    # Coherent errors add or cancel by their signs, so each drift is sized to leave about 20% untuned.
    sampled = np.linspace(windows // 5, windows, 12)
    drifted, still = (np.mean([counts(-size * shape(w), int(w)) for w in sampled]) for size in (1, 0))
    amplitude = np.sqrt(0.21 / (drifted / still - 1))
    with open_blocking_controller(topology(raw), window_rounds=ROUNDS * SHOTS, seed=seed) as controller:
        alarms = controller.subscribe(updates=False)
        for window in range(windows):
            optimum = amplitude * shape(window)
            setting, draw = controller.next_setting(), int(rng.integers(2**62))
            shots = events(setting.values - optimum, draw)
            tuned.append(per_check(shots))
            results = {"events": shots} if raw else {"counts": tuned[-1], "rounds": setting.rounds}
            controller.submit(setting.id, **results)
            values.append(setting.values / SCALE)
            if window % 10 == 0:
                untuned.append(counts(-optimum, draw + 1))
                floor.append(counts(0 * optimum, draw + 2))
        idle = {name for alarm in alarms.poll() if alarm.kind == "no-effect" for name in alarm.parameters}
    tuned, untuned = (np.mean(own[len(own) // 5 :]) / np.mean(floor) - 1 for own in (tuned, untuned))
    return tuned, untuned, np.array(values), idle
