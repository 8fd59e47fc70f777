"""Simulators that we did not write, and a background of real events."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from adept_actors import load_topology, measurements_from_qiskit, open_blocking_controller
from tests import background, coherent, leaky
from tests.benchmarks.commands import adept
from tests.benchmarks.tuning import by_kind
from tests.test_docs import BLOCK, DOCS, TEXTS, save_if_file


def _in_percent(tuned, untuned, *_):
    return {"excess": 100 * tuned, "untuned": 100 * untuned}


def leakage(raw, seed):
    return _in_percent(*leaky.run(2000, seed, raw=raw))


def coherent_errors(raw, seed):
    return _in_percent(*coherent.run(1200, seed, raw=raw))


def real_background(rounds, seed):
    tuned, untuned, _ = background.run(rounds, 2000, seed)
    return {"share of the drift that is left": 100 * tuned / untuned}


def false_alarms(rounds, seed):
    """Half of the seeds have no drift, so that tuning has nothing to gain, and harm is nearest."""
    return by_kind(background.run(rounds, 10_000, seed, swing=seed % 2).alarms)


def qiskit_tutorial(seed):
    """At its full length, with the tutorial's own code for the chip."""
    blocks, page = list(BLOCK.finditer(TEXTS[DOCS / "tutorials" / "qiskit.md"])), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(blocks[0][3], page)
        adept("init", "echo.qasm", cwd=folder)
        for block in blocks:
            save_if_file(block, Path(folder))
        exec(Path("aer_chip.py").read_text(), page)
        chip = load_topology("echo.toml")
    page["rng"] = np.random.default_rng(seed)
    best, ran = np.array([page["BEST"][qubit] for qubit in (0, 2, 4, 1, 3)]), []
    with open_blocking_controller(chip, window_rounds=12_000, seed=seed) as controller:
        untuned = _echo_zeta(controller.safe_values(), best)
        for _ in range(200):
            setting = controller.next_setting()
            result = page["run"](page["circuit"], setting.values, setting.rounds // 6)
            controller.submit(setting.id, measurements=measurements_from_qiskit(result, page["circuit"]))
            ran.append(_echo_zeta(setting.values, best))
    floor = _echo_zeta(best, best)
    return _in_percent(np.mean(ran[40:]) / floor - 1, untuned / floor - 1)


def _echo_zeta(values, best):
    """Exact in the bulk: each of a check's two data qubits flips it once, and its readout twice."""
    echoes = 0.96 * np.cos(np.pi * (values[:3] / best[:3] - 1))
    readouts = 1 - 2 * (0.03 + 0.02 * (values[3:] - best[3:]) ** 2)
    return np.mean(1 - echoes[:2] * echoes[1:] * readouts**2) / 2
