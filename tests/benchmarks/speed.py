"""Speed and memory. Each of these runs alone, in a new process."""

import dataclasses
import json
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import scipy.sparse
import stim
import trio

from adept_actors import SimulatedComputer, connect, load_topology, open_controller, simulate
from tests.benchmarks.commands import ENVIRONMENT, PROGRAM, printed

CYCLE_S = 878e-9


def seconds(action, repeats=1):
    """The least of so many times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def window(name, batch, windows, seed):
    """A long run less a short one, so that starting does not count."""
    run = partial(simulate, name, sampler="statistical", batch=batch, seed=seed)
    short, long = (seconds(partial(run, windows=count), 2) for count in (40, 40 + windows))
    return {"ms a window": 1e3 * (long - short) / windows}


def closed_loop(seed):
    """A plain loop builds the circuit with its present error rates, samples it and averages. The two take turns."""
    # These are private, since no public call gives the circuit that the simulated computer runs.
    from adept_actors.simulation import ComputerCore, World, produce
    from adept_actors.simulation._samplers import probabilities

    chip, times = load_topology("surface", distance=11), []
    computer = ComputerCore(chip, World(), seed)
    experiment, strengths = (
        computer.device.experiment,
        computer.device.strengths(np.full(len(chip.parameters), 0.2)),
    )
    template, chances = experiment.template(), probabilities(experiment, strengths)

    def plain():
        stim.Circuit(template.fill(chances)).compile_detector_sampler().sample(6000).mean(0)

    async def run():
        async with open_controller(chip) as controller:
            for _ in range(25):
                start = time.perf_counter()
                await produce(controller, computer, computer.windows + 20, lambda *_: None)
                times.append([(time.perf_counter() - start) / 20, seconds(plain)])

    trio.run(run)
    ours, theirs = np.mean(times, axis=0)
    return {"time, over a plain loop's": ours / theirs}


def _side_by_side(one, copies):
    """Planning one code of that size would take far longer than the measurement."""
    parameters = tuple(
        dataclasses.replace(p, name=f"{n}.{p.name}", checks=tuple(f"{n}.{c}" for c in p.checks), qubits=())
        for n in range(copies)
        for p in one.parameters
    )
    checks = tuple(f"{n}.{check}" for n in range(copies) for check in one.checks)
    return type(one)(name="tiled", cycle_time_ns=878, checks=checks, parameters=parameters)


async def _controller_alone(chip, batch, batches, rounds, step, seed):
    """The share of real time that its calls take in the second half, and the process's size at the end."""
    rng, optima, times = np.random.default_rng(seed), np.zeros(len(chip.parameters)), []
    places = np.array([(check, n) for n, footprint in enumerate(chip.footprints) for check in footprint]).T
    bends = scipy.sparse.csr_array((np.full(places.shape[1], 0.006), tuple(places)))
    async with open_controller(chip, window_rounds=rounds) as controller:
        for _ in range(batches):
            start = time.perf_counter()
            settings = await controller.next_settings(batch)
            times.append(time.perf_counter() - start)
            for setting in settings:
                optima += step * rng.standard_normal(len(optima))
                zeta = (1 - 0.9 * np.exp(-2 * (bends @ (setting.values - optima) ** 2))) / 2
                counts, start = rng.binomial(rounds, zeta), time.perf_counter()
                await controller.submit(setting.id, counts=counts, rounds=rounds)
                times[-1] += time.perf_counter() - start
        return np.mean(times[batches // 2 :]) / (batch * rounds * CYCLE_S), psutil.Process().memory_info().rss


def many_qubits(seed):
    one, copies, qubits = load_topology("surface", distance=23), 15, 15 * (2 * 23**2 - 1)
    before = psutil.Process().memory_info().rss
    share, after = trio.run(_controller_alone, _side_by_side(one, copies), 1, 512, 48_000, 0.003, seed)
    return {
        "share of real time": share,
        "qubits that a core keeps up with": qubits / share,
        "kB a qubit": (after - before) / 1024 / qubits,
    }


def many_parameters(seed):
    knob = {"initial": 0.0, "bounds": [-20.0, 20.0], "scale": 1.0}
    knobs = [{"name": f"p{n}", "each": each, **knob} for each in ("qubit", "pair") for n in range(30)]
    one = load_topology({"format": 2, "code": {"family": "surface", "distance": 15}, "parameter": knobs})
    share, size = trio.run(_controller_alone, _side_by_side(one, 1), 40, 10, 100_000, 0.003 / 30**0.5, seed)
    return {"share of real time": share, "MB": size / 2**20}


def through_socket(seed):
    """The time inside the controller's calls, for batches of `lab`. Both get the same counts."""
    chip, times = load_topology("lab"), []
    computer = SimulatedComputer(chip, drift="walk", sampler="statistical", seed=seed)

    async def run(client):
        async with open_controller(chip) as controller:
            for _ in range(30):
                start = time.perf_counter()
                settings = await controller.next_settings(40)
                asking = time.perf_counter() - start
                results = [
                    (setting.id, *computer.run(setting.values, setting.rounds)) for setting in settings
                ]
                start = time.perf_counter()
                for number, counts, rounds in results:
                    await controller.submit(number, counts=counts, rounds=rounds)
                middle = time.perf_counter()
                client.next_settings(40)
                for number, counts, rounds in results:
                    client.submit(number, counts=counts, rounds=rounds)
                times.append([asking + middle - start, time.perf_counter() - middle])

    command = [*PROGRAM, "serve", "lab", "--listen", "127.0.0.1:0", "--json"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE) as server,
    ):
        try:
            with connect(json.loads(server.stdout.readline())["address"]) as client:
                trio.run(run, client)
        finally:
            server.kill()
    inside, outside = np.median(times, axis=0)
    return {"time, over that in one process": outside / inside}


def imported(distance, seed):
    """A surface code of as many rounds, in a chip's own gates and without detectors."""
    from qiskit import qasm2, transpile

    from tests.topology.test_qiskit_and_cirq import in_qiskit

    code = stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=distance)
    native = partial(transpile, in_qiskit(code), basis_gates=["rz", "sx", "x", "cz"], optimization_level=1)
    with tempfile.TemporaryDirectory() as folder:
        qasm2.dump(native(), file := Path(folder, "code.qasm"))
        ours, annotated = (seconds(partial(load_topology, source), 2) for source in (file, code))
    return {"time, over that of stim's own circuit": ours / annotated, "seconds": ours}


