"""Writing files without ever leaving half of one."""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

from adept_actors.errors import InputError, StorageError


def refuse_unless_replaceable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder, or its folder does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is left as it is, since it is not an ordinary file.")
    # The system would let an administrator write it all the same.
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path}: is left as it is, since it is read-only.")


def replace_atomically(path: Path, data: bytes, is_unchanged: Callable[[], bool] = lambda: True) -> bool:
    """The file keeps its links, its permissions and its owner. False if it is no longer `is_unchanged`.

    A new file could have neither the old one's hard links nor another user for its owner. Such a file is written in
    place, once the disk has taken a whole copy.
    """
    target = Path(os.path.realpath(path))
    draft, is_half_written = target.with_name(f".{secrets.token_hex(6)}.draft"), False
    try:
        _write(draft, "xb", data)
        is_in_place = target.exists() and not _takes_after(draft, target)
        if not is_unchanged():
            return False
        if is_in_place:
            os.close(os.open(target, os.O_WRONLY))
            is_half_written = True
            _write(target, "r+b", data)
            is_half_written = False
        else:
            rename_patiently(draft, target)
        return True
    except OSError as error:
        state = f"and may be damaged, but {draft} is whole" if is_half_written else "and is as it was"
        raise StorageError(f"{path}: cannot be written, {state}: {error.strerror}.") from None
    finally:
        if not is_half_written:
            with contextlib.suppress(OSError):
                draft.unlink()


def _write(path: Path, mode: str, data: bytes) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def _takes_after(draft: Path, target: Path) -> bool:
    """Gives the draft the target's owner and permissions. False if it still cannot stand in for it."""
    old = target.stat()
    with contextlib.suppress(PermissionError):
        if sys.platform != "win32":
            os.chown(draft, old.st_uid, old.st_gid)
        shutil.copystat(target, draft)
        os.utime(draft)
        return old.st_nlink == 1
    return False


def rename_patiently(source: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, as a virus scanner may for a moment."""
    for wait_s in (0.01, 0.05, 0.2, 0.5):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait_s)
    return os.replace(source, target)
