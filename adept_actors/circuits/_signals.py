"""The pairs of detectors that a circuit's errors join, and how each error shows in them.

A check's count mixes some twenty gates. The parity of two detectors is a detector too, so its y is also a sum over
errors, and (y_first + y_second - y_parity)/2 is the total y of the errors that set off both: the pair's *joint rate*.
That mixes only a few gates.

A *pair* is followed through time, as a check is. Its *instances* are the k-th detector of one check with the
(k + lag)-th of another, or of the same one, for every k at which both exist.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from adept_actors.circuits._checks import Checks
from adept_actors.circuits._noise import Channel, Sparse
from adept_actors.circuits._program import Block, Loop, Program, Repeats, Role
from adept_actors.messages import Floats, Ints

ErrorsOf = Callable[[Sequence[Channel], int], tuple[Sparse, Sparse, Repeats]]
"""As `Code.errors_of`."""

PAIRS_PER_CHECK = 8  # a surface code has about five; the limit keeps denser codes linear in the chip
_PASSES = 8  # of a long loop: enough that the middle one is like all that are left out
_MOST_DETECTORS = 16  # of an error that proposes pairs; one that shows for ever would propose millions


class Instances(NamedTuple):
    """With the detectors sorted by check, each side of a pair is one unbroken run of them."""

    order: Ints
    """The detectors, sorted by check and then by time."""
    first: Ints
    second: Ints
    """Where each pair's two runs begin in that order."""
    length: Ints

    def listed(self) -> tuple[Ints, Ints, Ints]:
        """The pair, the first detector and the second detector of each instance."""
        pair = np.repeat(np.arange(len(self.length)), self.length)
        step = np.arange(len(pair)) - (np.cumsum(self.length) - self.length)[pair]
        return pair, self.order[self.first[pair] + step], self.order[self.second[pair] + step]


class Signals:
    """The checks of a circuit, and then its pairs."""

    def __init__(self, program: Program, checks: Checks, errors_of: ErrorsOf) -> None:
        self._program, self._checks, self._errors_of = program, checks, errors_of
        kinds = _find_pairs(program, checks, errors_of)
        self.pairs: Ints = kinds[:, :2]
        """Shape (pairs, 2): the two checks of each."""
        self.lags: Ints = kinds[:, 2]

    def instances(self, check_of_detector: Ints, before: Ints | None = None) -> Instances:
        """In a shot with these detectors; or in a part of one, with so many of each check `before` it."""
        first, second = self.pairs.T
        lags = self.lags if before is None else self.lags + before[first] - before[second]
        counts = np.bincount(check_of_detector, minlength=len(self._checks.names))
        starts, skipped = np.cumsum(counts) - counts, np.maximum(-lags, 0)
        length = np.maximum(np.minimum(counts[first], counts[second] - lags) - skipped, 0)
        runs = np.array([starts[first] + skipped, starts[second] + skipped + lags]) * (length > 0)
        return Instances(np.argsort(check_of_detector, kind="stable"), runs[0], runs[1], length)

    def responses(self, channels: Sequence[Channel]) -> Sparse:
        """Channels by signals: what a unit of strength adds to each check's mean y, and to each pair's joint rate."""
        gains, flips, repeats = self._errors_of(channels, _PASSES)
        check = self._checks.of_detectors(self._program.block, repeats)
        copies = _copies(self._program.block, repeats)
        pair, first, second = self.instances(check).listed()
        errors_of = Sparse(flips.T)
        of_checks = means(check, copies, len(self._checks.names)) @ errors_of
        of_pairs = means(pair, copies[first], len(self.pairs)) @ errors_of[first].multiply(errors_of[second])
        return Sparse((scipy.sparse.vstack([of_checks, of_pairs], format="csr") @ gains).T)


def means(group: Ints, weights: Floats, groups: int) -> Sparse:
    """Groups by members: takes each group's weighted mean."""
    shares = weights / np.bincount(group, weights, groups)[group]
    return Sparse((shares, (group, np.arange(len(group)))), shape=(groups, len(group)))


def _find_pairs(program: Program, checks: Checks, errors_of: ErrorsOf) -> Ints:
    """Rows of first check, second check and lag, sorted."""
    # A Y is an X and a Z at once, and the pairs between those two say little that theirs do not.
    paulis = {1: ("X", "Z"), 2: ("XI", "ZI", "IX", "IZ")}
    channels = [
        Channel(site, error)
        for site, (kind, _, qubits) in enumerate(program.sites)
        for error in (("any",) if kind == "measurement" else paulis[len(qubits)])
    ]
    gains, flips, repeats = errors_of(channels, _PASSES)
    check = checks.of_detectors(program.block, repeats)
    copies, turn = _copies(program.block, repeats), _places_among_equals(check)

    # Errors of two detectors count far more than wider ones, so that a decoder's edges are never crowded out.
    sizes = np.diff(flips.indptr)
    weights = gains.sum(axis=1) * np.where(sizes == 2, 1000, sizes <= _MOST_DETECTORS)
    proposing = flips[weights > 0]
    joined = scipy.sparse.triu(proposing.T @ proposing.multiply(weights[weights > 0, None]), 1)
    swapped = check[joined.row] > check[joined.col]
    first, second = np.where(swapped, [joined.col, joined.row], [joined.row, joined.col])
    found = np.array([check[first], check[second], turn[second] - turn[first]]).T
    kinds, kind = np.unique(found, axis=0, return_inverse=True)
    likelihood = np.bincount(kind.ravel(), joined.data * copies[first], len(kinds))

    # Two checks that a long loop runs unequally often keep no fixed lag.
    left_out = np.bincount(check, copies - 1)
    in_step = left_out[kinds[:, 0]] == left_out[kinds[:, 1]]
    return _likeliest(kinds[in_step], likelihood[in_step], PAIRS_PER_CHECK * len(checks.names))


def _likeliest(kinds: Ints, likelihood: Floats, most: int) -> Ints:
    """Every check's likeliest pair first, then every check's second, and so on."""
    # Single precision makes ties of values that differ only by the order in which they were summed.
    ranked = np.argsort(-likelihood.astype(np.float32), kind="stable")
    place = _places_among_equals(kinds[ranked, :2].ravel()).reshape(-1, 2).min(axis=1)
    return kinds[np.sort(ranked[np.argsort(place, kind="stable")[:most]])]


def _places_among_equals(values: Ints) -> Ints:
    """For each entry, how many earlier ones are equal to it."""
    order, places = np.argsort(values, kind="stable"), np.empty(len(values), dtype=np.int64)
    places[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return places


def _copies(block: Block, repeats: Repeats) -> Floats:
    """How many detectors of a whole shot each one stands for: a loop's middle pass stands for those left out."""
    parts = [np.zeros(0)]
    for item in block:
        if isinstance(item, Loop):
            passes = np.ones(repeats(item))
            passes[len(passes) // 2] += item.count - len(passes)
            parts.append(np.outer(passes, _copies(item.body, repeats)).ravel())
        elif item.role is Role.DETECTOR:
            parts.append(np.ones(1))
    return np.concatenate(parts)
