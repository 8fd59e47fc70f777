"""Error channels at a program's sites, and which detectors each one reaches.

With Pauli noise, y = -ln(1 - 2ζ)/2 adds up over independent errors. A channel's *strength* s is
defined so that its probability is p = p_max (1 - exp(-s / p_max)), where p_max randomises fully.
Then p ≈ s while it is small, and each detector's y is exactly linear in s.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from adept_actors._additive import y_from_zeta
from adept_actors.circuits._program import Block, Loop, Op, Program, Repeats, Role
from adept_actors.messages import Floats

Sparse = scipy.sparse.csr_array

_TEST_PROBABILITY = 0.125
_DECLARATION = re.compile(r"^(?:detector|logical_observable|shift_detectors).*", re.MULTILINE)


class Channel(NamedTuple):
    site: int
    error: str
    """`any` (depolarizing; at a measurement, a wrong result) or a Pauli for each qubit, such as `ZI`."""


Writer = Callable[[int, float], str]
"""From a channel's index and the circuit's own flip probability there, to the text after a gate's name."""


def most_probable(program: Program, channels: Sequence[Channel]) -> Floats:
    """p_max of each channel."""
    sites = program.sites
    return np.array(
        [
            0.5
            if error != "any" or sites[site].kind == "measurement"
            else 1 - 0.25 ** len(sites[site].qubits)
            for site, error in channels
        ]
    )


class Renderer:
    """Writes a program as stim text, with channels added at their sites."""

    def __init__(
        self,
        program: Program,
        channels: Sequence[Channel],
        writer: Writer,
        *,
        own_noise: bool,
        observables: bool = False,
    ) -> None:
        self._writer = writer
        self._own_noise = own_noise
        self._observables = observables
        self._noise: dict[int, list[str]] = {}
        self._flips: dict[int, int] = {}
        for index, (site, error) in enumerate(channels):
            kind, _, qubits = program.sites[site]
            if kind == "measurement":
                self._flips[site] = index
            else:
                self._noise.setdefault(site, []).append(_noise_line(error, qubits, writer(index, 0.0)))

    def text(self, block: Block, repeats: Repeats) -> str:
        return "\n".join(self._lines(block, repeats))

    def _lines(self, block: Block, repeats: Repeats) -> Iterator[str]:
        for item in block:
            if isinstance(item, Loop):
                yield f"REPEAT {repeats(item)} {{"
                yield from self._lines(item.body, repeats)
                yield "}"
                continue
            for site in item.idle_sites:
                yield from self._noise.get(site, ())
            if item.role is Role.MEASURE:
                yield from self._measurements(item)
            elif item.role is Role.RECORD and not self._own_noise:
                yield "MPAD" + " 0" * len(item.words)
            elif (item.role is not Role.NOISE or self._own_noise) and (
                item.role is not Role.OBSERVABLE or self._observables
            ):
                yield f"{item.name}{f'({item.args})' if item.args else ''} {' '.join(item.words)}"
                for site in item.sites:
                    yield from self._noise.get(site, ())

    def _measurements(self, op: Op) -> Iterator[str]:
        own = float(op.args) if op.args and self._own_noise else 0.0
        for word, site in zip(op.words, op.sites):
            channel = self._flips.get(site)
            yield f"{op.name}{f'({own})' if channel is None else self._writer(channel, own)} {word}"


def bare_renderer(program: Program, *, own_noise: bool, observables: bool = False) -> Renderer:
    return Renderer(program, (), lambda *_: "", own_noise=own_noise, observables=observables)


def tagging_renderer(program: Program, channels: Sequence[Channel]) -> Renderer:
    """Tags reach the detector error model and keep errors apart, so one model serves every channel."""
    return Renderer(program, channels, lambda index, _: f"[{index}]({_TEST_PROBABILITY})", own_noise=False)


def _noise_line(error: str, qubits: tuple[int, ...], argument: str) -> str:
    if error == "any":
        return f"DEPOLARIZE{len(qubits)}{argument} {' '.join(map(str, qubits))}"
    factors = [(pauli, qubit) for pauli, qubit in zip(error, qubits) if pauli != "I"]
    if len(factors) == 1:
        return f"{factors[0][0]}_ERROR{argument} {factors[0][1]}"
    return f"E{argument} {' '.join(f'{pauli}{qubit}' for pauli, qubit in factors)}"


class Errors(NamedTuple):
    """A detector error model as arrays."""

    y: Floats
    """-ln(1 - 2p)/2 of each error."""
    tags: Floats
    flips: Sparse
    """Errors by detectors, 1 where the error flips the detector."""


def read_errors(text: str) -> Errors:
    """The errors of a circuit whose tags, if it has any, are all numbers.

    Raises stim's ValueError for a detector that is not deterministic.
    """
    model = stim.Circuit(text).detector_error_model(flatten_loops=True, approximate_disjoint_errors=True)
    # Walking the model's objects is ten times slower than reading its text as one list of numbers.
    source = _DECLARATION.sub("", str(model)).replace("error(", "error[0](").replace("error[", "-1 ")
    source = source.translate(str.maketrans("]()D", "    "))
    numbers = np.fromstring(source, sep=" ") if source.strip() else np.zeros(0)
    starts = np.flatnonzero(numbers < 0)
    is_detector = np.ones(len(numbers), dtype=bool)
    for offset in range(3):
        is_detector[starts + offset] = False
    detectors = numbers[is_detector].astype(np.int64)
    pointers = np.append(starts - 3 * np.arange(len(starts)), len(detectors))
    flips = Sparse((np.ones(len(detectors)), detectors, pointers), shape=(len(starts), model.num_detectors))
    # An error likelier than not acts as its complement does, about a flipped reference.
    chances = numbers[starts + 2]
    return Errors(y_from_zeta(np.minimum(chances, 1 - chances)), numbers[starts + 1], flips)


def unit_errors(tagged_text: str, p_max: Floats) -> tuple[Sparse, Sparse]:
    """From a `tagging_renderer`'s text: each error's y per unit of channel strength, and what it flips."""
    errors = read_errors(tagged_text)
    channel = errors.tags.astype(np.int64)
    strength = -p_max * np.log1p(-_TEST_PROBABILITY / p_max)
    count = len(channel)
    gains = Sparse((errors.y / strength[channel], channel, np.arange(count + 1)), shape=(count, len(p_max)))
    return gains, errors.flips
