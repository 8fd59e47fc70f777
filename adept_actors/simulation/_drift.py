"""How the hidden optima move."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.special

from adept_actors._state import Stateful
from adept_actors.errors import TopologyError
from adept_actors.messages import Floats, Ints
from adept_actors.optimizers import emulated_seconds
from adept_actors.simulation._device import Device
from adept_actors.simulation._motions import MOTIONS, Measured, Motion
from adept_actors.simulation._random import stream
from adept_actors.simulation._span import Span
from adept_actors.simulation._trace_file import read_trace
from adept_actors.simulation._trace_units import offsets_of
from adept_actors.topology import DriftTable, LoadedTopology, SimulationTable, select

_USUAL_PERIOD_ROUNDS = 48_000_000  # the length of the paper's Figure 4
_SPREAD = (0.5, 1.5)  # of the parameters' sizes, about their mean
_NORMAL = scipy.special.ndtri((np.arange(32) + 0.5) / 32)  # equally likely values
_MOST_SCALES = 1e4


@dataclass(init=False, eq=False)
class Optima(Stateful):
    """Every parameter's true optimum, window by window."""

    _motions: list[Motion | Measured]

    def __init__(
        self,
        topology: LoadedTopology,
        device: Device,
        table: SimulationTable,
        kind: str | None,
        seed: int,
    ) -> None:
        """`kind` picks the file's drifts of that kind, or a usual one if it has none; None takes them all."""
        self._low, self._high = np.array([parameter.bounds for parameter in topology.parameters]).T
        tuned = np.array([p.tune and p.checks != () for p in topology.parameters]) & ~device.dead
        signs = stream(seed, "detune").choice([-1, 1], len(tuned))
        self.start = device.optimum + table.detune * device.scales * signs * tuned
        if table.start_excess and tuned.any():
            offsets = stream(seed, "start").uniform(*_SPREAD, len(tuned)) * device.scales * signs * tuned
            place = f"{topology.origin}: [simulation] start_excess"
            size = _size_for(table.start_excess, device, tuned, device.angles.gains @ -offsets, place)
            self.start = device.optimum + size * offsets
        entries = [entry for entry in table.drift if kind in (None, entry.kind)]
        entries = entries or [DriftTable.model_validate({"kind": kind or "sine"})]
        self.kinds = sorted({entry.kind for entry in entries})
        usual_size, period = _usual_drift(topology, device, tuned)
        self._parts: list[tuple[Ints | slice, Motion | Measured]] = []
        self._wandering = np.zeros(len(tuned), dtype=bool)
        for number, entry in enumerate(entries):
            place = f"{topology.origin}: simulation.drift number {number + 1}"
            if (entry.kind == "trace") != bool(entry.file):
                raise TopologyError(f'{place}: kind = "trace" and "file" go together.')
            if entry.file:
                for column in read_trace(topology.files[entry.file], entry.file):
                    alike: dict[bytes, list[int]] = {}
                    for index, offsets in offsets_of(column, topology, entry.file, lenient=entry.offsets):
                        alike.setdefault(offsets.tobytes(), []).append(index)
                    self._parts += [
                        (np.array(value), Measured(column.seconds, np.frombuffer(data)))
                        for data, value in alike.items()
                    ]
            elif entry.kind != "none":
                names = [entry.parameters] if entry.parameters else []
                chosen = np.array(
                    select(topology.index, names, place, TopologyError) or np.flatnonzero(tuned), int
                )
                motion, owner = MOTIONS[entry.kind], f"drift {number}"
                rng, usual = stream(seed, owner), motion.USUAL_PERIOD * period
                amplitudes = rng.uniform(*(entry.amplitude or _SPREAD), len(chosen))
                periods = rng.uniform(*(entry.period_s or (0.85 * usual, 1.2 * usual)), len(chosen))
                weights = np.ones(len(tuned))
                for glob, weight in entry.weights.items():
                    weights[select(topology.index, [glob], place, TopologyError)] = weight
                amplitudes *= weights[chosen]
                if entry.excess and len(chosen):
                    amplitudes = _amplitudes_for(entry, device, chosen, amplitudes, place)
                elif not entry.amplitude:
                    amplitudes *= motion.USUAL_AMPLITUDE * usual_size[chosen]
                if len(chosen):
                    # A slice is quicker.
                    places = slice(None) if np.array_equal(chosen, np.arange(len(tuned))) else chosen
                    self._parts.append((places, motion(amplitudes, periods, entry.shared, seed, owner)))
                    self._wandering[chosen] |= motion.UNBOUNDED
        self._wandering &= (self._low < self._high) & [not p.periodic for p in topology.parameters]
        self._motions = [motion for _, motion in self._parts]
        self.trace_s = max(
            (each.length_s for each in self._motions if isinstance(each, Measured)), default=0.0
        )

    def advance(self, window: int, span: Span, in_traces: Span) -> Floats:
        optimum: Floats = self.start.copy()
        for chosen, part in self._parts:
            optimum[chosen] += part.advance(window, in_traces if isinstance(part, Measured) else span)
        outside = self._wandering & ((optimum < self._low) | (optimum > self._high))
        if outside.any():
            # Reflected, or a run of days would end with every optimum out of reach.
            low, width = self._low[outside], (self._high - self._low)[outside]
            optimum[outside] = low + width - np.abs((optimum[outside] - low) % (2 * width) - width)
        return optimum


