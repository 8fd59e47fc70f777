"""Memory circuits for the codes that a topology can name by `family`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import stim

_STEANE = ((0, 2, 4, 6), (1, 2, 5, 6), (3, 4, 5, 6))
_STEANE_LOGICAL = (0, 1, 2)

Stabilizer = Sequence[Sequence[int]]
"""The operators that are measured, whose product it is. More than one only in a subsystem code."""


class _CssCode(NamedTuple):
    places: Sequence[tuple[float, float]]
    x: Sequence[Stabilizer]
    z: Sequence[Stabilizer]
    logical_z: Sequence[int]


class Family(NamedTuple):
    distances: range
    circuit: Callable[[int, int, float], str]
    """From distance, rounds and noise."""


def _generated(task: str) -> Callable[[int, int, float], str]:
    return lambda distance, rounds, noise: str(
        stim.Circuit.generated(
            task,
            distance=distance,
            rounds=rounds,
            after_clifford_depolarization=noise,
            before_round_data_depolarization=noise,
            before_measure_flip_probability=noise,
            after_reset_flip_probability=noise,
        )
    )


def _steane(_: int) -> _CssCode:
    stabilizers = [[support] for support in _STEANE]
    places = [(0, 0), (6, 0), (3, 0), (3, 5), (1.5, 2.5), (4.5, 2.5), (3, 1.7)]
    return _CssCode(places, stabilizers, stabilizers, _STEANE_LOGICAL)


def _concatenated(_: int) -> _CssCode:
    inner = _steane(3).places
    lower = [[[7 * block + q for q in support]] for block in range(7) for support in _STEANE]
    upper = [[[7 * block + q for block in support for q in _STEANE_LOGICAL]] for support in _STEANE]
    places = [(4 * x + dx, 4 * y + dy) for x, y in inner for dx, dy in inner]
    logical = [7 * block + q for block in _STEANE_LOGICAL for q in _STEANE_LOGICAL]
    return _CssCode(places, lower + upper, lower + upper, logical)


def _grid(d: int) -> list[tuple[float, float]]:
    return [(2 * column, 2 * row) for row in range(d) for column in range(d)]


def _shor(d: int) -> _CssCode:
    # Column by column, so that a fault half way leaves an error that the Z checks see.
    x = [[[q + down for q in range(row * d, (row + 1) * d) for down in (0, d)]] for row in range(d - 1)]
    z = [[(q, q + 1)] for q in range(d * d) if q % d < d - 1]
    return _CssCode(_grid(d), x, z, range(0, d * d, d))


def _bacon_shor(d: int) -> _CssCode:
    x = [[(q, q + d) for q in range(row * d, (row + 1) * d)] for row in range(d - 1)]
    z = [[(q, q + 1) for q in range(column, d * d, d)] for column in range(d - 1)]
    return _CssCode(_grid(d), x, z, range(0, d * d, d))


def _layers(pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    layers: list[list[int]] = []
    free_from: dict[int, int] = {}
    for a, b in pairs:
        layer = max(free_from.get(a, 0), free_from.get(b, 0))
        layers += [[] for _ in range(layer + 1 - len(layers))]
        layers[layer] += [a, b]
        free_from[a] = free_from[b] = layer + 1
    return layers


def _words(qubits: Iterable[int]) -> str:
    return " ".join(map(str, qubits))


def _records(lookbacks: Iterable[int]) -> str:
    return " ".join(f"rec[{lookback}]" for lookback in lookbacks)


def _css_memory(code: _CssCode, rounds: int, noise: float) -> Iterator[str]:
    """One measurement qubit for each operator; all X operators are measured, then all Z."""
    data = len(code.places)
    operators: list[Sequence[int]] = []
    products = []
    for stabilizer in (*code.x, *code.z):
        products.append(range(len(operators), len(operators) + len(stabilizer)))
        operators += stabilizer
    count, x_count = len(operators), sum(map(len, code.x))
    x_qubits, measured = _words(range(data, data + x_count)), _words(range(data, data + count))
    basis_change = [f"H {x_qubits}", f"DEPOLARIZE1({noise}) {x_qubits}", "TICK"]
    x_pairs = [(data + n, q) for n in range(x_count) for q in operators[n]]
    z_pairs = [(q, data + n) for n in range(x_count, count) for q in operators[n]]
    cycle = [f"DEPOLARIZE1({noise}) {_words(range(data))}", *basis_change]
    for layer in _layers(x_pairs) + _layers(z_pairs):
        cycle += [f"CX {_words(layer)}", f"DEPOLARIZE2({noise}) {_words(layer)}", "TICK"]
    cycle += [*basis_change, f"MR({noise}) {measured}", f"X_ERROR({noise}) {measured}"]

    yield from (f"QUBIT_COORDS({x}, {y}) {qubit}" for qubit, (x, y) in enumerate(code.places))
    for n, support in enumerate(operators):
        x, y = (sum(code.places[q][axis] for q in support) / len(support) for axis in (0, 1))
        yield f"QUBIT_COORDS({x + (-0.3 if n < x_count else 0.3):.2f}, {y + 0.3:.2f}) {data + n}"
    z_products = products[len(code.x) :]
    yield f"R {_words(range(data + count))}"
    yield from cycle
    yield from (f"DETECTOR {_records(n - count for n in product)}" for product in z_products)
    yield f"REPEAT {rounds - 1} {{"
    yield from cycle
    for product in products:
        yield f"DETECTOR {_records(n - back for n in product for back in (count, 2 * count))}"
    yield "}"
    yield f"M({noise}) {_words(range(data))}"
    for product in z_products:
        readout = [q - data for n in product for q in operators[n]]
        yield f"DETECTOR {_records([*readout, *(n - count - data for n in product)])}"
    yield f"OBSERVABLE_INCLUDE(0) {_records(q - data for q in code.logical_z)}"


def _css(code: Callable[[int], _CssCode]) -> Callable[[int, int, float], str]:
    return lambda distance, rounds, noise: "\n".join(_css_memory(code(distance), rounds, noise))


FAMILIES = {
    "repetition": Family(range(2, 50_002), _generated("repetition_code:memory")),
    "surface": Family(range(2, 252), _generated("surface_code:rotated_memory_z")),
    "color": Family(range(3, 252, 2), _generated("color_code:memory_xyz")),
    "steane": Family(range(3, 4), _css(_steane)),
    "shor": Family(range(2, 32), _css(_shor)),
    "bacon-shor": Family(range(2, 32), _css(_bacon_shor)),
    "concatenated": Family(range(9, 10), _css(_concatenated)),
}
