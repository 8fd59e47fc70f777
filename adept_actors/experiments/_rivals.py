"""The optimizers of a comparison, each with its label and its options."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from adept_actors.errors import InputError
from adept_actors.optimizers import Factory, factory_for, name_of, optimizer_named, options_of

Entry = str | Factory | tuple[str | Factory, Mapping[str, Any]]

_USUAL = ("adaptive", "parabolic", "nelder-mead")


class Rival(NamedTuple):
    label: str
    optimizer: str | Factory
    options: dict[str, Any]


def rivals_of(
    entries: Sequence[Entry] | Mapping[str, Entry] | None, shared: Mapping[str, Any]
) -> list[Rival]:
    """Each takes those of the `shared` options that it has, unless it was given its own."""
    entries = [entries] if isinstance(entries, str) or callable(entries) else entries or _USUAL
    labelled = entries.items() if isinstance(entries, Mapping) else [("", entry) for entry in entries]
    rivals: list[Rival] = []
    for label, entry in labelled:
        optimizer, options = with_options(entry)
        found = optimizer_named(optimizer)
        label = label or ",".join(
            [name_of(optimizer), *(f"{key}={option}" for key, option in options.items())]
        )
        options = {key: value for key, value in shared.items() if key in options_of(found)} | options
        factory_for(found, options)
        if (rival := Rival(str(label), optimizer, options)) not in rivals:
            rivals.append(rival)
    for key in shared:
        if not any(key in each.options for each in rivals):
            raise InputError(f'none of these optimizers has the option "{key}".')
    for label, count in Counter(each.label for each in rivals).items():
        if count > 1:
            raise InputError(
                f'two optimizers are both called "{label}". Give them as a dict, with a label for each.'
            )
    return rivals


def with_options(entry: Entry) -> tuple[str | Factory, dict[str, Any]]:
    if isinstance(entry, tuple | list):
        if len(entry) != 2 or not isinstance(entry[1], Mapping):
            raise InputError(
                f'an optimizer with options is a pair such as ("spsa", {{"gain": 0.1}}), not {entry!r:.60}.'
            )
        return entry[0], dict(entry[1])
    if not isinstance(entry, str):
        return entry, {}
    name, *parts = (part.strip() for part in entry.split(","))
    options = {}
    for key, equals, value in (part.partition("=") for part in parts):
        if not (key and equals):
            raise InputError(
                f'"{entry:.60}": write an optimizer with options as in spsa,gain=0.1,probe_budget=0.02'
            )
        try:
            options[key.strip()] = json.loads(value)
        except ValueError:
            options[key.strip()] = value.strip()
    return name, options
