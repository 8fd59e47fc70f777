"""Finds which values of a calibration the lab has changed, and whether they may be taken. Nothing is changed here."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from adept_actors._files import holds, is_being_written
from adept_actors._log import CALIBRATION_LOG
from adept_actors._text import listing
from adept_actors.errors import InputError
from adept_actors.messages import Alarm
from adept_actors.topology._calibration import Calibration, FileText, Reading, Slot, entries_of
from adept_actors.topology._ledger import (
    LAB_FILE,
    Known,
    Ledger,
    distance,
    is_estimate,
    is_same,
    note_earlier,
    note_seen,
)
from adept_actors.topology._limits import FAR_RANGES, Range
from adept_actors.topology._parameter import Parameter
from adept_actors.topology._tree import Number, number_in

PATIENCE_S, _ATTEMPTS = 2.0, 20  # for another program to finish writing
# In scales, since a lab rounds each number by itself. So small an offset changes ζ by a thousandth.
_RATIO_TOLERANCE = 0.1
_LAST_WORD = re.compile(r"[^\s:=,;]*\Z")


@dataclass
class Review:
    origin: str
    taken: dict[str, float] = field(default_factory=dict)
    stale: list[str] = field(default_factory=list)
    """These only went back, as in a copy that another tool loaded earlier and has saved again."""
    off_ratio: list[str] = field(default_factory=list)
    """Someone has changed a follower of each of these by itself."""
    cut_short: list[str] = field(default_factory=list)
    """The file now ends in the middle of a line, with this value."""
    seen: dict[str, dict[str, float]] = field(default_factory=dict)
    entries: dict[str, int] | None = None
    """This and `seen` are what the file held, as the ledger will note it."""

    def remarks(self) -> list[str]:
        """On what is not taken."""
        stale = (
            f"{self.origin} has lost what tuning had found for {listing(self.stale)}: they only went back to earlier "
            "values, as when another tool saves a stale copy, so they are not adopted. The next write mends them. "
            "To go back on purpose, use roll_back or set_value"
        )
        off_ratio = (
            f"in {self.origin}, the places that follow {listing(self.off_ratio)} no longer keep their factors, so "
            'none of their values is written. Mend the file, or "also" in the topology'
        )
        return [words for words, names in ((stale, self.stale), (off_ratio, self.off_ratio)) if names]

    def alarms(self, setting_id: int) -> list[Alarm]:
        """Also logs the remarks where they are seen without a subscription."""
        if not (message := ". ".join(self.remarks())):
            return []
        CALIBRATION_LOG.warning("%s.", message)
        return [Alarm("skipped", setting_id, message, (), (*self.stale, *self.off_ratio))]

    def note_in(self, ledger: Ledger, former: Mapping[str, float]) -> None:
        """Once its values have been taken. `former` is the reference until then."""

        def note(known: Known) -> None:
            for file, values in self.seen.items():
                note_seen(known, file, values)
            known.given |= dict.fromkeys(self.taken, True)
            # Values that came from elsewhere are not in the lab's file yet, so a stale copy holds the former ones.
            if LAB_FILE not in self.seen:
                note_earlier(known, {name: former[name] for name in self.taken if name in former})
            known.entries = known.entries if self.entries is None else self.entries

        ledger.edit(note)


def review_values(
    values: Mapping[str, float], parameters: Sequence[Parameter], reference: Mapping[str, float], origin: str
) -> Review:
    """Anything but the lab's own file is taken wherever it differs from the reference."""
    given = (p for p in parameters if p.name in values)
    return Review(
        origin, {p.name: values[p.name] for p in given if not is_same(p, values[p.name], reference[p.name])}
    )


