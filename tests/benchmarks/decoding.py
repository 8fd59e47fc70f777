"""What decoding costs a controller that is fed raw events as fast as it takes them."""

import time

import stim

from adept_actors import load_topology, open_blocking_controller

ROUNDS, SHOTS, NOISE, WINDOWS = 10, 4800, 0.003, 250


def milliseconds_per_window(circuit, *, decoded, reference_every):
    """Of processor time, over all threads."""
    sampler = circuit.compile_detector_sampler(seed=0)
    samples = [sampler.sample(SHOTS, separate_observables=True, bit_packed=True) for _ in range(50)]
    with open_blocking_controller(load_topology(circuit), reference_every=reference_every) as controller:
        for window in range(-20, WINDOWS):
            if window == 0:
                began = time.process_time()
            events, flips = samples[window % len(samples)]
            controller.submit(
                controller.next_setting().id, events=events, observables=flips if decoded else None
            )
        return 1000 * (time.process_time() - began) / WINDOWS


def main():
    places = (
        "after_clifford_depolarization",
        "before_measure_flip_probability",
        "after_reset_flip_probability",
    )
    for code in ("repetition_code:memory", "surface_code:rotated_memory_z"):
        circuit = stim.Circuit.generated(code, distance=5, rounds=ROUNDS, **dict.fromkeys(places, NOISE))
        for every in (None, 10):
            plain, decoded = (
                min(milliseconds_per_window(circuit, decoded=own, reference_every=every) for _ in range(2))
                for own in (False, True)
            )
            print(f"{code}, reference_every={every}: {plain:.2f} ms, and {decoded:.2f} ms with observables")
