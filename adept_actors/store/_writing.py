"""The one writer of a run folder. Each save is one transaction, so a crash leaves the save before."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from adept_actors._files import rename_patiently
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Alarm
from adept_actors.store import _format
from adept_actors.store._history import History
from adept_actors.store._locks import mark_in_use, take_lock

MOST_ALARMS = 1000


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

    def save(
        self,
        about: Mapping[str, Any],
        snapshots: Mapping[str, tuple[bytes, int]],
        history: History,
        alarms: Iterable[Alarm],
        alarm_bytes: int,
    ) -> None:
        with self._writing() as database:
            # Every snapshot is written anew, so the first save to an older folder is also its migration.
            if database.execute("PRAGMA user_version").fetchone()[0] == 1:
                database.execute("ALTER TABLE alarms ADD COLUMN suspects TEXT DEFAULT '[]'")
            database.execute(f"PRAGMA user_version = {_format.FORMAT}")
            database.executemany(
                "REPLACE INTO about VALUES (?, ?, ?)",
                [(k, *_format.sealed_json(v)) for k, v in about.items()],
            )
            database.executemany(
                "REPLACE INTO snapshots VALUES (?, ?, ?)", [(k, *v) for k, v in snapshots.items()]
            )
            first = history.saved_buckets
            database.execute("DELETE FROM history WHERE bucket >= ?", (first,))
            rows = ((n, *_format.sealed(bucket)) for n, bucket in enumerate(history.buckets[first:], first))
            database.executemany("INSERT INTO history VALUES (?, ?, ?)", rows)
            for alarm in alarms:
                names = map(json.dumps, (alarm.checks, alarm.parameters, alarm.suspects))
                row = (alarm.kind, alarm.setting_id, alarm.message, *names)
                database.execute("INSERT INTO alarms VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
            if alarms:
                database.execute(_TRIM_ALARMS, (MOST_ALARMS, alarm_bytes))
        history.saved_buckets = len(history.buckets)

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
                    database.executescript(f"PRAGMA journal_mode = MEMORY; BEGIN; {_format.SCHEMA}")
                    yield database
                    database.commit()
                    # Now, since the switch would later have to wait for every reader.
                    database.execute("PRAGMA journal_mode = WAL")
                rename_patiently(draft, file)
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


def _open_for_writing(file: Path) -> sqlite3.Connection:
    database = sqlite3.connect(file, check_same_thread=False)
    try:
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript("PRAGMA synchronous = NORMAL; PRAGMA busy_timeout = 0")
        database.execute("SELECT count(*) FROM about").fetchall()  # makes the log's files
    except sqlite3.Error:
        database.close()
        raise
    return database


_TRIM_ALARMS = """
DELETE FROM alarms WHERE number IN (
    SELECT number FROM (
        SELECT number, count(*) OVER newer AS rank,
               sum(length(message) + length(checks) + length(parameters) + length(suspects) + 40) OVER newer AS bytes
        FROM alarms WINDOW newer AS (ORDER BY number DESC)
    ) WHERE rank > ? OR bytes > ?
)
"""
