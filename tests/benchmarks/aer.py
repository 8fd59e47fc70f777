"""The Qiskit tutorial at its full length, on qiskit-aer."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from adept_actors import load_topology, measurements_from_qiskit, open_blocking_controller
from tests.support import adept_process
from tests.test_docs import BLOCK, DOCS, TEXTS, save_if_file


def excess(values, best):
    """Exact in the bulk: each of a check's two data qubits flips it once, and its readout twice."""

    def zeta(own):
        echoes = 0.96 * np.cos(np.pi * (own[:3] / best[:3] - 1))
        readouts = 1 - 2 * (0.03 + 0.02 * (own[3:] - best[3:]) ** 2)
        return np.mean(1 - echoes[:2] * echoes[1:] * readouts**2) / 2

    return zeta(values) / zeta(best) - 1


def main():
    blocks, page = list(BLOCK.finditer(TEXTS[DOCS / "tutorials" / "qiskit.md"])), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(blocks[0][3], page)
        with adept_process("init", "echo.qasm", cwd=folder) as init:
            init.wait()
        for block in blocks:
            save_if_file(block, Path(folder))
        exec(Path("aer_chip.py").read_text(), page)
        chip = load_topology("echo.toml")
    best = np.array([page["BEST"][qubit] for qubit in (0, 2, 4, 1, 3)])
    for seed in (401, 402, 403):
        with open_blocking_controller(chip, window_rounds=12_000, seed=seed) as controller:
            left, ran = [], []
            for _ in range(200):
                left.append(excess(controller.safe_values(), best))
                setting = controller.next_setting()
                result = page["run"](page["circuit"], setting.values, setting.rounds // 6)
                controller.submit(setting.id, measurements=measurements_from_qiskit(result, page["circuit"]))
                ran.append(excess(setting.values, best))
        print(
            f"at the estimates: {left[0]:.1%}, then {left[50]:.1%} after 50 windows and {left[-1]:.1%} at the end;",
            f"with probes, {np.mean(ran[:50]):.1%} in the first 50 and {np.mean(ran[-50:]):.1%} in the last",
            flush=True,
        )
