"""What a run's database holds, and how today's format is read. The *record* is all of it but the cache."""

import contextlib
import json
import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgpack

from adept_actors._codec import unpack
from adept_actors._state import State
from adept_actors.control import Entry, Mark, Record
from adept_actors.messages import Alarm
from adept_actors.store import _format
from adept_actors.store._history import History

OptimizerStates = dict[tuple[str, ...], Any]
"""Of ask/tell optimizers, by the names of their parameters."""


@dataclass(kw_only=True)
class Contents:
    about: dict[str, Any]
    record: Record
    snapshots: dict[str, State]
    """The simulated `computer`, or the `ending` of a live run."""
    history: History
    alarms: list[Alarm]
    entries: Sequence[Entry] = ()
    marks: Sequence[Mark] = ()
    optimizers: Callable[[], OptimizerStates] = dict
    cache: dict[str, State] = field(default_factory=dict)
    """Empty unless this very release wrote it. Like `marks` and `optimizers`, it is read only to resume the run."""
    is_current: bool = True
    """False if the database has another layout than today's, and so must be written anew."""


def current_contents(database: sqlite3.Connection, *, to_resume: bool) -> Contents:
    snapshots = sealed_rows(database, "snapshots")
    contents = Contents(
        about=sealed_rows(database, "about"),
        record=Record(**snapshots.pop("latest")),
        history=history_in(database, snapshots.pop("history")),
        snapshots=snapshots,
        alarms=alarms_in(database),
        entries=[Entry(*row[1:]) for row in database.execute("SELECT * FROM journal")],
    )
    if to_resume:
        states = sealed_rows(database, "optimizers")
        contents.optimizers = lambda: {tuple(json.loads(names)): state for names, state in states.items()}
        contents.marks, contents.cache = _marks(database), _own_cache(database)
    return contents


def sealed_rows(
    database: sqlite3.Connection, table: str, read: Callable[[bytes], Any] = unpack
) -> dict[Any, Any]:
    rows = database.execute(f"SELECT * FROM {table}")
    return {key: _format.unsealed(data, crc, read) for key, data, crc in rows}


def history_in(database: sqlite3.Connection, saved: State) -> History:
    history, buckets = History(saved["capacity"]), sealed_rows(database, "history")
    history.width, history.windows, history.totals = saved["width"], saved["windows"], saved["totals"]
    history.saved_buckets = -(-history.windows // history.width)
    history.buckets = [buckets[number] for number in range(history.saved_buckets)]
    history.times = saved["times"]
    return history


def alarms_in(database: sqlite3.Connection) -> list[Alarm]:
    return [
        Alarm(kind, setting_id, message, *(tuple(json.loads(column)) for column in names))
        for _, kind, setting_id, message, *names in database.execute("SELECT * FROM alarms")
    ]


def _marks(database: sqlite3.Connection) -> list[Mark]:
    """A damaged one is left out."""
    marks, lab_values = [], {}
    for key, *sealed in database.execute("SELECT * FROM lab_values"):
        with contextlib.suppress(ValueError):
            lab_values[key] = _format.unsealed(*sealed)
    for setting_id, time, data, crc, key in database.execute("SELECT * FROM marks"):
        with contextlib.suppress(ValueError, KeyError):
            marks.append(Mark(setting_id, time, _format.unsealed(data, crc), *lab_values[key]))
    return marks


def _own_cache(database: sqlite3.Connection) -> dict[str, State]:
    """A cache that is damaged or gone is as good as another release's."""
    with contextlib.suppress(sqlite3.OperationalError, ValueError, TypeError, msgpack.UnpackException):
        cache = sealed_rows(database, "cache")
        if cache.pop("release", None) == _format.release() and "controller" in cache:
            return cache
    return {}
