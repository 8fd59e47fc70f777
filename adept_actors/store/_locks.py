"""Locks on a run folder. The system frees them all when a process dies.

SQLite's own are POSIX locks, and a process loses those as soon as it closes the file by any other route, as
`shutil.copytree` does. So where the system has locks that belong to one open file, these are held as well.
"""

import contextlib
import os
import sqlite3
import struct
import sys
import time
from pathlib import Path

if sys.platform != "win32":
    import fcntl

# The bytes that SQLite read-locks to say that a database is in use: https://sqlite.org/walformat.html
_IN_USE = {"": (0x40000002, 510), "-shm": (128, 1)}
_open_files: set[int] = set()


def take_lock(folder: Path, wait_s: float) -> contextlib.ExitStack | None:
    """The one writer's lock, until it is closed. None if another holds it."""
    with contextlib.ExitStack() as held:
        if not _lock_folder(held, folder, wait_s):
            return None
        lock = sqlite3.connect(
            folder / "writer.lock", timeout=wait_s, isolation_level=None, check_same_thread=False
        )
        held.callback(lock.close)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 255 == sqlite3.SQLITE_BUSY:
                return None
            raise
        return held.pop_all()


def mark_in_use(held: contextlib.ExitStack, database: Path) -> None:
    """Otherwise another program could take itself for the last user, and delete the log that is being written."""
    if sys.platform == "linux":
        for suffix, (start, length) in _IN_USE.items():
            with contextlib.suppress(OSError):
                span = struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, start, length, 0)
                fcntl.fcntl(_open(held, f"{database}{suffix}"), fcntl.F_OFD_SETLK, span)


def _lock_folder(held: contextlib.ExitStack, folder: Path, wait_s: float) -> bool:
    if sys.platform != "win32":  # there, SQLite's own lock belongs to one open file
        descriptor, deadline = _open(held, str(folder)), time.monotonic() + wait_s
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.01)
                continue
            except OSError:  # some network file systems have no such locks
                pass
            break
    return True


def _open(held: contextlib.ExitStack, path: str) -> int:
    descriptor = os.open(path, os.O_RDONLY)
    _open_files.add(descriptor)
    held.callback(_close, descriptor)
    return descriptor


def _close(descriptor: int) -> None:
    if descriptor in _open_files:
        _open_files.remove(descriptor)
        os.close(descriptor)


def _close_all() -> None:
    for descriptor in list(_open_files):
        _close(descriptor)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_all)  # a forked child must not keep the folder locked