def _amplitudes_for(entry: DriftTable, device: Device, chosen: Ints, relative: Floats, place: str) -> Floats:
    """Those that cause the entry's `excess`, in the ratios of `relative` true scales. Offsets are taken as normal."""
    assert entry.excess
    moving, amplitudes = np.zeros(len(device.scales), dtype=bool), np.zeros(len(device.scales))
    moving[chosen], amplitudes[chosen] = True, relative * device.scales[chosen]
    gains = device.angles.gains
    variance = (1 - entry.shared) * (gains.power(2) @ amplitudes**2) + entry.shared * (
        gains @ amplitudes
    ) ** 2
    angles = np.outer(_NORMAL / _NORMAL.std(), np.sqrt(MOTIONS[entry.kind].MEAN_SQUARE * variance))
    return np.asarray(
        amplitudes[chosen] * _size_for(entry.excess, device, moving, angles, f"{place}: excess")
    )


def _size_for(excess: float, device: Device, moving: np.ndarray, angles: Floats, place: str) -> float:
    """The factor on the terms' angles that causes this excess, over the checks that see the `moving` parameters.

    `angles` may have several rows, which are equally likely.
    """
    weights = device.samples * (device.curvatures() @ moving > 0)

    def surplus(size: float) -> float:
        squares = device.angles.squares_of(size * np.atleast_2d(angles)).mean(axis=0)
        zeta = device.zeta(device.base + device.effects @ squares)
        return float(weights @ (zeta - (1 + excess) * device.floor))

    if not surplus(0) < 0 < surplus(_MOST_SCALES):
        raise TopologyError(f"{place} = {excess} is more than these parameters can cause, however far off.")
    return float(scipy.optimize.brentq(surplus, 0, _MOST_SCALES))


def _usual_drift(topology: LoadedTopology, device: Device, tuned: np.ndarray) -> tuple[Floats, float]:
    """Amplitudes that about double ζ if left alone, however many parameters share a check; and a period."""
    seen = (device.curvatures() > 0).astype(float)
    sharing = seen @ tuned.astype(float)
    crowd = np.maximum((seen.T @ sharing) / np.maximum(seen.sum(axis=0), 1), 1)
    rounds = _USUAL_PERIOD_ROUNDS * max(1.0, float(sharing.max()) / 15)
    return device.scales * np.sqrt(20 / crowd), emulated_seconds(rounds, topology.cycle_time_ns)