def _circuit(rounds):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=rounds, after_clifford_depolarization=0.005
    )


def _write_a_named_list(size, folder):
    count, file = 150 * size, folder / "chip.json"
    file.write_text(json.dumps([{"name": f"q{n}", "f": 0.5} for n in range(count)]))
    parameters = [
        {"name": f"q{n}", "path": [f"name=q{n}", "f"], "checks": ["a"], "scale": 1.0, "range": 9.0}
        for n in range(count)
    ]
    document = {
        "format": 2,
        "code": {"checks": ["a"]},
        "calibration": {"file": str(file)},
        "parameter": parameters,
    }
    return lambda: (chip := load_topology(document)).write_calibration(dict.fromkeys(chip.index, 0.75), file)


def _find_detectors(size, folder):
    lines = str(_circuit(100 * size)).splitlines()
    bare = stim.Circuit("\n".join(line for line in lines if "DETECTOR" not in line))
    return partial(load_topology, bare)


def _replay(size, folder):
    _circuit(10).to_file(folder / "chip.stim")
    np.save(folder / "shots.npy", _circuit(10).compile_sampler(seed=0).sample(50_000 * size))
    return partial(printed, f"replay {folder / 'chip.stim'} {folder / 'shots.npy'} --measurements")


JOBS = {"named-list": _write_a_named_list, "detectors": _find_detectors, "replay": _replay}


def growth(job, seed):
    times = []
    for size in (1, 1, 10):  # the first also imports
        with tempfile.TemporaryDirectory() as folder:
            times.append(seconds(JOBS[job](size, Path(folder))))
    return {"time for ten times the input": times[2] / times[1]}
