"""Guesses what a number of a calibration file is, from the words that lead to it, and how large its scale is."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from adept_actors._units import HERTZ, size_of

_KINDS = {
    "detuning": re.compile(r"\b(detuning|intermediate|if)\b"),
    "frequency": re.compile(r"\b(freqs?|frequency|frequencies|f ?01|f ge)\b"),
    "amplitude": re.compile(r"\b(amp|ampl|amplitude|gain)\b"),
    "phase": re.compile(r"(?<!relative )\bphase\b"),
    "other": re.compile(r"\b(beta|alpha|drag|offset|flux|bias)\b"),
}
_NOT_A_KNOB = re.compile(r"\b(time|duration|length|delay|rate|error|err|std|min|max|sampling|uncertainty)\b")
_READS_OR_RESETS = re.compile(
    r"\b(read|readout|ro|rr|meas\w*|mz|resonator|acqui\w*|probe|twpa|discrimin\w*|threshold|reset|depletion)\b"
)
_FREQUENCY_SCALE = 2e5  # Hz
_QUBIT_BAND = 1e9, 2e10  # Hz; narrow enough that only one unit puts a value in it


class Guess(NamedTuple):
    kind: str
    unit: str
    scale: float
    bounds: tuple[float, float] | None = None
    """The quantity's natural ones. For a phase, one period."""


def words_of(key: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-zA-Z]{2})(?=[0-9])", " ", key)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def kind_of(key: str, unit: str) -> str:
    """Empty for a number that does not look like a control value."""
    words = words_of(key)
    if _NOT_A_KNOB.search(words):
        return ""
    named = next((kind for kind, pattern in _KINDS.items() if pattern.search(words)), "")
    return "frequency" if not words and unit.lower() in HERTZ else named


def can_hide_errors(path: str) -> bool:
    """Whatever acts on a readout or a reset can."""
    return bool(_READS_OR_RESETS.search(words_of(path)))


def frequency_unit(key: str, stated: str, values: Sequence[float]) -> str:
    """As the file states it, or else the only one that puts these values among the frequencies of qubits."""
    for word in (stated.lower(), *words_of(key).split()):
        if word in HERTZ:
            return HERTZ[word]
    largest = max(map(abs, values))
    fitting = (unit for unit in HERTZ.values() if _QUBIT_BAND[0] <= largest * size_of(unit) <= _QUBIT_BAND[1])
    return next(fitting, "") if kind_of(key, "Hz") == "frequency" else ""


def guess(kind: str, key: str, stated: str, values: Sequence[float], usual_hertz: str) -> Guess | None:
    """`usual_hertz` is the unit of the file's other frequencies. None if a frequency's unit cannot be told."""
    size = max(map(abs, values))
    if kind in ("frequency", "detuning"):
        # No frequency of a chip is above a million in any unit but hertz.
        if not (unit := frequency_unit(key, stated, values) or usual_hertz or ("Hz" if size > 1e6 else "")):
            return None
        hertz = size_of(unit)
        band = _QUBIT_BAND[0] / hertz, _QUBIT_BAND[1] / hertz
        is_in_band = kind == "frequency" and band[0] < min(values) and size < band[1]
        return Guess(kind, unit, _FREQUENCY_SCALE / hertz, band if is_in_band else None)
    words = [stated.lower(), *words_of(key).split()]
    if "db" in words or "dbm" in words:
        return Guess("power", "dBm" if "dbm" in words else "dB", 0.1)
    if kind == "phase":
        if {"deg", "degrees"} & set(words):
            return Guess(kind, "deg", 2.0, _period_about(values, 180.0))
        return Guess(kind, stated or "rad", 0.03, _period_about(values, math.pi)) if size < 7 else None
    bounds = (-1.0, 1.0) if kind == "amplitude" and size <= 1 else None
    return Guess(kind, stated, float(f"{size / 100 or 0.001:.1g}"), bounds)


def _period_about(values: Sequence[float], half: float) -> tuple[float, float]:
    """The one in which the lab keeps its phases."""
    if max(values) > half:
        return 0.0, 2 * half
    return (-2 * half, 0.0) if min(values) < -half else (-half, half)
