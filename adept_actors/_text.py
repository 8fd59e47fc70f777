"""Text as people really save it, and text made safe to show."""

import codecs
import difflib
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from adept_actors.errors import InputError

MAX_FILE_BYTES = 64 * 2**20

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def read_text(path: Path, error: type[InputError] = InputError) -> str:
    """A file's text with plain newlines and spaces, whatever its Unicode encoding."""
    text = read_exactly(path, error).replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    # A mark can also sit mid-file, where files were joined; Ctrl-Z ends files from old Windows tools.
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_exactly(path: Path, error: type[InputError] = InputError) -> str:
    return decoded(read_bytes(path, error), path, error)[0]


def read_bytes(path: Path, error: type[InputError] = InputError) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise error(f"{path}: no such file.") from None
    except OSError as cause:
        raise error(f"{path}: cannot be read: {cause.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise error(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
    return data


def decoded(data: bytes, path: Path, error: type[InputError] = InputError) -> tuple[str, str]:
    """A file's text, and the encoding that turns it back into the same bytes."""
    encoding: str = json.detect_encoding(data)
    if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        encoding += "-be"  # or it would be written back in this machine's byte order
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as cause:
        line = data[: cause.start].count(b"\n") + 1
        raise error(f"{path}, line {line}: is not {encoding.upper()} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise error(f"{path}: is a binary file, not text.")
    return text, encoding


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match.group().encode("unicode_escape").decode(), text)


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    rest = f", and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def with_suspects(message: str, suspects: Sequence[str]) -> str:
    return f"{message} (suspects: {', '.join(suspects)})" if suspects else message


def line_nested_past(limit: int, text: str, opening: str, closing: str) -> int | None:
    """The first line at which these brackets are nested deeper than `limit`. `text` has no comments or strings."""
    depth = 0
    for bracket in re.finditer(f"[{re.escape(opening + closing)}]", text):
        depth += 1 if bracket[0] in opening else -1
        if depth > limit:
            return text.count("\n", 0, bracket.start()) + 1
    return None


def hint(wrong: str, known: Iterable[str], most: int = 12) -> str:
    """The last lines of a message about a name that does not exist."""
    names = list(known)
    close = difflib.get_close_matches(wrong, names[:5000], n=1)
    suggestion = f'\n    did you mean "{close[0]}"?' if close else ""
    return f"{suggestion}\n    known: {listing(names, most)}"
