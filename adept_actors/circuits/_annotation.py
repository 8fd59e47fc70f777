"""Writes detectors and observables into a circuit that has none."""

from collections import defaultdict
from collections.abc import Iterator

import stim

from adept_actors.circuits._code import Code
from adept_actors.circuits._program import Block, Loop, Role, once
from adept_actors.circuits._search import find_parities
from adept_actors.circuits._steps import Results
from adept_actors.errors import TopologyError

MAX_SEARCHED_OPERATIONS = 1_000_000
MAX_SEARCHED_QUBITS = 5_000


def too_long(origin: str) -> TopologyError:
    return TopologyError(
        f"{origin}: has more than {MAX_SEARCHED_OPERATIONS:,} operations, the limit for finding detectors.\n"
        "    Give a circuit with fewer rounds, or a stim circuit with its detectors."
    )


def with_detectors(text: str, origin: str) -> str:
    """The results keep their order. Observables that the circuit declares are kept in place of those found."""
    # `Code` has the checks and the messages for stim text, and takes none without a detector.
    code = Code(f"{text}\nDETECTOR", origin)
    circuit, block = code.circuit[:-1], code.program.block
    if _size(block) > MAX_SEARCHED_OPERATIONS:
        raise too_long(origin)
    qubits = len({qubit for op in once(block) for group in op.qubits for qubit in group})
    if qubits > MAX_SEARCHED_QUBITS:
        raise TopologyError(
            f"{origin}: has {qubits:,} qubits; the limit for finding detectors is {MAX_SEARCHED_QUBITS:,}."
        )
    try:
        detectors, observables, checks, is_in_doubt = find_parities(circuit)
    except (ValueError, IndexError) as error:
        raise TopologyError(f"{origin}: stim cannot analyse it: {str(error).splitlines()[0]}") from None
    measurements = [op for op in once(block) if op.role is Role.MEASURE]
    if not detectors:
        cause = (
            "No check is measured twice, or measured where its result is certain."
            if measurements
            else "It measures nothing."
        )
        raise TopologyError(f"{origin}: the circuit has no detectors, and none could be found.\n    {cause}")
    if not observables and any(len(group) > 1 for op in measurements for group in op.qubits):
        raise TopologyError(
            f"{origin}: the circuit has no detectors, and they cannot be told from its observable.\n"
            "    It measures products, as MPP does, and does not end by measuring each data qubit."
        )
    if is_in_doubt:
        raise TopologyError(
            f"{origin}: the circuit has no detectors, and its checks cannot be told from its observables.\n"
            "    Give one memory experiment of three rounds or more, that ends by measuring each data qubit.\n"
            "    Or give a stim circuit with its detectors."
        )
    declared = [
        (f"OBSERVABLE_INCLUDE({number})", observable) for number, observable in enumerate(observables)
    ]
    declared = [] if circuit.num_observables else declared
    text = _text(circuit, [("DETECTOR", results) for results in detectors] + declared)
    # Checks are usually told by their measurement qubits. Where that would be wrong, tags say which is which.
    in_order = sorted(range(len(detectors)), key=lambda number: max(detectors[number]))
    by_qubits = Code(text, origin).check_of_detector.tolist()
    if (
        len({(checks[n], told) for n, told in zip(in_order, by_qubits)})
        == len(set(checks))
        == len(set(by_qubits))
    ):
        return text
    numbers = {check: number for number, check in enumerate(dict.fromkeys(checks[n] for n in in_order))}
    tagged = [(f"DETECTOR[check {numbers[check]}]", results) for check, results in zip(checks, detectors)]
    return _text(circuit, tagged + declared)


def _text(circuit: stim.Circuit, declared: list[tuple[str, Results]]) -> str:
    return f"{stim.Circuit(''.join(_rolled(list(_pieces(circuit, declared)))))}\n"


def _size(block: Block) -> int:
    """With loops in full. A loop of TICKs takes time to unroll too, though its body is empty here."""
    return sum(
        item.count * max(_size(item.body), 1) if isinstance(item, Loop) else len(item.qubits)
        for item in block
    )


def _pieces(circuit: stim.Circuit, declared: list[tuple[str, Results]]) -> Iterator[str]:
    """The unrolled text, cut after each group of declarations, which follow their last result."""
    ending = defaultdict(list)
    for name, results in declared:
        ending[max(results)].append((name, sorted(results, reverse=True)))
    lines, done = [], 0
    for instruction in circuit.flattened():
        before, done = done, done + instruction.num_measurements
        added = [
            f"{name} {' '.join(f'rec[{result - done}]' for result in results)}\n"
            for end in range(before, done)
            for name, results in ending.get(end, ())
        ]
        lines += [f"{instruction}\n", *added]
        if added:
            yield "".join(lines)
            lines = []
    yield "".join(lines)


def _rolled(pieces: list[str]) -> Iterator[str]:
    """Rounds that are alike become a loop, which is shorter to read and cheaper to analyse."""
    next_alike, seen = {}, dict[str, int]()
    for place in reversed(range(len(pieces))):
        next_alike[place], seen[pieces[place]] = seen.get(pieces[place], len(pieces)), place
    start = 0
    while start < len(pieces):
        period, end = next_alike[start] - start, next_alike[start]
        while end < len(pieces) and pieces[end] == pieces[end - period]:
            end += 1
        if (count := (end - start) // period) > 1:
            yield f"REPEAT {count} {{\n{''.join(pieces[start : start + period])}}}\n"
            start += count * period
        else:
            yield pieces[start]
            start += 1
