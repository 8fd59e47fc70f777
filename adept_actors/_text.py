"""Text as people really save it, and text made safe to show."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from adept_actors.errors import InputError

MAX_FILE_BYTES = 64 * 2**20

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def read_text(path: Path, error: type[InputError] = InputError) -> str:
    """A file's text with plain newlines and spaces, whatever its Unicode encoding."""
    text = read_exactly(path, error)[0].replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    # A mark can also sit mid-file, where files were joined; Ctrl-Z ends files from old Windows tools.
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_exactly(path: Path, error: type[InputError] = InputError) -> tuple[str, str]:
    """A file's text, and the encoding that turns it back into the same bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise error(f"{path}: no such file.") from None
    except OSError as cause:
        raise error(f"{path}: cannot be read: {cause.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise error(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
    encoding = encoding_of(data)
    if encoding in ("utf-16", "utf-32"):  # these would swallow the mark
        encoding += "-le" if data.startswith(codecs.BOM_UTF16_LE) else "-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as cause:
        line = data[: cause.start].count(b"\n") + 1
        raise error(f"{path}, line {line}: is not {encoding.upper()} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise error(f"{path}: is a binary file, not text.")
    return text, encoding


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), text)


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f", and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def hint(wrong: str, known: Iterable[str], most: int = 12) -> str:
    """The last lines of a message about a name that does not exist."""
    names = list(known)
    close = difflib.get_close_matches(wrong, names[:5000], n=1)
    suggestion = f'\n    did you mean "{close[0]}"?' if close else ""
    return f"{suggestion}\n    known: {listing(names, most)}"
