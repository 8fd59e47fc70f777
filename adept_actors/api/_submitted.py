"""Checks what a caller submits, and turns it into counts."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from adept_actors._checked import by_check_name, whole_number
from adept_actors._text import hint, listing
from adept_actors.control import MAX_PARTS, MOST_WINDOW_BYTES, Logical
from adept_actors.detection import Shots, Tally
from adept_actors.errors import InputError, SubmitError
from adept_actors.messages import Bytes, Floats, Ints
from adept_actors.topology import LoadedTopology

MAX_ROUNDS = 2**44

_YEAR_2000, _YEAR_2200 = 946_684_800, 7_258_118_400


class CountedEvents(NamedTuple):
    """Raw events that their producer has counted already, as `ControllerCore.count` would.

    The statistical sampler draws such counts, and has no bits to give.
    """

    counts: Ints
    rounds: Ints
    pairs: Ints | None


def checked_counts(
    counts: object, rounds: object, topology: LoadedTopology, circuit: int
) -> tuple[Ints, Ints]:
    """For all the chip's checks. Those that the circuit lacks have no samples."""
    checks = topology.checks
    present = topology.of_chip(circuit, np.ones(len(topology.check_places[circuit]), dtype=np.int64))
    if (samples_by_name := by_check_name(rounds, "rounds", checks)) is not None:
        rounds = [samples_by_name.get(check, 0) for check in checks]
    named = by_check_name(counts, "counts", checks)
    events = _integers(
        counts if named is None else [named.get(check, 0) for check in checks], "counts", checks
    )
    if rounds is None:
        raise SubmitError("counts need rounds: one number, or one for each check. Or give shots.")
    if isinstance(rounds, np.ndarray) and rounds.ndim == 0:
        rounds = rounds.item()
    if type(rounds) is int or not hasattr(rounds, "__len__"):
        samples = present * whole_number(rounds, "rounds", 1, MAX_ROUNDS, SubmitError)
    else:
        samples = _integers(rounds, "rounds", checks)
        if not samples.any():
            raise SubmitError("rounds are 0 for every check.")
    if len(topology.circuits) > 1 and (stray := (events + samples) * (1 - present)).any():
        raise SubmitError(
            f'the setting was for the circuit "{topology.circuits[circuit]}", which has no check '
            f'"{checks[int(stray.argmax())]}".'
        )
    if named is not None and (missing := [c for c, n in zip(checks, samples) if n and c not in named]):
        raise SubmitError(f"counts lacks {listing(missing)}. To leave a check out, give it 0 rounds.")
    above = events > samples
    if np.count_nonzero(above):
        check = int(above.argmax())
        raise SubmitError(
            f'a count is above its rounds.\n    check: "{checks[check]}"\n'
            f"    count: {events[check]}\n    rounds: {samples[check]}"
        )
    return events, samples


def checked_values(given: object, name: str, parameter_count: int) -> Floats:
    values = _array(given, name, parameter_count, "parameter").astype(np.float64)
    if not np.isfinite(values).all():
        raise SubmitError(f"{name}[{int(np.isfinite(values).argmin())}] is not finite.")
    return values


def checked_part(part: object, parts: object) -> tuple[int, int] | None:
    if part is None and parts is None:
        return None
    if part is None or parts is None:
        raise SubmitError("part and parts go together, as in part=0, parts=4.")
    total = whole_number(parts, "parts", 1, MAX_PARTS, SubmitError)
    return whole_number(part, "part", 0, total - 1, SubmitError), total


def checked_logical(
    errors: object, shots: int | None, events: Bytes | None, flips: Bytes | None
) -> Logical | None:
    """The lab's own count, if it gave one; or else the shots to decode, if their observables are known."""
    if errors is not None:
        if (total := shots if events is None else len(events)) is None:
            raise SubmitError("logical_errors with counts need shots, in place of rounds.")
        if (wrong := whole_number(errors, "logical_errors", error=SubmitError)) > total:
            raise SubmitError(f"logical_errors is {wrong}, but there are only {total} shots.")
        return Tally(wrong, total) if total else None
    if events is None or flips is None or not len(events):
        return None
    return Shots(events, flips).rows(slice(MOST_WINDOW_BYTES // events.shape[1]))


def _array(values: object, name: str, length: int, each: str) -> np.ndarray:
    try:
        array = np.asarray(None if isinstance(values, Mapping) else values)  # numpy may take a mapping's keys
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.ndim == 0:
        raise SubmitError(f"{name} must be a sequence of numbers, not {values!r:.60}.")
    if array.shape != (length,):
        given = f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"
        raise SubmitError(f"{name} has {given}, but must have length {length}: one for each {each}.")
    return array


def _integers(values: object, name: str, checks: Sequence[str]) -> Ints:
    array = _array(values, name, len(checks), "check")
    if array.dtype.kind == "f" or array.min() < 0 or int(array.max()) > MAX_ROUNDS:
        for cause, wrong in (
            ("must be whole numbers", ~np.isfinite(array) | (array != np.floor(array))),
            ("cannot be negative", array < 0),
            (f"must be at most {MAX_ROUNDS}", array.astype(float) > MAX_ROUNDS),
        ):
            if wrong.any():
                check = int(wrong.argmax())
                raise SubmitError(f'{name} {cause}.\n    check: "{checks[check]}"\n    value: {array[check]}')
    return array.astype(np.int64)


def checked_names(names: object, checks: Sequence[str]) -> Ints:
    """The places of these names among the checks."""
    given = [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else None
    if not given:
        raise InputError(f"checks must be a list of one or more names, but is {names!r:.60}.")
    place = {name: number for number, name in enumerate(checks)}
    for name in given:
        if not isinstance(name, str) or name not in place:
            raise InputError(f'there is no check "{name!s:.60}".{hint(f"{name!s:.60}", checks)}')
    return np.array([place[name] for name in given])


def checked_moment(given: object) -> float | None:
    """In seconds since 1970."""
    if given is None:
        return None
    seconds = given
    if isinstance(given, datetime) and given == given:  # pandas' missing time is a datetime too
        if given.utcoffset() is None:
            raise SubmitError("time needs a time zone. For local time, give time.astimezone().")
        seconds = given.timestamp()
    # This refuses the clock of time.monotonic, and milliseconds.
    if not isinstance(seconds, numbers.Real) or not _YEAR_2000 <= float(seconds) <= _YEAR_2200:
        raise SubmitError(
            f"time must be a datetime or seconds since 1970, between the years 2000 and 2200, not {given!r:.60}."
        )
    return float(seconds)
