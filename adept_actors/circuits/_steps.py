"""A circuit in the few operations that the search for detectors needs, and as it was before it was routed."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import stim

from adept_actors.circuits._cliffords import fewest_gates

Results = set[int]
"""A parity of measurement results, by their indices."""


class Step(NamedTuple):
    name: str
    """H, S, CX, M or R; or X, for that gate if the result `other` is 1."""
    qubit: int
    other: int = -1
    """The target of a CX, or the index of a result."""


def steps_of(circuit: stim.Circuit) -> list[Step]:
    """Each qubit starts in |0>, and keeps its number through swaps. One that never meets another is left out."""
    steps = list(_decomposed(circuit))
    if any(step.name == "X" and step.other < 0 for step in steps):
        raise ValueError("a gate depends on a result from before the first one.")
    return list(_from_preparation(_without_swaps(steps)))


def _decomposed(circuit: stim.Circuit) -> Iterator[Step]:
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


def _without_swaps(steps: Iterable[Step]) -> Iterator[Step]:
    """A transpiler splits a swap into gates, and merges those with others. So each run on a pair is judged whole."""
    runs, origin = dict[int, list[Step]](), dict[int, int]()

    def ended(qubit: int) -> Iterator[Step]:
        if run := runs.get(qubit):
            _, first, second = run[0]
            del runs[first], runs[second]
            plain, swaps = _plainest(tuple(renumbered(run, {first: 0, second: 1})))
            a, b = origin.get(first, first), origin.get(second, second)
            origin[first], origin[second] = (b, a) if swaps else (a, b)
            yield from renumbered(plain, {0: a, 1: b})

    for step in steps:
        name, qubit, other = step
        if qubit in runs and (name in ("H", "S") or (name == "CX" and runs.get(other) is runs[qubit])):
            runs[qubit].append(step)
            continue
        yield from ended(qubit)
        if name == "CX":
            yield from ended(other)
            runs[qubit] = runs[other] = [step]
        else:
            yield Step(name, origin.get(qubit, qubit), other)
    for qubit in list(runs):
        yield from ended(qubit)


@functools.lru_cache(4096)
def _plainest(run: tuple[Step, ...]) -> tuple[list[Step], bool]:
    """Steps with at most one CX that do the same to the qubits 0 and 1, and whether a swap must follow them."""
    if sum(step.name == "CX" for step in run) == 1:
        return list(run), False
    lines = "\n".join(
        f"CX {qubit} {other}" if name == "CX" else f"{name} {qubit}" for name, qubit, other in run
    )
    tableau = stim.Circuit(lines).to_tableau()
    if swaps := tableau.x_output(0)[:1].commutes(tableau.z_output(0)[:1]):
        tableau = tableau.then(stim.Tableau.from_named_gate("SWAP"))
    return list(_decomposed(stim.Circuit(fewest_gates(tableau).format(0, 1)))), swaps


def renumbered(steps: Iterable[Step], new: Mapping[int, int]) -> Iterator[Step]:
    return (Step(name, new[qubit], new[other] if name == "CX" else other) for name, qubit, other in steps)


def _from_preparation(steps: Iterable[Step]) -> Iterator[Step]:
    """Until a qubit meets another, a reset or a measurement only prepares it, and is no part of the code."""
    preparations, begun = defaultdict[int, list[Step]](list), set[int]()
    for step in steps:
        name, qubit, other = step
        if name == "CX":
            begun.update((qubit, other))
            yield from (*preparations.pop(qubit, ()), *preparations.pop(other, ()), step)
        elif qubit in begun:
            yield step
        elif name in ("M", "R"):
            is_in_doubt = name == "M" and preparations[qubit]
            preparations[qubit] = [Step("X", qubit, other)] if is_in_doubt else []
        else:
            preparations[qubit].append(step)
