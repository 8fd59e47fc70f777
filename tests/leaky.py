"""A chip whose wrong values cause leakage, run by deltakit-stim. No Pauli error of the circuit looks like that."""

import deltakit_stim
import numpy as np
import stim

from adept_actors import load_topology, open_blocking_controller

SHOTS = 2500
LEAKAGE = 0.003  # of each gate, one scale off; that raises ζ on its footprint by about a tenth
BATCH = 20


def topology():
    """A distance-3 surface code. Each pair has a parameter that makes its first qubit leak, and one for its second."""
    own = {"each": "pair", "initial": 0.0, "bounds": [-10.0, 10.0], "scale": 1.0}
    parameters = [{"name": name, **own} for name in ("first", "second")]
    return load_topology({"format": 2, "code": {"family": "surface", "distance": 3}, "parameter": parameters})


class Plant:
    """A leaked qubit scrambles each partner that it meets, until the end of the round."""

    def __init__(self, chip):
        self._template, circuit = "", stim.Circuit(chip.code.text).flattened()
        for operation in circuit:
            self._template += f"{operation}\n"
            if operation.name in ("CX", "CZ"):
                pairs = [{target.value for target in pair} for pair in operation.target_groups()]
                for index, parameter in enumerate(chip.parameters):
                    if set(parameter.qubits) in pairs:
                        qubit = parameter.qubits[parameter.name.endswith("second")]
                        self._template += f"LEAKAGE({{{index}}}) {qubit}\n"
            elif operation.name == "MR":
                self._template += f"RL {' '.join(map(str, range(circuit.num_qubits)))}\n"

    def events(self, errors, seed):
        chances = [f"{chance:.9f}" for chance in -np.expm1(-LEAKAGE * errors**2)]
        circuit = deltakit_stim.Circuit(self._template.format(*chances))
        return circuit.compile_detector_sampler(seed=seed).sample(SHOTS)


def run(windows, seed, *, raw=False):
    """The excess after the first fifth, tuned and untuned, under sines with periods of about 3,000 windows."""
    chip, rng = topology(), np.random.default_rng(seed)
    plant, checks, count = Plant(chip), chip.code.check_of_detector, len(chip.parameters)
    periods, phases = rng.uniform(2000, 4000, count), rng.uniform(0, 2 * np.pi, count)
    samples, tuned, untuned, floor = SHOTS * np.bincount(checks), [], [], []
    with open_blocking_controller(chip, window_rounds=int(samples.max()), seed=seed) as controller:
        for _ in range(windows // BATCH):
            for setting in controller.next_settings(BATCH):
                optimum = 0.6 * np.sin(2 * np.pi * setting.id / periods + phases)
                draw = int(rng.integers(2**62))
                events = plant.events(setting.values - optimum, draw)
                counts = np.bincount(checks, events.sum(axis=0))
                results = {"events": events} if raw else {"counts": counts, "rounds": samples}
                controller.submit(setting.id, **results)
                tuned.append(counts.sum())
                if setting.id % 10 == 0:
                    untuned.append(plant.events(optimum, draw + 1).sum())
                    floor.append(plant.events(0 * optimum, draw + 2).sum())
    return tuple(np.mean(own[len(own) // 5 :]) / np.mean(floor) - 1 for own in (tuned, untuned))
