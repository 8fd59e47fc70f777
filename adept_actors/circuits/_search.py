"""Finds the local detectors and the observables of a Clifford memory circuit.

1. The data are told from the measurement qubits by what becomes of them (`_meaning.py`), and their readout is put last.
2. `Stabilizers` gives the certain parities. One that must reach from the data's preparation to their readout is an
   observable, and the others are detectors.
3. Most codes then get the detectors of `_repeats.py`. In others, since a sum of detectors is a detector too, each is
   replaced by the sum that the fewest errors can flip.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import stim

from adept_actors.circuits._flows import Flow, Stabilizers, Step
from adept_actors.circuits._meaning import Meaning, without_idle_resets
from adept_actors.circuits._noise import read_errors
from adept_actors.circuits._repeats import Found, Results, by_repeats

_SHOTS_FOR_CERTAINTY = 128  # a random result is the same in all of them with a chance of 1e-38


class Detector(NamedTuple):
    results: Results
    reads_preparation: bool
    reads_readout: bool


class Parities(NamedTuple):
    detectors: list[Detector]
    observables: list[Results]


def find_parities(circuit: stim.Circuit) -> Found:
    steps = list(_steps(circuit))
    if any(step.name == "X" and step.other < 0 for step in steps):
        raise ValueError("a gate depends on a result from before the first one.")
    steps = without_idle_resets(steps)
    pairs = {(step.qubit, step.other) for step in steps if step.name == "CX"}
    coupled, meaning = {qubit for pair in pairs for qubit in pair}, Meaning(steps)
    guesses = _sides(pairs) if meaning.data == coupled else [meaning.data]
    # Measurement qubits that are taken for data make each of their checks look like an observable.
    each = (_parities(steps, coupled, data, meaning.final) for data in guesses)
    found = min(
        (candidate for candidate in each if candidate.observables),
        key=lambda candidate: len(candidate.observables),
        default=None,
    )
    detectors, observables = found or _parities(steps, coupled, set(), set())
    if simple := by_repeats(meaning, [*observables, *(detector.results for detector in detectors)]):
        return simple
    detectors = _without_redundancy(detectors, steps)
    _lighten(detectors, steps)
    return Found([detector.results for detector in detectors], observables)


def _steps(circuit: stim.Circuit) -> Iterator[Step]:
    results = 0
    for line in str(circuit.without_noise().without_tags().decomposed().flattened()).splitlines():
        name, *words = line.replace("!", "").split()
        if name in ("H", "S", "R"):
            yield from (Step(name, int(word)) for word in words)
        elif name == "CX":
            for control, target in zip(words[::2], words[1::2]):
                if control.isdigit() and target.isdigit():
                    yield Step(name, int(control), int(target))
                elif control.startswith("rec") and target.isdigit():
                    yield Step("X", int(target), results + int(control[4:-1]))
                elif control.isdigit() and target.startswith("rec"):  # how stim decomposes CZ 0 rec[-1]
                    turn = Step("H", int(control))
                    yield from (turn, Step("X", int(control), results + int(target[4:-1])), turn)
        elif name in ("M", "MPAD"):
            if name == "M":
                yield from (Step(name, int(word), results + place) for place, word in enumerate(words))
            results += len(words)


def _sides(pairs: set[tuple[int, int]]) -> list[set[int]]:
    """Where each qubit is measured once, the data are one side of the graph of couplings."""
    neighbours = defaultdict(list)
    for a, b in pairs:
        neighbours[a].append(b)
        neighbours[b].append(a)
    side: dict[int, bool] = {}
    for root in sorted(neighbours):
        waiting = [(root, False)]
        while waiting:
            qubit, its_side = waiting.pop()
            if qubit not in side:
                side[qubit] = its_side
                waiting += [(neighbour, not its_side) for neighbour in neighbours[qubit]]
    if any(side[a] == side[b] for a, b in pairs):
        return [set(side)]
    return [{qubit for qubit in side if side[qubit] == each} for each in (False, True)]


def _parities(steps: list[Step], coupled: set[int], data: set[int], final: Results) -> Parities:
    """`final` are the results that may be the data's readout."""
    # The data come first, so that their preparation is the oldest knowledge.
    index = {qubit: place for place, qubit in enumerate([*sorted(data), *sorted(coupled - data)])}
    first_gate: dict[int, int] = {}
    last_gate: dict[int, int] = {}
    for time, (name, qubit, other) in enumerate(steps):
        for each in (qubit, other) if name == "CX" else ():
            first_gate.setdefault(each, time)
            last_gate[each] = time
    prepared = {
        step.qubit: time
        for time, step in enumerate(steps)
        if step.name == "R" and time < first_gate.get(step.qubit, 0)
    }
    rounds: list[Step] = []
    endings = defaultdict[int, list[Step]](list)  # each qubit's steps after it has met its last other one
    for time, (name, qubit, other) in enumerate(steps):
        # A measurement of the data before their first gate heralds the preparation, and is no part of the code.
        if qubit not in coupled or time <= prepared.get(qubit, -1):
            continue
        if name == "M" and qubit in data and time < first_gate[qubit]:
            continue
        is_last = time > last_gate[qubit] and bool(final)
        part = endings[index[qubit]] if is_last else rounds
        part.append(Step(name, index[qubit], index[other] if name == "CX" else other))
    stabilizers, is_one_round = Stabilizers(len(index)), not any(step.name == "M" for step in rounds)
    detectors = [_detector(flow, len(data)) for flow in stabilizers.parities(rounds)]
    readout: list[Step] = []
    for qubit, ending in sorted(
        endings.items(), key=lambda item: [s.other for s in item[1] if s.name == "M"]
    ):
        first = next((place for place, step in enumerate(ending) if step.name == "M"), None)
        if first is None:
            continue
        detectors += [_detector(flow, len(data)) for flow in stabilizers.parities(ending[:first])]
        # The last round of a check tells nothing of how the data were prepared.
        is_check = stabilizers.start_of(qubit) >= len(data) or (is_one_round and qubit >= len(data))
        if is_check:
            detectors += [_detector(flow, len(data)) for flow in stabilizers.parities(ending[first:])]
        else:
            readout += ending[first:]
    for qubit in _relays(steps, coupled, final):
        stabilizers.renew(index[qubit], endings[index[qubit]])
    last = _separated(list(stabilizers.parities(readout)))
    detectors += [Detector(last[start].results, False, True) for start in sorted(last) if start >= len(data)]
    observables = [last[start].results for start in sorted(last) if start < len(data)]
    return Parities(detectors, observables)


