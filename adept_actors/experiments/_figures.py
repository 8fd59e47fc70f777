"""The paper's experiments, rerun through the real actors on the simulated chip.

Tolerances are constants of this file, and do not depend on any run. A *fitted* row is an input: the
simulated chip was set up to match it, so it shows nothing. The other rows are outcomes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
import trio

from adept_actors.api import open_controller
from adept_actors.experiments._trace import simulating, trace
from adept_actors.messages import Floats
from adept_actors.optimizers import (
    correction_error,
    emulated_seconds,
    experiment_seconds,
    probe_size,
    rounds_per_window,
    update_rate_hz,
)
from adept_actors.simulation import ComputerCore, World, produce
from adept_actors.topology import LoadedTopology, load_topology

STILL = World(drift="none")
FIGURE_2_FLOOR = 0.17  # fitted: the other gates were worse than in Figure 3, by an amount not given
FIGURE_4_WINDOWS = 1000
MEASUREMENT_QUBITS = (1, 3, 5, 7)
FIGURE_2_CASES = {
    "measurement qubits": ([f"q{q}.H.*" for q in MEASUREMENT_QUBITS], 0.202, 0.179, 50),
    "two CZs": (["q1-q2.amplitude", "q1-q2.meas*", "q5-q6.amplitude", "q5-q6.meas*"], 0.350, 0.172, 80),
}


@dataclass(frozen=True)
class Row:
    quantity: str
    paper: float
    simulated: float
    low: float
    high: float
    fitted: bool = False

    @property
    def holds(self) -> bool:
        return bool(self.low <= self.simulated <= self.high)


@dataclass(frozen=True)
class Result:
    rows: list[Row]
    data: dict[str, Any]
    """What the picture needs."""


def _near(quantity: str, paper: float, simulated: float, tolerance: float, *, fitted: bool = False) -> Row:
    return Row(quantity, paper, float(simulated), paper - tolerance, paper + tolerance, fitted)


def sweep(topology: LoadedTopology, name: str, values: Floats, rounds: int, seed: int) -> Floats:
    """Values by checks: ζ with one parameter set by hand, and nothing tuned."""
    topology = topology.tuning([])
    computer = ComputerCore(topology, STILL, seed)
    zetas: list[Floats] = []

    async def run() -> None:
        async with open_controller(topology, window_rounds=rounds) as controller:
            for value in values:
                await controller.set_value(name, value)
                await produce(
                    controller, computer, len(zetas) + 1, lambda _, s: zetas.append(s.counts / s.samples)
                )

    trio.run(run)
    return np.array(zetas)


def figure_1(seed: int) -> Result:
    chip = load_topology("chain9")
    angles = np.linspace(-40, 40, 21)
    cases = {"i": ("q0.X.amplitude", [0]), "ii": ("q2.X.amplitude", [0, 1]), "iii": ("q3.H.amplitude", [1])}
    rows, curves = [], {}
    for number, (case, (name, neighbours)) in enumerate(cases.items()):
        zeta = sweep(chip, name, angles, 48_000, 3 * seed + number)
        curves[f"{case}: {name}"] = zeta
        rise = zeta[[0, -1]].mean(axis=0) - zeta[9:12].mean(axis=0)
        others = np.delete(rise, neighbours)
        rows.append(
            _near(f"{case}: neighbouring checks that rise", len(neighbours), sum(rise[neighbours] > 0.05), 0)
        )
        # One rise has a standard error of 0.0015.
        rows.append(_near(f"{case}: largest change of another check's ζ", 0, np.abs(others).max(), 0.007))
    return Result(rows, {"angles": angles, "curves": curves, "checks": chip.checks})


def figure_2_start(globs: list[str], zeta: float) -> tuple[LoadedTopology, World]:
    """The chip with these parameters equally many scales off, such that the mean ζ is `zeta`."""
    chip = simulating(load_topology("chain9"), floor=FIGURE_2_FLOOR).tuning(globs)
    device = ComputerCore(chip, STILL, 0).device
    off = device.scales * [parameter.tune for parameter in chip.parameters]
    detune = scipy.optimize.brentq(
        lambda k: device.experiment.zeta(device.strengths(k * off)).mean() - zeta, 0, 20
    )
    return chip, World(drift="none", detune=detune)


def figure_2(seed: int) -> Result:
    rows = []
    runs = {}
    for case, (globs, start, end, steps) in FIGURE_2_CASES.items():
        chip, world = figure_2_start(globs, start)
        run = runs[case] = trace(
            chip, "nelder-mead", windows=steps, window_rounds=36_000, seed=seed, world=world
        )
        rows.append(_near(f"{case}: ζ at the start", start, run.zeta[0].mean(), 0.007, fitted=True))
        rows.append(_near(f"{case}: ζ in the last 5 of {steps} steps", end, run.zeta[-5:].mean(), 0.015))
    floor = run.mean(run.floor)
    rows.append(
        _near("floor, not given: set just below the final ζ", FIGURE_2_FLOOR, floor, 0.001, fitted=True)
    )
    return Result(
        rows,
        {
            "runs": runs,
            "checks": chip.checks,
            "paper": {case: each[1:3] for case, each in FIGURE_2_CASES.items()},
        },
    )


def figure_3(seed: int) -> Result:
    # The paper's drift reaches 4 MHz in 20 steps, so 10 MHz sin(2π step / 305).
    steps, qubit, check = 305, "q7.frequency", 3
    period = emulated_seconds(steps * 96_000, 878)
    chip = simulating(
        load_topology("chain9"),
        drift=[{"kind": "sine", "parameters": qubit, "amplitude": 10, "period_s": period}],
    )
    names = [f"q{q}.frequency" for q in MEASUREMENT_QUBITS]
    alone = trace(chip.tuning([]), "parabolic", windows=steps, window_rounds=96_000, seed=seed)
    # A step is one update: the windows at +Δx and -Δx.
    tracked = trace(chip.tuning(names), "parabolic", windows=2 * steps, seed=seed)
    at_0, at_4, at_8 = sweep(chip, qubit, np.array([0.0, 4.0, 8.0]), 96_000, seed)[:, check]
    columns = [chip.index[name] for name in names]
    rows = [
        _near("ζ with no drift", 0.11, at_0, 0.008, fitted=True),
        _near("left alone: ζ at 4 MHz", 0.26, at_4, 0.01, fitted=True),
        Row("left alone: ζ at 8 MHz is past", 0.4, at_8, 0.4, 0.5),
        _near("tracked: mean ζ", 0.12, tracked.zeta[:, check].mean(), 0.007),
        _near(
            "tracked: rms correction of the other qubits (MHz)",
            0,
            _rms(tracked.estimates[:, columns[:3]]),
            0.2,
        ),
    ]
    paper = {"alone": [rows[0].paper, rows[1].paper], "tracked": rows[3].paper}
    return Result(
        rows, {"alone": alone, "tracked": tracked, "columns": columns, "chip": chip, "paper": paper}
    )


def figure_4(seed: int) -> Result:
    chip = load_topology("chain9")
    run = trace(chip, "parabolic", windows=FIGURE_4_WINDOWS, seed=seed, world=World(drift="sine"))
    columns = chip.select(["*.frequency"])
    blocks = run.zeta[:990].reshape(-1, 30, len(chip.checks)).mean(axis=1)
    rows = [
        _near("floor of ζ", 0.11, run.mean(run.floor), 0.002, fitted=True),
        _near("device time (s)", 42, emulated_seconds(len(run.zeta) * 48_000, 878), 0.5, fitted=True),
        _near("patterns", 3, len(chip.patterns), 0),
        _near("excess, against the F = 0.1 of the probes", 0.1, run.excess(), 0.04),
        Row("every ζ is held: highest 30-window mean, against Figure 3's", 0.12, blocks.max(), 0.1, 0.15),
    ]
    return Result(
        rows, {"run": run, "columns": columns, "chip": chip, "paper": rows[0].paper * (1 + rows[3].paper)}
    )


def supplement(seed: int) -> Result:
    chip = simulating(load_topology("chain9"), floor=0.15).tuning(
        [f"q{q}.frequency" for q in MEASUREMENT_QUBITS]
    )
    device = ComputerCore(chip, STILL, seed).device
    columns = [index for index, parameter in enumerate(chip.parameters) if parameter.tune]
    curvatures = device.curvatures()[:, columns].diagonal() * (1 - 2 * device.floor)
    chip = chip.changed({index: {"curvature": a} for index, a in zip(columns, curvatures)})
    run = trace(chip, "parabolic", windows=600, seed=seed, world=STILL, options={"zeta0": 0.15})
    samples, curvature = run.samples.mean(), float(curvatures.mean())
    probe = probe_size(0.15, 0.1, curvature)
    formula = correction_error(0.15 * 1.1, samples, curvature, probe)
    errors = run.estimates[1::2, columns].ravel()
    amplitudes, excess = _follow_fast_drift(seed)
    # "Followed" here means that the drift costs no more than the probes do.
    followed = float(np.interp(0.2, np.maximum.accumulate(excess), amplitudes))
    rows = [
        # One error often makes two events on a check, so real counts scatter more than binomial ones.
        _near("scatter of δx, against its formula (MHz)", formula, _rms(errors), 0.25 * formula),
        _near("N by the formula, for P = 1/25", 50_000, rounds_per_window(0.15, 0.1, 1 / 25), 5_000),
        Row("N by the measured scatter", 50_000, samples * (25 * _rms(errors) / probe) ** 2, 35_000, 75_000),
        _near("update rate (Hz)", 3.8, update_rate_hz(878, 48_000, len(chip.patterns)), 0.2),
        _near("36 rounds, emulated (µs)", 31.6, 1e6 * emulated_seconds(36, 878), 0.05),
        _near("36 rounds in 3 experiments (µs)", 785, 1e6 * experiment_seconds(36, 878, 3), 0.5),
        Row(
            "a 0.3 Hz drift is followed: largest amplitude (MHz) is above",
            0,
            followed,
            0.5,
            amplitudes[-1] - 0.01,
        ),
    ]
    return Result(rows, {"errors": errors, "formula": formula, "amplitudes": amplitudes, "excess": excess})


def _follow_fast_drift(seed: int) -> tuple[list[float], list[float]]:
    amplitudes = [0.25, 0.75, 1.25, 1.75, 2.5, 3.5, 5.0]
    chip = load_topology("chain9")
    drifts = ([{"kind": "sine", "amplitude": amplitude, "period_s": 1 / 0.3}] for amplitude in amplitudes)
    runs = (trace(simulating(chip, drift=drift), "parabolic", windows=320, seed=seed) for drift in drifts)
    return amplitudes, [run.excess(start=80) for run in runs]


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(np.square(values)))


FIGURES: dict[str, Callable[[int], Result]] = {
    "1": figure_1,
    "2": figure_2,
    "3": figure_3,
    "4": figure_4,
    "supplement": supplement,
}
