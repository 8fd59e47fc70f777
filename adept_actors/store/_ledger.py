"""A run's ledger of calibration files, and the journal of its writes.

It has a database of its own, since `adept export` adds to it while the run's one writer holds the other.
"""

import contextlib
import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from adept_actors._log import CALIBRATION_LOG
from adept_actors.control import Entry
from adept_actors.errors import InputError
from adept_actors.topology import Values

_FILE, _FORMAT = "ledger.sqlite", 1
_MOST_ENTRIES = 1000
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS known (file TEXT, name TEXT, value REAL, PRIMARY KEY (file, name));
CREATE TABLE IF NOT EXISTS journal (number INTEGER PRIMARY KEY, time REAL, setting_id INTEGER, message TEXT);
PRAGMA user_version = {_FORMAT};
"""


class FolderLedger:
    """An `Archive`. If it fails, the worst that follows is that a value of ours is kept as someone else's."""

    def __init__(self, folder: Path, next_id: Callable[[], int] = int) -> None:
        self._file, self._next_id = folder.absolute() / _FILE, next_id

    def load(self) -> Values:
        values: Values = {}
        with self._opened("ro") as database:
            for file, name, value in database.execute("SELECT * FROM known") if database else ():
                values.setdefault(file, {}).update({} if value is None else {name: value})
        return values

    def entries(self) -> list[Entry]:
        with self._opened("ro") as database:
            rows = database.execute("SELECT time, setting_id, message FROM journal") if database else ()
            return [Entry(when, setting_id, "write", message) for when, setting_id, message in rows]
        return []

    def add(self, values: Values, message: str | None) -> None:
        rows = [(f, n, None if math.isnan(x) else x) for f, own in values.items() for n, x in own.items()]
        with self._opened("rwc") as database:
            if database:
                database.executescript(_SCHEMA)
                database.executemany("REPLACE INTO known VALUES (?, ?, ?)", rows)
                if message:
                    row = time.time(), self._next_id(), message
                    last = database.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?)", row).lastrowid
                    database.execute("DELETE FROM journal WHERE number <= ? - ?", (last, _MOST_ENTRIES))

    @contextlib.contextmanager
    def _opened(self, mode: str) -> Iterator[sqlite3.Connection | None]:
        """None if there is none to read, or it cannot be opened."""
        with contextlib.ExitStack() as stack:
            database = None
            with self._reporting():
                if self._file.exists() or (mode != "ro" and self._file.parent.is_dir()):
                    uri = f"{self._file.as_uri()}?mode={mode}"
                    own = stack.enter_context(contextlib.closing(sqlite3.connect(uri, uri=True)))
                    if own.execute("PRAGMA user_version").fetchone()[0] > _FORMAT:
                        raise InputError(f"{self._file}: is in a newer format. Upgrade adept-actors.")
                    database = own
            with self._reporting(), database or contextlib.nullcontext():
                yield database

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            CALIBRATION_LOG.warning(
                "%s: cannot be used, so writes are not remembered: %s.", self._file, error
            )
