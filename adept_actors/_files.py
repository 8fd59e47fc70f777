"""Replaces a file that other programs use too, without losing their work or leaving half of ours."""

import contextlib
import ctypes
import errno
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from adept_actors.errors import InputError, StorageError

if sys.platform != "win32":
    import fcntl

_LOCK_FILE, _LOCK_PATIENCE_S = ".adept.lock", 30
_CURRENT_FOLDER, _NO_REPLACE, _EXCHANGE = -100, 1, 2  # of Linux's renameat2


def refuse_unless_replaceable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder, or its folder does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is left as it is, since it is not an ordinary file.")
    # The system would let an administrator write it all the same.
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path}: is left as it is, since it is read-only.")


@contextlib.contextmanager
def only_writer(path: Path) -> Iterator[None]:
    """Keeps our other threads and processes from writing in this file's folder. A lock ends with its process."""
    lock, deadline = Path(os.path.realpath(path)).with_name(_LOCK_FILE), time.monotonic() + _LOCK_PATIENCE_S
    with contextlib.ExitStack() as held:
        try:
            while not _take(lock, held):
                if time.monotonic() > deadline:
                    raise StorageError(f"{path}: is not written, since another writer keeps {lock}.")
                time.sleep(0.002)
        except OSError as error:
            raise StorageError(f"{path}: cannot be written, and is as it was: {error.strerror}.") from None
        yield


def _take(lock: Path, held: contextlib.ExitStack) -> bool:
    with contextlib.ExitStack() as attempt:
        try:
            if sys.platform == "win32":
                attempt.callback(os.close, os.open(lock, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
            else:
                descriptor = os.open(lock, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW)
                attempt.callback(os.close, descriptor)
                with contextlib.suppress(PermissionError):
                    os.fchmod(descriptor, 0o666)  # the lab's other users must be able to wait for it
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.fstat(descriptor).st_nlink:  # its last holder has just deleted it
                    return False
                attempt.callback(lock.unlink, missing_ok=True)
        except (BlockingIOError, FileExistsError):
            return False
        held.push(attempt.pop_all())
        return True


def is_being_written(path: Path) -> bool:
    """Whether some program has it open for writing. Linux tells the file's owner, by refusing a lease on it."""
    if sys.platform == "linux":
        try:
            with open(path, "rb") as file:
                # Whoever opens the file during the lease sends us a signal. Unlike the default, this one is harmless.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError as error:
            return error.errno == errno.EAGAIN and _is_on_local_disk(path)
    return False


def _is_on_local_disk(path: Path) -> bool:
    """A network drive may refuse every lease, so there a refusal means nothing."""
    import psutil

    real = Path(os.path.realpath(path))
    mounts = [
        partition
        for partition in psutil.disk_partitions(all=True)
        if real.is_relative_to(partition.mountpoint)
    ]
    innermost = max(mounts, key=lambda mount: len(mount.mountpoint), default=None)
    return not (innermost and innermost.fstype.startswith(("nfs", "cifs", "smb")))


def holds(path: Path, data: bytes | None) -> bool:
    """Whether it holds just this, and nobody is writing it. None stands for no file."""
    try:
        return not is_being_written(path) and path.read_bytes() == data
    except FileNotFoundError:
        return data is None


def replace_unless_changed(path: Path, old: bytes | None, new: bytes, model: Path | None) -> bool:
    """For the `only_writer`. False if the file no longer `holds` what it did.

    The file keeps its links, its permissions and its owner, and a new one gets the permissions of the `model`. A
    replacement could have neither the old file's hard links nor another user for its owner. Such a file is written in
    place, once the disk has taken a whole copy.
    """
    target = Path(os.path.realpath(path))
    draft, is_half_written = target.with_name(f".{target.name[:60]}.draft"), False
    try:
        draft.unlink(missing_ok=True)  # of a writer that was killed
        _write(os.open(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600), new)
        if old is None and model:
            shutil.copymode(model, draft)
        is_in_place = old is not None and not _takes_after(draft, target)
        if not holds(target, old):
            return False
        if is_in_place:
            descriptor, is_half_written = os.open(target, os.O_WRONLY), True
            _write(descriptor, new)
            is_half_written = False
        elif not _swap_in(draft, target, old):
            return False
        sync_folder(target.parent)
        return True
    except FileNotFoundError:  # another program has moved it away meanwhile
        return False
    except OSError as error:
        state = f"and may be damaged, but {draft} is whole" if is_half_written else "and is as it was"
        raise StorageError(f"{path}: cannot be written, {state}: {error.strerror}.") from None
    finally:
        if not is_half_written:
            with contextlib.suppress(OSError):
                draft.unlink()


def _swap_in(draft: Path, target: Path, old: bytes | None) -> bool:
    """Linux can exchange two files. The old one can then be put back, if it changed in the last instant."""
    try:
        if not _rename(draft, target, _NO_REPLACE if old is None else _EXCHANGE):
            rename_patiently(draft, target)
        elif old is not None and not holds(draft, old):
            _rename(draft, target, _EXCHANGE)
            return False
    except FileExistsError:
        return False
    return True


def _rename(source: Path, target: Path, how: int) -> bool:
    """False if this system, or this disk, has no such way to rename."""
    rename = (
        getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    )
    if rename is None:
        return False
    failed = rename(_CURRENT_FOLDER, bytes(source), _CURRENT_FOLDER, bytes(target), how)
    if failed and (code := ctypes.get_errno()) not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
        raise OSError(code, os.strerror(code))
    return not failed


def _write(descriptor: int, data: bytes) -> None:
    with open(descriptor, "wb") as file:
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


def sync_folder(folder: Path) -> None:
    """Until then, a power cut can undo a rename. Windows cannot open a folder, and some disks cannot sync one."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        os.fsync(descriptor)


def rename_patiently(source: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, as a virus scanner may for a moment."""
    for wait_s in (0.01, 0.05, 0.2, 0.5):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait_s)
    return os.replace(source, target)
