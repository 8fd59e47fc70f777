"""Finds the local detectors and the observables of a Clifford memory circuit.

1. A router's swaps are undone (`_steps.py`). `Meaning` then tells the data from the other qubits, and what each
   result measures.
2. `Stabilizers` gives the certain parities. One that must reach from the data's preparation to their readout is an
   observable, and the others are detectors.
3. Most codes then get the detectors of `_repeats.py`. In others, they are made light (`_lightest.py`).
4. Detectors that compare the same stabilizers are one check.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import stim

from adept_actors.circuits._checks import find_checks
from adept_actors.circuits._flows import Flow, Stabilizers
from adept_actors.circuits._lightest import Detector, heaviest, lighten, with_noise
from adept_actors.circuits._meaning import Errors, Meaning
from adept_actors.circuits._program import Program
from adept_actors.circuits._repeats import by_repeats, is_redundant
from adept_actors.circuits._steps import Results, Step, renumbered, steps_of


class Found(NamedTuple):
    detectors: list[Results]
    observables: list[Results]
    checks: list[int]
    """A number for each detector's check."""
    is_in_doubt: bool
    """A check may have been taken for an observable, or the other way round."""


def find_parities(circuit: stim.Circuit) -> Found:
    steps = steps_of(circuit)
    meaning = Meaning(steps)
    shortest, observables = _parities(steps, meaning)
    detectors = [detector.results for detector in shortest]
    usual = by_repeats(meaning, [*observables, *detectors]) if meaning.is_steady else None
    # Some checks that are sums of others, as X, Y and Z on the same qubits, are better compared with those.
    if usual is None or is_redundant(meaning):
        lighten(shortest, steps)
        if usual and heaviest(detectors, steps) < heaviest(usual[0], steps):
            usual = None
    detectors, observables = usual or (detectors, observables)
    # A check that is taken for an observable has no detectors around it, as the true ones beside it have.
    checked = set[int]().union(*detectors)
    is_in_doubt = len({each <= checked for each in observables}) > 1
    if not meaning.is_steady:
        is_in_doubt |= not observables or (meaning.is_short and len(observables) > 1)
    return Found(detectors, observables, _checks(detectors, steps, meaning), is_in_doubt)


def _parities(steps: list[Step], meaning: Meaning) -> tuple[list[Detector], list[Results]]:
    """The detectors that are shortest in time, and the observables."""
    # The data's preparation is the oldest knowledge. A relay's holds throughout, and counts as the newest.
    order = sorted(meaning.last_gate, key=lambda qubit: (qubit not in meaning.data, qubit))
    stabilizers = Stabilizers([sys.maxsize - n if q in meaning.relays else n for n, q in enumerate(order)])
    # The data are read out last, so that the last round is compared with the one before.
    timed = sorted(
        enumerate(steps),
        key=lambda at: at[1].qubit in meaning.data and at[0] > meaning.last_gate[at[1].qubit],
    )
    postponed = [step for _, step in timed]
    data = len(meaning.data if meaning.is_steady else order)
    readout = meaning.readout if meaning.is_steady else meaning.final
    detectors, at_the_end = [], []
    for flow in stabilizers.parities(renumbered(postponed, {qubit: n for n, qubit in enumerate(order)})):
        reads_preparation = min(flow.sources) < data
        if flow.results & meaning.of_data or (reads_preparation and flow.results & readout):
            at_the_end.append(flow)
        else:
            detectors.append(Detector(flow.results, reads_preparation, False))
    last = _separated(at_the_end)
    detectors += [Detector(last[start].results, False, True) for start in sorted(last) if start >= data]
    return detectors, [last[start].results for start in sorted(last) if start < data]


def _separated(flows: list[Flow]) -> dict[int, Flow]:
    """By their starts, each as late as it can be: the order of the readout then makes no difference."""
    by_start: dict[int, Flow] = {}
    for flow in sorted(flows, key=lambda flow: -min(flow.sources)):
        while shared := flow.sources & by_start.keys():
            flow.absorb(by_start[min(shared)])
        by_start[min(flow.sources)] = flow
    return by_start


def _checks(detectors: list[Results], steps: list[Step], meaning: Meaning) -> list[int]:
    """By the stabilizers that each compares, of which the first and the last round may have only some.

    A detector that compares none, as a flag's, goes by its qubits.
    """
    compared = [meaning.repeated_in(each) if meaning.is_steady else frozenset() for each in detectors]
    times, check_of = Counter(compared), dict[frozenset[Errors], int]()
    founders = defaultdict[Errors, list[frozenset[Errors]]](list)
    for each in sorted(filter(None, times), key=lambda each: (times[each] < 3, -len(each))):
        near = [
            other for measured in each for other in founders[measured] if times[other] >= 3 or each <= other
        ]
        if near and times[each] < 3:
            check_of[each] = check_of[max(near, key=lambda other: (len(each & other), -check_of[other]))]
            continue
        check_of[each] = len(check_of)
        for measured in each:
            founders[measured].append(each)
    if all(compared):
        return [check_of[each] for each in compared]
    if meaning.is_steady:  # a transpiler may turn a flag's gates round
        steps = [Step("CX", *sorted(step[1:])) if step.name == "CX" else step for step in steps]
    else:
        steps = list(_with_bases(steps))
    by_qubits = find_checks(Program(stim.Circuit(with_noise(detectors, steps))), ()).of_line.tolist()
    joined = {other: check_of[each] for each, other in zip(compared, by_qubits) if each}
    return [
        check_of[each] if each else joined.get(other, len(check_of) + other)
        for each, other in zip(compared, by_qubits)
    ]


def _with_bases(steps: list[Step]) -> Iterator[Step]:
    """Where one qubit measures X and Z after the same gates, only the basis tells its checks apart."""
    turned = set[int]()
    for step in steps:
        if step.name == "H":
            turned ^= {step.qubit}
        elif step.name == "CX":
            turned -= {step.qubit, step.other}
        yield step._replace(name="MX") if step.name == "M" and step.qubit in turned else step
