"""Chips with several circuits."""

import itertools

import numpy as np
import stim

from adept_actors import load_topology, simulate


def memory(basis="z", distance=3, rounds=5, noise=0.003, code="surface_code:rotated_memory_"):
    keys = [
        "after_clifford_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    ]
    return stim.Circuit.generated(
        code + basis, distance=distance, rounds=rounds, **dict.fromkeys(keys, noise)
    )


def patch(chip, small, shift=0):
    """The small circuit, on the chip's qubits that lie at its own coordinates plus `shift`."""
    at = {tuple(place): qubit for qubit, place in chip.get_final_qubit_coordinates().items()}
    moved = {q: at[x + shift, y + shift] for q, (x, y) in small.get_final_qubit_coordinates().items()}
    circuit = stim.Circuit()
    for op in small.flattened():
        targets = [moved[own.value] if own.is_qubit_target else own for own in op.targets_copy()]
        circuit.append(op.name, targets, op.gate_args_copy())
    return circuit


def thirty():
    kinds = itertools.product(range(3, 18), "zx")
    return {f"{basis}{rounds}": memory(basis, rounds=rounds) for rounds, basis in kinds}


def chip_with(folder, circuits, *, each=2, simulation=None, **tables):
    """So many parameters on each qubit and pair, each of which causes one Pauli error."""
    for name, circuit in circuits.items():
        circuit.to_file(folder / f"{name}.stim")
    knob = {"initial": 0.0, "bounds": [-20.0, 20.0], "scale": 1.0}
    parameters = [{"each": own, "name": f"k{n}", **knob} for own in ("qubit", "pair") for n in range(each)]
    return load_topology(
        {
            "format": 3,
            "code": {"circuits": {name: folder / f"{name}.stim" for name in circuits}},
            "parameter": parameters,
            "simulation": {"parameter": [{"name": "*", "error": "random"}], **(simulation or {})},
            **tables,
        }
    )


def drifting(excess=0.25, start=0.04, period_s=60.0):
    return {
        "start_excess": start,
        "scale_error": 2.0,
        "drift": [{"kind": "walk", "excess": excess, "period_s": period_s}],
    }


def excess_of(chip, seeds, **options):
    """Tuned and frozen, as means over the seeds; and the alarms' kinds."""
    runs = [
        simulate(chip, seed=seed, sampler="statistical", window_rounds=20_000, **options).summary()
        for seed in seeds
    ]
    tuned, frozen = np.mean(
        [[own["excess"], own["zeta_frozen"] / own["zeta_floor"] - 1] for own in runs], axis=0
    )
    return tuned, frozen, {kind for own in runs for kind in own["alarms"]}
