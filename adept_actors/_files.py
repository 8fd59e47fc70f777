"""Writing files without ever leaving half of one, and without destroying an input."""

import contextlib
import os
import secrets
import shutil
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
        os.replace(draft, target)
    except OSError as error:
        raise StorageError(f"{path}: cannot be written, and is as it was: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
