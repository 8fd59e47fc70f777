"""Tells the shots of another experiment from those of a bad chip, by the rounds in which detectors fire.

A dead or badly tuned qubit raises its checks in every round; a dead readout raises the ends of a few checks, which
then fire together. Neither is refused, since tuning and the alarms need those shots.
But while the other rounds are calm:

- another state or gate makes one detector of a check fire nearly always;
- another basis makes a separate coin of the first or last detector of every check that spans the whole shot;
- another logical state flips an observable in shots that have no event at all.
"""

import functools
import math
import re

import numpy as np
import stim

from adept_actors._text import listing
from adept_actors.circuits import Code
from adept_actors.detection._bits import column_counts
from adept_actors.detection._fit import with_any_fault
from adept_actors.messages import Bytes, Floats, Ints

_SHOTS, _MOST_POOLED_BYTES = 1024, 2**22  # of each result, so that the cost does not grow with the window
_LEAST_SHOTS = 16
_LEAST_TOSSES = 200  # with fewer, the coins of one bad qubit can seem separate
_SURPRISE = 12.0  # -ln of the chance that a coin passes for "nearly always" in any detector
_NEARLY_ALWAYS, _CALM = 0.7, 0.3
_SILENT = 0.1  # of the median check's rate: a readout that is stuck
# Bad gates come near a coin at one end of the shot more easily than at both.
_COIN_AT_BOTH_ENDS, _COIN_AT_ONE_END = 0.4, 0.45
_TOGETHER, _TOGETHER_SIGMAS = 0.5, 4.0  # either correlation shows that one qubit tosses both coins
_UNNOTICED_FLIPS = 0.25  # no working code lets this many through without an event


class Misfits:
    """Each method gives the reason why these shots are not the circuit's, or None."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._pool: list[Bytes] = []
        self._pooled = 0

    def of_events(self, events: Bytes) -> str | None:
        """Results that are too short to tell are also judged together."""
        cause = self._judged(events[:_SHOTS])
        if not cause and 0 < len(events) < _SHOTS:
            self._pool.append(events.copy())
            self._pooled += len(events)
            if self._pooled < min(_SHOTS, _MOST_POOLED_BYTES // events.shape[1]):
                return None
            cause = self._judged(np.concatenate(self._pool))
        self._pool, self._pooled = [], 0
        return cause

    def of_observables(self, events: Bytes, flips: Bytes) -> str | None:
        if len(events) < _LEAST_SHOTS or _rates(flips[:_SHOTS]).max(initial=0) < _UNNOTICED_FLIPS:
            return None
        # Only shots without events count: decay alone can flip an observable in most of the others.
        quiet = flips[~events.any(axis=1)]
        if len(quiet) < _LEAST_SHOTS or _rates(events[:_SHOTS]).max() > _COIN_AT_BOTH_ENDS:
            return None
        rates = _rates(quiet)
        for number in np.flatnonzero(rates > _UNNOTICED_FLIPS + math.sqrt(_SURPRISE / 2 / len(quiet))):
            if number in self._protected:
                state = "the opposite logical state" if rates[number] > _NEARLY_ALWAYS else "another basis"
                return (
                    f"observable {number} is flipped in {rates[number]:.0%} of the shots that have no detection "
                    f"event.\n    They seem to be of {state}. Check the initial state and any sweep bits."
                )
        return None

    def _judged(self, events: Bytes) -> str | None:
        if (shots := len(events)) < _LEAST_SHOTS:
            return None
        check = self._code.check_of_detector
        rates = _rates(events)[: len(check)]
        hot = rates > 0.5 - _three_sigma(shots)
        if not hot.any():
            return None
        sizes, first, last = self._layout
        names = self._code.checks.names

        always = rates > max(_NEARLY_ALWAYS, 0.5 + math.sqrt((_SURPRISE + math.log(len(check))) / 2 / shots))
        always[last] = False  # a readout that is stuck does that
        others = np.bincount(check, rates * ~always) / np.maximum(sizes - 1, 1)
        working = (others < _CALM) & (others >= _SILENT * np.median(others))
        if len(odd := np.flatnonzero(always & (working & (np.bincount(check, hot) == 1))[check])):
            at_start = np.isin(odd, first).all()
            return (
                f"these checks fire nearly always in {'their first' if at_start else 'one'} round, and seldom in "
                f"the others: {listing(names[n] for n in np.unique(check[odd]))}.\n"
                f"    The shots seem to be of another {'initial state' if at_start else 'circuit'}."
            )

        inner = (np.bincount(check, rates) - rates[first] - rates[last]) / np.maximum(sizes - 2, 1)
        spanning = sizes == max(sizes.max(), 3)
        calm = spanning & (inner < _CALM)
        if shots < _LEAST_TOSSES or calm.sum() <= max(spanning.sum() / 2, 1):
            return None
        ends = {
            name: each[calm]
            for name, each in (("first", first), ("last", last))
            if hot[each[calm]].all() and _are_separate_coins(events, each[calm])
        }
        if not ends:
            return None
        coins = np.concatenate(list(ends.values()))
        least = _COIN_AT_BOTH_ENDS if len(ends) == 2 else _COIN_AT_ONE_END
        if not least + _three_sigma(shots * len(coins)) < rates[coins].mean() < _NEARLY_ALWAYS:
            return None
        return (
            f"these checks fire about half the time in their {' and '.join(ends)} round, and seldom in between: "
            f"{listing(names[n] for n in np.flatnonzero(calm))}.\n"
            "    The shots seem to be of another basis. Also check any sweep bits, and the order of the data qubits."
        )

    @functools.cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints]:
        """Of each check: the number of its detectors, the first of them, and the last."""
        check = self._code.check_of_detector
        order, sizes = np.argsort(check, kind="stable"), np.bincount(check)
        return sizes, order[np.cumsum(sizes) - sizes], order[np.cumsum(sizes) - 1]

    @functools.cached_property
    def _protected(self) -> set[int]:
        """The observables that no single fault flips without an event. Empty if the circuit does not tell."""
        try:
            circuit = stim.Circuit(with_any_fault(self._code, 3, observables=True))
            model = str(circuit.detector_error_model(approximate_disjoint_errors=True))
        except ValueError:
            return set()
        unnoticed = " ".join(re.findall(r"\) (L.*)", model))
        return set(range(circuit.num_observables)) - set(map(int, re.findall(r"\d+", unnoticed)))


def _rates(rows: Bytes) -> Floats:
    return column_counts(rows) / len(rows)


def _three_sigma(tosses: int) -> float:
    return 1.5 / math.sqrt(tosses)


def _are_separate_coins(events: Bytes, detectors: Ints) -> bool:
    signs = 2.0 * (events[:, detectors // 8] >> detectors % 8 & 1) - 1
    most = min(_TOGETHER * len(events), _TOGETHER_SIGMAS * math.sqrt(len(events)))
    return not np.triu(np.abs(signs.T @ signs) > most, 1).any()