def _detector(flow: Flow, data: int) -> Detector:
    return Detector(flow.results, min(flow.sources) < data, False)


def _relays(steps: list[Step], coupled: set[int], final: Results) -> list[int]:
    """The qubits that are not read out, but end in a state that is the same in every shot."""
    unread = coupled - {qubit for name, qubit, result in steps if name == "M" and result in final}
    if not (unread and final):
        return []
    order, sampler = sorted(unread), stim.Circuit(_with_noise([], steps)).without_noise()
    sampler.append("M", order)
    shots = sampler.compile_sampler(seed=0).sample(_SHOTS_FOR_CERTAINTY)[:, -len(order) :]
    return [qubit for qubit, is_certain in zip(order, (shots == shots[0]).all(axis=0)) if is_certain]


def _separated(flows: list[Flow]) -> dict[int, Flow]:
    """By their starts, and with no start in another's sources: the order of the readout then makes no difference."""
    by_start: dict[int, Flow] = {}
    for flow in sorted(flows, key=lambda flow: -min(flow.sources)):
        for source in flow.sources & by_start.keys():
            flow.absorb(by_start[source])
        by_start[min(flow.sources)] = flow
    return by_start


def _without_redundancy(detectors: list[Detector], steps: list[Step]) -> list[Detector]:
    """Where a check is the sum of others, as on a ring, it is first found as that sum, which is not local.

    It is compared with its own earlier result instead, and left out in the first round, which has none.
    """
    qubit_of = {result: qubit for name, qubit, result in steps if name == "M"}
    previous: dict[int, int] = {}
    latest: dict[int, int] = {}
    for result, qubit in qubit_of.items():
        previous[result], latest[qubit] = latest.get(qubit, -1), result
    by_end: dict[int, Results] = {}
    redundant: set[int] = set()
    for results, _, reads_readout in detectors:
        if reads_readout:
            continue
        end = max(results)
        by_end[end] = set(results)
        if len({qubit_of[result] for result in results}) <= 2:
            continue
        # Without a reset, a result is compared with the one before the last.
        for back in (previous[end], previous.get(previous[end], -1)):
            rest = {end, back} - {-1}
            while rest and (last := max(rest)) >= back and last in by_end:
                rest ^= by_end[last]
            if not rest:
                if 0 <= back < min(results):
                    redundant.add(qubit_of[end])
                results.clear()
                results.update({end, back} - {-1})
                break
    first = {result for result in previous if previous[result] < 0 and qubit_of[result] in redundant}
    return [
        detector for detector in detectors if len(detector.results) <= 2 or max(detector.results) not in first
    ]


def _lighten(detectors: list[Detector], steps: list[Step]) -> None:
    """Adds one detector to another for as long as that leaves fewer errors to flip it."""
    flips = read_errors(_with_noise(detectors, steps)).flips.T.tocsr()
    errors = [set(flips.indices[start:end].tolist()) for start, end in zip(flips.indptr, flips.indptr[1:])]
    flipped = defaultdict(set)
    for number, each in enumerate(errors):
        for error in each:
            flipped[error].add(number)
    waiting = [(len(error), number) for number, error in enumerate(errors)]
    heapq.heapify(waiting)
    while waiting:
        size, light = heapq.heappop(waiting)
        if size != len(errors[light]):
            continue
        shared = Counter(number for error in errors[light] for number in flipped[error] if number != light)
        for heavy in [number for number, count in shared.items() if 2 * count > size]:
            # The second round alone may be lighter than its sum with the first, but is no comparison of the two.
            if detectors[light].reads_preparation > detectors[heavy].reads_preparation or (
                detectors[light].reads_readout > detectors[heavy].reads_readout
            ):
                continue
            detectors[heavy].results.symmetric_difference_update(detectors[light].results)
            errors[heavy] ^= errors[light]
            for error in errors[light]:
                flipped[error] ^= {heavy}
            for number in {number for error in errors[heavy] for number in flipped[error]}:
                heapq.heappush(waiting, (len(errors[number]), number))


def _with_noise(detectors: list[Detector], steps: list[Step]) -> str:
    """Each error has a tag of its own, or stim would merge those that flip the same detectors."""
    lines, done = [], 0
    for tag, (name, qubit, other) in enumerate(steps):
        if name == "CX":
            lines.append(f"CX {qubit} {other}\nDEPOLARIZE1[{tag}](0.01) {qubit} {other}")
        elif name == "M":
            lines.append(f"MPAD{' 0' * (other - done)}\nM[{tag}](0.01) {qubit}")
            done = other + 1
        else:
            lines.append(f"CX rec[{other - done}] {qubit}" if name == "X" else f"{name} {qubit}")
    lines += [
        "DETECTOR " + " ".join(f"rec[{result - done}]" for result in detector.results)
        for detector in detectors
    ]
    return "\n".join(lines)
