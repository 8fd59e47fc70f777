"""How the hidden optima move."""

import numpy as np

from adept_actors._state import State, Stateful
from adept_actors.errors import TopologyError
from adept_actors.messages import Floats
from adept_actors.optimizers._sizing import emulated_seconds
from adept_actors.simulation._device import Device
from adept_actors.simulation._random import stream
from adept_actors.topology._model import Topology, select
from adept_actors.topology._schema import DriftTable, SimulationTable

_USUAL_PERIOD_ROUNDS = 48_000_000  # the length of the paper's Figure 4


class Sine(Stateful):
    def __init__(self, amplitude: Floats, period: Floats, seed: int, owner: str) -> None:
        self._amplitude = amplitude * stream(seed, f"{owner} signs").choice([-1, 1], len(amplitude))
        self._period = period

    def advance(self, window: int, start: float, seconds: float) -> Floats:
        """The offsets during a window. Windows come in order."""
        return np.asarray(self._amplitude * np.sin(2 * np.pi * (start + seconds / 2) / self._period))


_KINDS = {"sine": Sine}


class Optima:
    """Every parameter's true optimum, window by window."""

    def __init__(
        self, topology: Topology, device: Device, table: SimulationTable, kind: str | None, seed: int
    ) -> None:
        """`kind` picks the file's drifts of that kind, or a usual one if it has none; None takes them all."""
        self._low, self._high = np.array([parameter.bounds for parameter in topology.parameters]).T
        tuned = np.array([p.tune and p.checks != () for p in topology.parameters])
        signs = stream(seed, "detune").choice([-1, 1], len(tuned))
        self.start = device.optimum + table.detune * device.scales * signs * tuned
        entries = [entry for entry in table.drift if kind in (None, entry.kind)]
        entries = entries or [DriftTable.model_validate({"kind": kind or "sine"})]
        self.kinds = sorted({entry.kind for entry in entries})
        size, period = _usual_drift(topology, device, tuned)
        self._parts = []
        for number, entry in enumerate(entries):
            if entry.kind == "none":
                continue
            place = f"{topology._origin}: simulation.drift number {number + 1}"
            names = [entry.parameters] if entry.parameters else []
            chosen = np.array(
                select(topology._index, names, place, TopologyError) or np.flatnonzero(tuned), int
            )
            owner = f"drift {number}"
            rng = stream(seed, owner)
            amplitudes = rng.uniform(*(entry.amplitude or (0.5, 1.5)), len(chosen))
            periods = rng.uniform(*(entry.period_s or (0.85 * period, 1.2 * period)), len(chosen))
            if not entry.amplitude:
                amplitudes *= size[chosen]
            self._parts.append((chosen, _KINDS[entry.kind](amplitudes, periods, seed, owner)))

    def advance(self, window: int, start: float, seconds: float) -> Floats:
        optimum: Floats = self.start.copy()
        for chosen, part in self._parts:
            optimum[chosen] += part.advance(window, start, seconds)
        return optimum

    def state(self) -> State:
        return {"parts": [part.state() for _, part in self._parts]}

    def restore(self, state: State) -> None:
        for (_, part), saved in zip(self._parts, state["parts"], strict=True):
            part.restore(saved)


def _usual_drift(topology: Topology, device: Device, tuned: np.ndarray) -> tuple[Floats, float]:
    """Amplitudes that about double ζ if left alone, however many parameters share a check; and a period."""
    seen = (device.curvatures() > 0).astype(float)
    sharing = seen @ tuned.astype(float)
    crowd = np.maximum((seen.T @ sharing) / np.maximum(seen.sum(axis=0), 1), 1)
    rounds = _USUAL_PERIOD_ROUNDS * max(1.0, float(sharing.max()) / 15)
    return device.scales * np.sqrt(20 / crowd), emulated_seconds(rounds, topology.cycle_time_ns)
