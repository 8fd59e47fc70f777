"""Writing files without ever leaving half of one."""

import contextlib
import os
import secrets
import shutil
import time
from pathlib import Path

from adept_actors.errors import StorageError


def replace_atomically(path: Path, data: bytes) -> None:
    """A link stays a link, and the file keeps its permissions."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.draft")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        rename_patiently(draft, target)
    except OSError as error:
        raise StorageError(f"{path}: cannot be written, and is as it was: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def rename_patiently(source: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, as a virus scanner may for a moment."""
    for wait_s in (0.01, 0.05, 0.2, 0.5):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait_s)
    return os.replace(source, target)
