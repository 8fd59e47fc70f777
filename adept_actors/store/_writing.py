"""The one writer of a run folder. Each save is one transaction, so a crash leaves the save before."""

import contextlib
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from adept_actors._alarms import NOTICES
from adept_actors._codec import pack
from adept_actors._files import rename_patiently, sync_folder
from adept_actors.control import Entry, Mark
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Alarm
from adept_actors.store import _format
from adept_actors.store._locks import mark_in_use, take_lock

MOST_ALARMS = 1000
_MOST_ENTRIES = 10_000


class Changes(NamedTuple):
    """Since the last save. It shares nothing that the controller will change, so a thread may write it."""

    about: Mapping[str, Any]
    rows: Mapping[tuple[str, str], bytes | None]
    """By table and key: packed snapshots, optimizers' states and the cache. None for one that is to go."""
    anew: Sequence[str]
    """The tables that start empty."""
    first_bucket: int
    buckets: Sequence[bytes]
    alarms: Sequence[Alarm]
    alarm_bytes: int
    entries: Sequence[Entry]
    new_marks: Sequence[Mark]
    dropped_marks: Sequence[int]


def holds_run(path: Path) -> bool:
    return os.path.lexists(path / _format.DATABASE)


class Writer:
    """Holds the folder's lock from the start. The first `save` of a new run makes its database."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._database: sqlite3.Connection | None = None
        self._in_use = contextlib.ExitStack()
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock = take_lock(path, 0.5)
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot be used as a run folder: {cause}.") from None
        if lock is None:
            raise InputError(
                f"{path}: is in use: another writer is running it.\n    adept status can read it."
            )
        self._lock = lock

    def save(self, changes: Changes) -> None:
        about, rows, anew, first_bucket, buckets, alarms, alarm_bytes, *_ = changes
        with self._writing() as database:
            # In the same transaction as the rest, so a folder in another format is whole in one or the other.
            for table in anew:
                database.execute(f"DROP TABLE IF EXISTS {table}")
                database.execute(f"CREATE TABLE {table} ({_format.TABLES[table]})")
                database.execute(f"PRAGMA user_version = {_format.FORMAT}")
            database.executemany(
                "REPLACE INTO about VALUES (?, ?, ?)",
                [(k, *_format.sealed_json(v)) for k, v in about.items()],
            )
            for (table, key), data in rows.items():
                if data is None:
                    database.execute(
                        f"DELETE FROM {table} WHERE {_format.TABLES[table].split()[0]} = ?", (key,)
                    )
                else:
                    database.execute(
                        f"REPLACE INTO {table} VALUES (?, ?, ?)", (key, *_format.with_checksum(data))
                    )
            database.execute("DELETE FROM history WHERE bucket >= ?", (first_bucket,))
            sealed = ((n, *_format.with_checksum(data)) for n, data in enumerate(buckets, first_bucket))
            database.executemany("INSERT INTO history VALUES (?, ?, ?)", sealed)
            for alarm in alarms:
                names = map(json.dumps, (alarm.checks, alarm.parameters, alarm.suspects))
                row = (alarm.kind, alarm.setting_id, alarm.message, *names)
                database.execute("INSERT INTO alarms VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
            if alarms:
                database.execute(_TRIM_ALARMS, (MOST_ALARMS, alarm_bytes))
            _save_journal(database, changes)

    def close(self) -> None:
        self._in_use.close()
        if self._database is not None:
            with contextlib.suppress(sqlite3.Error):  # a reader is in the way, or the disk is full
                self._database.execute("PRAGMA journal_mode = DELETE")  # one file, readable anywhere
            self._database.close()
        self._lock.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        file = self.path / _format.DATABASE
        try:
            if self._database is None and not holds_run(self.path):
                # Under another name until it is whole, so that a crash never leaves half a run.
                draft = file.with_suffix(".draft")
                draft.unlink(missing_ok=True)
                with contextlib.closing(sqlite3.connect(draft)) as database:
                    database.executescript(
                        f"PRAGMA journal_mode = MEMORY; BEGIN; PRAGMA application_id = {_format.APPLICATION_ID}"
                    )
                    yield database
                    database.commit()
                    # Once the file has its name, switching to a log would have to wait for every reader.
                    database.execute("PRAGMA journal_mode = WAL")
                rename_patiently(draft, file)
                for folder in (self.path, self.path.absolute().parent):
                    sync_folder(folder)
                self._opened(file)
                return
            database = self._opened(file)
            with database:
                database.execute("BEGIN IMMEDIATE")
                yield database
        except (sqlite3.Error, OSError) as error:
            raise StorageError(
                f"{file}: cannot be written: {error}. Is the disk full?\n"
                "    What was saved before is intact, and the run can be resumed from there."
            ) from None
        with contextlib.suppress(sqlite3.Error):  # the save is safe in the log; this only keeps that small
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _opened(self, file: Path) -> sqlite3.Connection:
        if self._database is None:
            self._database = _open_for_writing(file)
            mark_in_use(self._in_use, file)
        return self._database


def _save_journal(database: sqlite3.Connection, changes: Changes) -> None:
    if changes.entries:
        database.executemany("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?)", changes.entries)
        database.execute(_TRIM_JOURNAL, (_MOST_ENTRIES, changes.alarm_bytes))
    database.executemany(
        "DELETE FROM marks WHERE setting_id = ?", ((mark,) for mark in changes.dropped_marks)
    )
    for mark in changes.new_marks:
        # Most marks share their reference and ranges with many others.
        lab_values = pack([mark.reference, mark.centres])
        key = hashlib.sha256(lab_values).hexdigest()[:32]
        database.execute(
            "INSERT OR IGNORE INTO lab_values VALUES (?, ?, ?)", (key, *_format.with_checksum(lab_values))
        )
        row = mark.setting_id, mark.time, *_format.with_checksum(pack(mark.estimates)), key
        database.execute("REPLACE INTO marks VALUES (?, ?, ?, ?, ?)", row)
    if changes.new_marks or changes.dropped_marks:
        database.execute("DELETE FROM lab_values WHERE key NOT IN (SELECT lab_values FROM marks)")


def _open_for_writing(file: Path) -> sqlite3.Connection:
    database = sqlite3.connect(file, check_same_thread=False)
    try:
        database.execute("PRAGMA journal_mode = WAL")
        # With less than FULL, a save reaches the disk only at a checkpoint, which any reader can hold off.
        database.executescript("PRAGMA synchronous = FULL; PRAGMA busy_timeout = 0")
        database.execute("SELECT count(*) FROM about").fetchall()  # makes the log's files
    except sqlite3.Error:
        database.close()
        raise
    return database


# As in an `AlarmQueue`: faults are kept before notices, and the latest of each kind before the older ones of any.
_TRIM_ALARMS = f"""
DELETE FROM alarms WHERE number IN (
    SELECT number FROM (
        SELECT number, count(*) OVER kept AS rank,
               sum(length(message) + length(checks) + length(parameters) + length(suspects) + 40) OVER kept AS bytes
        FROM (SELECT *, count(*) OVER (PARTITION BY kind ORDER BY number DESC) AS age FROM alarms)
        WINDOW kept AS (ORDER BY kind IN {NOTICES}, age, number DESC)
    ) WHERE rank > ? OR bytes > ?
)
"""

# The most numerous kind loses its oldest, so that no flood of alarms pushes out what a person did.
_TRIM_JOURNAL = """
DELETE FROM journal WHERE number IN (
    SELECT number FROM (
        SELECT number, count(*) OVER kept AS rank, sum(length(message) + 50) OVER kept AS bytes
        FROM (SELECT *, count(*) OVER (PARTITION BY kind, topic ORDER BY number DESC) AS age FROM journal)
        WINDOW kept AS (ORDER BY age, number DESC)
    ) WHERE rank > ? OR bytes > ?
)
"""
