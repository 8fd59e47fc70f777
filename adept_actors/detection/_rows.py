"""Shots in the forms that a lab's tools give them, as packed rows: a row of bytes for each, lowest bit first."""

import io
import re
import zlib
from collections.abc import Iterable

import numpy as np

from adept_actors.errors import SubmitError
from adept_actors.messages import Bytes

NPY_MARK = np.lib.format.MAGIC_PREFIX
PACKING = 'With numpy, use packbits(..., bitorder="little").'

_LEAKED = 2
_SEPARATORS = str.maketrans("", "", " ,;\t\r\n\"'[]()\ufeff\u00a0")
_ZERO_DECIMALS = re.compile(r"(?<=\d)(?:\.0*|(?:\.0*)?e\+00)(?![\de])")
_LINES_OF_BITS = re.compile(rb"[012 ,]{4,}+\r?\n[012 ,\r\n]{8,}+")


def packed(data: object, name: str, bits: int, what: str) -> Bytes:
    """From bytes, packed uint8 rows, strings, or rows of 0 and 1. Only "measurements" may hold the leakage label."""
    width = -(-bits // 8)
    wanted = (
        f"A row has {bits} {what}: a string of {bits} digits, {bits} booleans, "
        f"or {width} bytes packed with the lowest bit first."
    )
    try:
        rows = _table(data, bits)
        if rows.ndim == 1 and bits == 1 and name == "observables":
            rows = rows[:, None]
        if rows.ndim in (1, 2) and not len(rows):  # post-selection may keep nothing
            return np.zeros((0, width), dtype=np.uint8)
        if rows.ndim != 2 or rows.dtype.kind not in "biuf":
            raise SubmitError("must be bytes, strings, or a table of bits with a row for each shot.")
        if rows.dtype == np.uint8 and rows.shape[1] == width:
            if bits % 8 and rows[:, -1].max() >> bits % 8:
                raise SubmitError(f"has bits set past the end of a row. {PACKING}")
            return rows
        if rows.shape[1] != bits:
            raise SubmitError(f"has rows of length {rows.shape[1]}.")
        return packed_labels(rows, may_leak=name == "measurements")
    except SubmitError as cause:
        raise SubmitError(f"{name} {cause}\n    {wanted}") from None


def packed_labels(rows: np.ndarray, *, may_leak: bool, first_shot: int = 0) -> Bytes:
    """From a table with a column for each bit. A leaked result becomes a coin's toss.

    Read as 1, it would hide leakage from the state 1, and a qubit that stays leaked would silence its detectors, so
    that tuning would seek leakage. Detectors that were set off directly would mislead a decoder.
    """
    if rows.dtype.kind == "b":
        return np.packbits(rows, axis=1, bitorder="little")
    most = _LEAKED if may_leak else 1
    whole = rows.dtype.kind != "f" or (rows == np.floor(rows)).all()
    if not whole or rows.min(initial=0) < 0 or rows.max(initial=0) > most:
        shot, bit = np.argwhere(~np.isin(rows, range(most + 1)))[0]
        leakage = ", nor 2 for leakage" if may_leak else ""
        raise SubmitError(
            f"holds {rows[shot, bit]} in shot {first_shot + shot:,}, which is neither 0 nor 1{leakage}."
        )
    labels = rows.astype(np.uint8, order="C")
    if may_leak and (count := np.count_nonzero(leaked := labels == _LEAKED)):
        # Seeded by the data, so that a run can be repeated, and a client tosses as its server would.
        labels[leaked] = np.random.default_rng(zlib.crc32(labels.data)).integers(0, 2, count)
    return np.packbits(labels, axis=1, bitorder="little")


def digits_of(line: str) -> str:
    """One character for each value, if the line is a row of small whole numbers or of booleans."""
    if line.isdigit():
        return line
    plain = line.lower().replace("true", "1").replace("false", "0")
    return (_ZERO_DECIMALS.sub("", plain) if "." in plain or "e" in plain else plain).translate(_SEPARATORS)


def _table(data: object, bits: int) -> np.ndarray:
    if isinstance(data, bytes | bytearray | memoryview):
        return _from_bytes(bytes(data), bits)
    if isinstance(data, str):
        return _from_strings((line for line in data.splitlines() if line.strip()), bits)
    if isinstance(data, list | tuple) and data and isinstance(data[0], str):
        return _from_strings(data, bits)  # numpy would pad each to the longest
    try:
        rows = np.asarray(data)
    except (ValueError, TypeError):
        return np.asarray(None)
    if rows.ndim == 1 and rows.dtype.kind in "USTO" and len(rows) and isinstance(rows[0], str | bytes):
        return _from_strings(rows.tolist(), bits)
    return rows


def _from_bytes(data: bytes, bits: int) -> np.ndarray:
    """The contents of a .npy file or of a text file would pass for packed rows, so they are looked for first."""
    if data.startswith(NPY_MARK):
        try:
            stream = io.BytesIO(data)
            version = np.lib.format.read_magic(stream)
            formats = np.lib.format
            read_header = formats.read_array_header_1_0 if version[0] == 1 else formats.read_array_header_2_0
            shape, by_column, dtype = read_header(stream)
            # Not np.load, which would allocate whatever size the header claims.
            rows = np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if by_column else "C")
        except Exception:  # numpy's parser of headers raises many kinds
            raise SubmitError("is a .npy file that is cut short, damaged, or of Python objects.") from None
        return _table(rows, bits)
    if _LINES_OF_BITS.fullmatch(data):
        return _table(data.decode(), bits)
    if not (width := -(-bits // 8)) or len(data) % width:
        raise SubmitError(f"has {len(data)} bytes, which is not whole rows.")
    return np.frombuffer(data, dtype=np.uint8).reshape(-1, width)


def _from_strings(lines: Iterable[object], bits: int) -> np.ndarray:
    shots = []
    for shot, line in enumerate(lines):
        text = line.decode("latin-1") if isinstance(line, bytes) else line
        if not (isinstance(text, str) and (digits := digits_of(text)).isdigit() and digits.isascii()):
            raise SubmitError(f"has {line!r:.40} as shot {shot:,}, which is not a string of bits.")
        if len(digits) != bits:
            raise SubmitError(f"has {len(digits)} bits in shot {shot:,}.")
        shots.append(digits)
    # Signed, so that it cannot be taken for packed bytes.
    return np.frombuffer("".join(shots).encode(), dtype=np.int8).reshape(len(shots), bits) - ord("0")
