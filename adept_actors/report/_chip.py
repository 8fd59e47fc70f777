"""Drawings of the chip."""

import math
from typing import Any

import numpy as np
import scipy.sparse.csgraph
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from adept_actors._text import printable
from adept_actors.circuits import Sparse
from adept_actors.messages import Floats
from adept_actors.report._canvas import literal, new_figure
from adept_actors.topology import LoadedTopology

_MOST_PATTERNS = 24
_MOST_LAID_OUT = 1500
_MOST_NAMED = 100  # qubits or checks; on a larger chip the names would cover the drawing


class Layout:
    """Places for qubits and checks: the circuit's coordinates if they are usable, else from its couplings."""

    def __init__(self, topology: LoadedTopology) -> None:
        code = topology.codes
        if code is None:
            self.qubits: dict[int, Floats] = {}
            self.couplings: list[tuple[int, ...]] = []
            links = [(f[0], other) for f in topology.footprints for other in f[1:]]
            self.checks = _from_links(len(topology.checks), links)
        else:
            sites, used = code.program.sites, code.program.qubits
            self.couplings = [pair for site in sites for pair in zip(site.qubits, site.qubits[1:])]
            given = {
                q: at
                for each in code.each[::-1]
                for q, at in each.circuit.get_final_qubit_coordinates().items()
            }
            coordinates = [[*given.get(qubit, ()), 0, 0][:2] for qubit in used]
            places = np.array(coordinates, dtype=float).reshape(-1, 2)
            if len(np.unique(places, axis=0)) < len(used):
                row = {qubit: number for number, qubit in enumerate(used)}
                places = _from_links(len(used), [(row[a], row[b]) for a, b in self.couplings])
            self.qubits = dict(zip(used, places))
            read = [[q for site in each for q in sites[site].qubits] for each in code.check_sites]
            self.checks = np.array([self._middle(qubits) for qubits in read])
        self.parameters = np.array(
            [
                self._middle(p.qubits)
                if self.qubits.keys() & p.qubits
                else self.checks[list(f) or [0]].mean(axis=0)
                for p, f in zip(topology.parameters, topology.footprints)
            ]
        )

    def draw(self, axis: Any, inches: float) -> float:
        """Draws the bare chip, and returns a marker area that suits it."""
        places = np.array([*self.qubits.values(), *self.checks])
        count = max(len(self.qubits), len(self.checks))
        across = count if not np.ptp(places, axis=0).all() else 1.5 * math.sqrt(count)
        area = min(150.0, (40 * inches / across) ** 2)
        lines = [[self.qubits[qubit] for qubit in pair] for pair in self.couplings]
        axis.add_collection(LineCollection(lines, colors="#dddddd", linewidths=0.7, zorder=0))
        axis.scatter(*places.T, s=area / 4, color="#bbbbbb", linewidths=0)
        axis.set_aspect("equal", adjustable="datalim")
        axis.margins(0.08)
        axis.invert_yaxis()  # as in stim's diagrams, and on the page
        axis.set_axis_off()
        return area

    def _middle(self, qubits: Any) -> Floats:
        return np.asarray(
            np.mean([self.qubits[q] for q in qubits if q in self.qubits] or [np.zeros(2)], axis=0)
        )


def _from_links(count: int, links: list[tuple[int, int]]) -> Floats:
    """Classical scaling of graph distances; a plain grid where that is too slow or has nothing to go on."""
    side = math.ceil(math.sqrt(count))
    grid = np.column_stack(np.divmod(np.arange(count), max(side, 1))[::-1]).astype(float)
    if not links or count > _MOST_LAID_OUT:
        return grid
    # Older SciPy takes only 32-bit indices here.
    graph = Sparse((np.ones(len(links)), tuple(np.array(links, np.int32).T)), shape=(count, count))
    distance = scipy.sparse.csgraph.shortest_path(graph, directed=False, unweighted=True)
    squared = np.where(np.isfinite(distance), distance, distance[np.isfinite(distance)].max() + 1) ** 2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
    sizes, axes = np.linalg.eigh(-centred / 2)
    places = axes[:, :-3:-1] * np.sqrt(np.maximum(sizes[:-3:-1], 0))
    return np.asarray(places.round(4) + (0 if sizes[-2] < 1e-6 else 0.3 * grid / side))


def draw_patterns(topology: LoadedTopology) -> Figure:
    layout, patterns = Layout(topology), topology.patterns[:_MOST_PATTERNS]
    columns = max(1, min(len(patterns), 5 if len(patterns) in (5, 9, 10, 13, 14, 15) else 4))
    rows = max(1, math.ceil(len(patterns) / columns))
    first = (
        f", the first {len(patterns)} of {len(topology.patterns)}"
        if topology.patterns[_MOST_PATTERNS:]
        else ""
    )
    title = (
        f"{topology.name}: patterns{first}\nA grouping has one colour: dots are parameters, squares checks"
    )
    height = 3.2 if np.ptp(layout.checks[:, 1]) else 1.4  # a chain is flat
    figure, axes = new_figure(title, rows, columns, (max(3.2 * columns, 7), height * rows + 0.6))
    palette = colormaps["tab10"]
    for axis in axes:
        axis.set_axis_off()
    for number, (axis, pattern) in enumerate(zip(axes, patterns), start=1):
        area = layout.draw(axis, 3.0)
        dots = [(layout.parameters[p], palette(n % 10)) for n, g in enumerate(pattern) for p in g.parameters]
        squares = [(layout.checks[c], palette(n % 10)) for n, g in enumerate(pattern) for c in g.checks]
        spokes = [[layout.parameters[g.parameters[0]], layout.checks[c]] for g in pattern for c in g.checks]
        colours = [colour for _, colour in squares]
        axis.add_collection(LineCollection(spokes, colors=colours, linewidths=1.2))
        axis.scatter(*np.array([at for at, _ in squares]).T, s=area, marker="s", c="none", edgecolors=colours)
        axis.scatter(*np.array([at for at, _ in dots]).T, s=area / 2, c=[c for _, c in dots], linewidths=0)
        axis.set_title(f"pattern {number}", fontsize="medium")
        if max(len(layout.qubits), len(layout.checks)) <= _MOST_NAMED:
            _write_names(axis, topology, layout, math.sqrt(area))
    return figure


def _write_names(axis: Any, topology: LoadedTopology, layout: Layout, marker_size: float) -> None:
    """Those of qubits below their places, and those of checks above."""
    qubits = {topology.qubit_names.name(qubit): at for qubit, at in layout.qubits.items()}
    style = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "center",
        "size": min(8, 0.55 * marker_size),
    }
    for side, places in (-1, qubits), (1, dict(zip(topology.checks, layout.checks))):
        for name, at in places.items():
            label = axis.annotate(literal(printable(name)), at, (0, 0.95 * side * marker_size), **style)
            label.set_in_layout(False)  # measuring each of them would take longer than the drawing