def review_file(
    calibration: Calibration,
    ledger: Ledger,
    source: Path | FileText,
    estimates: Mapping[str, float] | None = None,
) -> Review:
    """With `estimates`, a value that equals its estimate is ours, though it was written without the ledger."""
    reading, numbers = _finished(calibration, ledger.parameters, source)
    ledger.refresh()  # after the file is read, since another of our processes notes a write before it makes it
    origin, key = str(reading.path), calibration.key_of(reading.path)
    parameters = [p for p in ledger.parameters if p.name in numbers]
    if key != LAB_FILE:
        values = {name: found[0].value for name, found in numbers.items()}
        review = review_values(values, parameters, ledger.reference, origin)
        review.seen[key] = dict(review.taken)
        return review
    reading.include_all()
    review = Review(origin, seen={key: {}}, entries=entries_of(reading.document))
    for parameter in parameters:
        (number, *followers), slots = numbers[parameter.name], calibration.slots[parameter.name]
        name, value = parameter.name, number.value
        review.seen[key][name] = value
        for slot, follower in zip(slots[1:], followers):
            if keeps_ratio(parameter, slot, value, follower):
                review.seen[key][slot.name] = follower.value
            elif not ledger.knows(parameter, follower.value, key, slot.name) and name not in review.off_ratio:
                review.off_ratio.append(name)
        if ledger.knows(parameter, value, key) or (
            estimates and is_estimate(parameter, value, estimates[name])
        ):
            continue
        if ledger.went_back(parameter, value):
            review.stale.append(name)
        else:
            review.taken[name] = value
    if (last := _unfinished_number(calibration, reading)) is not None:
        review.cut_short = [name for name, value in review.taken.items() if value == last]
    return review


def objection(
    review: Review,
    parameters: Sequence[Parameter],
    ranges: Mapping[str, Range],
    centres: Mapping[str, float],
    *,
    force: bool,
) -> str | None:
    """Why the values cannot be taken, with the way on. None if they can."""
    outside, doubtful = [], []
    for parameter in (p for p in parameters if p.name in review.taken):
        name, value, span = parameter.name, review.taken[parameter.name], ranges.get(parameter.name)
        low, high = (span.low, span.high) if span else parameter.bounds
        what = f'"{name}" is {_with_unit(value, parameter)}'
        if not (parameter.periodic or low <= value <= high):
            outside.append(f"{what}, but must lie within its bounds [{low:.12g}, {high:.12g}]")
        elif span and distance(parameter, value, centres[name]) > FAR_RANGES * span.reach:
            doubtful.append(f"{what}, over {FAR_RANGES} ranges from {_with_unit(centres[name], parameter)}")
        elif name in review.cut_short:
            doubtful.append(f"{what} where the file ends in mid-line, so it may be cut short")
    causes = outside + ([] if force else doubtful)
    if not causes:
        return None
    way_on = "Mend it, and adopt again" + (
        "" if outside else ". If it is right, adopt with force=True, or --force"
    )
    rest = f"; and {len(causes) - 3} more" if causes[3:] else ""
    return f"nothing of {review.origin} is adopted, since {'; '.join(causes[:3])}{rest}. {way_on}."


def patiently() -> Iterator[None]:
    """Yields once for each attempt at a file that another program may be writing."""
    for _ in range(_ATTEMPTS):
        yield
        time.sleep(PATIENCE_S / _ATTEMPTS)


def keeps_ratio(parameter: Parameter, follower: Slot, value: float, found: Number) -> bool:
    tolerance = _RATIO_TOLERANCE * parameter.scale * abs(follower.factor)
    rounding = 0.5 if found.whole and parameter.scale * abs(follower.factor) >= 1 else 0
    return abs(found.value - follower.factor * value) <= max(tolerance, rounding)


def _finished(
    calibration: Calibration, parameters: Sequence[Parameter], source: Path | FileText
) -> tuple[Reading, dict[str, list[Number]]]:
    """Each parameter's numbers, once no other program is writing any of the files that they stand in."""
    path = source.path if isinstance(source, FileText) else source
    slots = {p.name: calibration.slots[p.name] for p in parameters if p.name in calibration.slots}
    for _ in patiently():
        if (path is source or calibration.is_source(path)) and path.is_file() and is_being_written(path):
            continue
        reading, refusal = Reading(calibration, source), f"{path}: is not adopted"
        numbers = {name: [reading.number(slot, refusal) for slot in each] for name, each in slots.items()}
        if all(holds(file, data) for file, data in reading.files.values()):
            return reading, numbers
    raise InputError(f"{path}: is not adopted, since another program is writing it. Try again later.")


def _unfinished_number(calibration: Calibration, reading: Reading) -> float | None:
    """The number that ends the file, if that used to end with a whole line."""
    last_word = _LAST_WORD.search(reading.document.tree.text[-64:])
    found = number_in(last_word[0]) if last_word and calibration.first.tree.text.endswith("\n") else None
    return found[0] if found else None


def _with_unit(value: float, parameter: Parameter) -> str:
    return f"{value:.12g} {parameter.unit}".rstrip()
