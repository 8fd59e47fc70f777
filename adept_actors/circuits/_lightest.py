"""A sum of detectors is a detector too. This finds the sums that the fewest errors can flip."""

import heapq
import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

from adept_actors.circuits._noise import read_errors
from adept_actors.circuits._steps import Results, Step


class Detector(NamedTuple):
    results: Results
    reads_preparation: bool
    reads_readout: bool


def lighten(detectors: list[Detector], steps: list[Step]) -> None:
    """Adds one detector to another for as long as that leaves fewer errors to flip it."""
    errors = _errors([detector.results for detector in detectors], steps)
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


def heaviest(detectors: list[Results], steps: list[Step]) -> int:
    return max(map(len, _errors(detectors, steps)), default=0)


def _errors(detectors: list[Results], steps: list[Step]) -> list[set[int]]:
    """Those that flip each detector, under noise at each gate and measurement."""
    flips = read_errors(with_noise(detectors, steps)).flips.T.tocsr()
    return [set(flips.indices[start:end].tolist()) for start, end in itertools.pairwise(flips.indptr)]


def with_noise(detectors: list[Results], steps: list[Step]) -> str:
    """Each error has a tag of its own, or stim would merge those that flip the same detectors."""
    lines, done = [], 0
    for tag, (name, qubit, other) in enumerate(steps):
        if name == "CX":
            lines.append(f"CX {qubit} {other}\nDEPOLARIZE1[{tag}](0.01) {qubit} {other}")
        elif name in ("M", "MX"):
            lines.append(f"MPAD{' 0' * (other - done)}\n{name}[{tag}](0.01) {qubit}")
            done = other + 1
        elif name == "X":
            lines.append(f"MPAD{' 0' * (other + 1 - done)}")
            done = max(done, other + 1)
            lines.append(f"CX rec[{other - done}] {qubit}")
        else:
            lines.append(f"{name} {qubit}")
    lines += [
        "DETECTOR " + " ".join(f"rec[{result - done}]" for result in detector) for detector in detectors
    ]
    return "\n".join(lines)
