"""What is wrong now: the alarms whose causes still hold, with one condition for each kind.

Nothing here runs on every window. The alarms are kept, and their causes are looked up when someone asks.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from adept_actors._alarms import ADVICE, ADVICE_WHILE_PAUSED
from adept_actors._state import Stateful
from adept_actors._text import counted, listing
from adept_actors.messages import Alarm, Condition

Holds = Callable[[str, str], bool]
"""Whether the cause of this kind of alarm still holds for this check or parameter, or for `WHOLE_RUN`."""

WHOLE_RUN = ""
# These are raised once for a parameter, though their causes may come back. So they are never forgotten.
_RAISED_ONCE = ("at-bound", "scale", "no-effect")
_MOST_SUSPECTS = 8


@dataclass(init=False, eq=False)
class Conditions(Stateful):
    _alarms: dict[str, dict[str, list[Any]]]

    def __init__(self) -> None:
        # By kind, and by what each is about: the fields of the latest such alarm. The oldest comes first.
        self._alarms = {}

    def add(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            if alarm.kind in ADVICE:
                of_kind, key = self._alarms.setdefault(alarm.kind, {}), "\n".join(_subjects(alarm))
                of_kind.pop(key, None)
                names = alarm.checks, alarm.parameters, alarm.suspects
                of_kind[key] = [alarm.setting_id, alarm.message, *map(list, names)]

    def forget_ended(self, holds: Holds) -> None:
        """Or a parameter that the caller freezes would bring back an old `frozen`."""
        for kind, each in self._alarms.items():
            if kind not in _RAISED_ONCE:
                holding = {"\n".join(_subjects(alarm)) for alarm, _ in self._holding(kind, holds)}
                self._alarms[kind] = {key: fields for key, fields in each.items() if key in holding}

    def now(self, holds: Holds, *, paused: bool = False) -> list[Condition]:
        """Gravest first. Any thread may ask."""
        advice = ADVICE | ADVICE_WHILE_PAUSED if paused else ADVICE
        return [_merged(found, advice[kind]) for kind in ADVICE if (found := self._holding(kind, holds))]

    def _holding(self, kind: str, holds: Holds) -> list[tuple[Alarm, list[str]]]:
        """Each alarm that is the latest about something that is still wrong, with those things."""
        found, taken = [], set[str]()
        for setting_id, message, *names in reversed(list(self._alarms.get(kind, {}).values())):
            alarm = Alarm(kind, setting_id, message, *map(tuple, names))
            if holding := [name for name in _subjects(alarm) if name not in taken and holds(kind, name)]:
                found.append((alarm, holding))
                taken.update(holding)
        return found[::-1]


def _is_about_checks(kind: str) -> bool:
    return kind in ("stuck", "shift")


def _subjects(alarm: Alarm) -> tuple[str, ...]:
    if alarm.kind in ("out-of-step", "not-adopted", "storage"):
        return (WHOLE_RUN,)
    if alarm.kind == "harm":
        return (*alarm.parameters, WHOLE_RUN)
    return alarm.checks if _is_about_checks(alarm.kind) else alarm.parameters


def _merged(found: Sequence[tuple[Alarm, list[str]]], advice: str) -> Condition:
    alarms, first = [alarm for alarm, _ in found], found[0][0]
    subjects = tuple(name for _, each in found for name in each if name != WHOLE_RUN)
    checks = _each_once(alarm.checks for alarm in alarms)
    parameters = _each_once(alarm.parameters for alarm in alarms)
    if _is_about_checks(first.kind):
        checks, noun = subjects, "check"
    else:
        parameters, noun = (parameters if WHOLE_RUN in found[-1][1] else subjects), "parameter"
    message = first.message
    if subjects and (len(found) > 1 or not set(_subjects(first)) <= {*subjects, WHOLE_RUN}):
        message = f"holds for {counted(len(subjects), noun)} ({listing(subjects, 6)}); at first, {message}"
    # Each alarm's likeliest suspect comes before any other.
    suspects = _each_once([*(alarm.suspects[:1] for alarm in alarms), *(alarm.suspects for alarm in alarms)])
    since = min(alarm.setting_id for alarm in alarms)
    return Condition(first.kind, since, message, checks, parameters, suspects[:_MOST_SUSPECTS], advice)


def _each_once(groups: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for group in groups for name in group))
