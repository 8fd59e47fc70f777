"""Reads stim's formats and numpy's a piece at a time. stim's own reader takes whole files, and takes wrong ones."""

import functools
import io
import json
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from adept_actors._text import listing
from adept_actors.detection import NPY_MARK, digits_of, packed_labels, reordered
from adept_actors.errors import InputError, SubmitError
from adept_actors.messages import Bytes

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
ENDINGS = {name: name for name in (*FORMATS, "npy")} | dict.fromkeys(("csv", "tsv", "txt"), "01")
_PIECE_BITS = 2**22
_SAMPLE_BYTES = 2**20


@dataclass
class ShotFile:
    path: Path
    format: str | None
    parts: Mapping[str, int]
    """The bits of a shot, by the letter that `dets` gives them: M, D or L."""
    what: str
    """Such as "40 detectors", for messages."""
    hints: Mapping[int, str]
    """For other widths that the circuit would explain: what to do."""
    order: str = "little"
    may_leak: bool = False
    """Whether a result may be the label 2."""
    position: int = 0
    warning: str = ""

    def __post_init__(self) -> None:
        self.bits = sum(self.parts.values())
        self.format = self.format or ENDINGS.get(self.path.suffix[1:].lower())
        try:
            self.size = self.path.stat().st_size
            with self.path.open("rb") as file:
                self._sample = file.read(_SAMPLE_BYTES)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}.") from None
        if self._sample.startswith(b"PK\x03\x04") and zipfile.is_zipfile(self.path):
            raise self._error("is an archive, such as .npz.\n    Save the shots alone, with numpy.save.")
        if self._sample.startswith(NPY_MARK):  # whatever it is called, since its header would pass for shots
            self.format = "npy"
        if self.format is None:
            raise self._error(
                f"its ending does not tell its format.\n    Give --format: {', '.join(FORMATS)}."
            )
        if not self.size:
            raise self._error("is empty.")
        if self.order == "big" and not self.is_packed:
            raise self._error(f"is in the {self.format} format, but --bit-order big is for packed bytes.")

    @property
    def is_packed(self) -> bool:
        if self.format != "npy":
            return self.format == "b8"
        return bool(self._array.dtype == np.uint8 and self._array.shape[1:] == (_bytes_for(self.bits),))

    def pieces(self) -> Iterator[Bytes]:
        """Packed rows, one for each shot."""
        for rows in self._npy() if self.format == "npy" else self._stims():
            yield reordered(rows, self.bits, self.order) if self.order == "reversed" else rows

    def _stims(self) -> Iterator[Bytes]:
        text = self.format in ("01", "hits", "dets")
        if not text and re.fullmatch(
            rb"(\xef\xbb\xbf)?[01\r\n ,]{16,}|shot [ -~\s]*|\d+,\d+[\d,\s]{16,}", self._sample[:4096]
        ):
            raise self._error(f"is text, not {self.format}.\n    Give --format 01, hits or dets.")
        if not text and self._has_windows_line_ends():
            raise self._error(
                "is damaged: a byte 13 stands before each byte 10, as if it had been copied or written as text.\n"
                '    Copy it again as a binary file, or write it with open(..., "wb").'
            )
        with self.path.open("rb") as file:
            binary = {"b8": self._b8, "r8": self._r8, "ptb64": self._ptb64}
            for rows in self._text(file) if text else binary[str(self.format)](file):
                self.position = file.tell()
                yield rows

    def _has_windows_line_ends(self) -> bool:
        """By chance, the byte 13 comes before only a few of the bytes 10."""
        data = self._sample
        ends = [match.start() for match in re.finditer(b"\n", data[: 2**16])]
        in_step = len({end % _bytes_for(self.bits) for end in ends}) == 1  # a fixed pattern in each shot
        return len(ends) >= 5 and not in_step and data.count(b"\n") == data.count(b"\r\n")

    @property
    def _rows(self) -> int:
        return max(1, _PIECE_BITS // self.bits)

    def _error(self, cause: str, place: str = "", fits: Iterable[int] = ()) -> InputError:
        hints = "".join(
            f"\n    {self.hints[bits]}" for bits in fits if bits in self.hints and bits != self.bits
        )
        return InputError(f"{self.path}{place and ', '}{place}: {cause}{hints}")

    def _b8(self, file: BinaryIO) -> Iterator[Bytes]:
        width = _bytes_for(self.bits)
        fits = [bits for bits in self.hints if bits and self.size % _bytes_for(bits) == 0]
        if self.size % width:
            cause = f"has {self.size:,} bytes, but a shot of {self.what} takes {width}."
            raise self._error(f"{cause} It is cut short, or of another circuit or format.", fits=fits)
        if other := _other_width(np.frombuffer(self._sample, dtype=np.uint8), width, self.size):
            cause = f"its shots seem to be {other} bytes wide, but one of {self.what} takes {width}."
            raise self._error(cause, fits=[bits for bits in fits if _bytes_for(bits) == other])
        while data := file.read(self._rows * width):
            rows = np.frombuffer(data, dtype=np.uint8).reshape(-1, width)
            yield self._lowest_bit_first(rows, (file.tell() - len(data)) // width, fits)

    def _lowest_bit_first(self, rows: Bytes, first_shot: int, fits: Iterable[int]) -> Bytes:
        rows = reordered(rows, self.bits, self.order) if self.order == "big" else rows
        if self.bits % 8 and (stray := np.flatnonzero(rows[:, -1] >> self.bits % 8)).size:
            raise self._error(
                f"is wider than the circuit's {self.what}.", f"shot {first_shot + stray[0]:,}", fits
            )
        return rows

    @functools.cached_property
    def _array(self) -> np.ndarray:
        try:
            array: np.ndarray = np.lib.format.open_memmap(self.path, mode="r")
        except Exception:  # numpy's parser of headers raises many kinds
            raise self._error(
                "is not a whole .npy file of numbers or strings.\n"
                "    It is cut short, of another format, or holds Python objects, which are not safe to load."
            ) from None
        return array[:, None] if array.ndim == 1 and self.bits == 1 and array.dtype.kind in "biuf" else array

    def _npy(self) -> Iterator[Bytes]:
        array = self._array
        strings = array.ndim == 1 and array.dtype.kind in "US"
        columns = array.shape[1] if array.ndim == 2 and array.dtype.kind in "biuf" else 0
        fits = [bits for bits in self.hints if columns in (bits, _bytes_for(bits))]
        if array.size and not (strings or self.is_packed or columns == self.bits):
            raise self._error(
                f"holds {array.dtype} of shape {array.shape}, but needs a row for each shot, of {self.what}, "
                f"or of {_bytes_for(self.bits)} packed bytes (uint8).",
                fits=fits,
            )
        for start in range(0, array.size and len(array), self._rows):
            rows = np.array(array[start : start + self._rows], order="C")
            self.position = self.size * (start + len(rows)) // len(array)
            if self.is_packed:
                yield self._lowest_bit_first(rows, start, fits)
            elif strings:
                lines = (row.decode("latin-1") if isinstance(row, bytes) else row for row in rows.tolist())
                labels = [self._labels(line, "shot", n) for n, line in enumerate(lines, start)]
                yield packed_labels(np.array(labels), may_leak=self.may_leak)
            else:
                try:
                    yield packed_labels(rows, may_leak=self.may_leak, first_shot=start)
                except SubmitError as cause:
                    raise self._error(str(cause)) from None

    def _ptb64(self, file: BinaryIO) -> Iterator[Bytes]:
        block = 8 * self.bits
        if self.size % block:
            cause = f"has {self.size:,} bytes, but 64 shots of {self.what} take {block}."
            fits = [bits for bits in self.hints if bits and self.size % (8 * bits) == 0]
            raise self._error(f"{cause} It is cut short, or of another circuit or format.", fits=fits)
        while data := file.read(block * max(1, self._rows // 64)):
            bits = np.unpackbits(np.frombuffer(data, dtype=np.uint8), bitorder="little").reshape(
                -1, self.bits, 64
            )
            yield _packed(bits.transpose(0, 2, 1).reshape(-1, self.bits))

    def _r8(self, file: BinaryIO) -> Iterator[Bytes]:
        """A byte is a run of zeros before a one; 255 has no one. Each shot ends with an extra one."""
        rest, done, width = np.zeros(0, dtype=np.uint8), 0, self.bits + 1
        while data := file.read(2**14):
            runs = np.frombuffer(data, dtype=np.uint8)
            ends = np.cumsum(runs.astype(np.int64) + (runs < 255))
            bits = np.zeros(ends[-1], dtype=np.uint8)
            bits[ends[runs < 255] - 1] = 1
            bits = np.concatenate([rest, bits])
            whole = len(bits) // width * width
            rows, rest = bits[:whole].reshape(-1, width), bits[whole:]
            if not rows[:, -1].all():
                place = f"shot {done + int(rows[:, -1].argmin()):,}"
                raise self._error(
                    f"is not an r8 shot of {self.what}: it is of another circuit or format.", place
                )
            done += len(rows)
            yield _packed(rows[:, :-1])
        if len(rest):
            raise self._error("is cut short.", f"shot {done:,}")

    def _text(self, file: BinaryIO) -> Iterator[Bytes]:
        with io.TextIOWrapper(file, json.detect_encoding(self._sample), errors="replace") as text:
            yield from self._lines(text)

    def _lines(self, text: TextIO) -> Iterator[Bytes]:
        longest, filled, number = 32 * self.bits + 4096, 0, 0
        is_above_shots, has_index = True, False
        rows = np.zeros((self._rows, self.bits), dtype=np.uint8)
        while raw := text.readline(longest):
            number += 1
            line = raw.lstrip("\ufeff").strip()
            if not line and (self.format != "hits" or not raw.endswith("\n")):
                continue
            if self.format == "01":
                if line.startswith("# ") or not line.strip("#,;\x1a"):
                    continue
                if is_above_shots and (cells := self._headings(raw, number)):
                    has_index = not cells[0]  # pandas puts a blank heading over it
                    continue
                is_above_shots = False
                rows[filled] = self._labels(line.lstrip("0123456789") if has_index else line, "line", number)
            else:
                # To stim, a repeated index flips its bit back in hits, and changes nothing in dets.
                join = np.bitwise_xor if self.format == "hits" else np.bitwise_or
                join.at(rows[filled], self._indices(line, number), np.uint8(1))
                if len(raw) == longest and not raw.endswith("\n"):
                    raise self._error(f"is far longer than a shot of {self.what}.", f"line {number:,}")
                if not raw.endswith("\n"):
                    self.warning = (
                        f"{self.path}, line {number:,}: has no end of line, so this last line may be cut."
                    )
            filled += 1
            if filled == len(rows):
                yield packed_labels(rows, may_leak=self.may_leak)
                rows[:], filled = 0, 0
        yield packed_labels(rows[:filled], may_leak=self.may_leak)

    def _headings(self, line: str, number: int) -> list[str]:
        """The cells of a table's title, or of a row that names or numbers its columns. Else empty."""
        cells = [cell.strip('\ufeff" \n') for cell in re.split("[,;\t]", line)]
        names = list(filter(None, cells))
        if self.bits > 3 and names == [str(n) for n in range(self.bits)]:
            return cells
        if (
            len(cells) < 2
            or any(digits_of(name).isdigit() for name in names)
            or not "".join(names).isprintable()
        ):
            return []
        # Columns are read by their places, so names such as m0, m1 must not say otherwise.
        if len({name.rstrip("0123456789") for name in names}) == 1 and names != sorted(
            names, key=lambda n: (len(n), n)
        ):
            raise self._error(f"its columns are out of order: {listing(names)}.", f"line {number:,}")
        return cells

    def _labels(self, line: str, unit: str, number: int) -> Bytes:
        digits = digits_of(line)
        if digits.strip("012" if self.may_leak else "01"):
            leakage = "" if digits.strip("012") else "\n    Only --measurements may hold a 2, for leakage."
            raise self._error(f"is not in the 01 format: {line[:30]!r}{leakage}", f"{unit} {number:,}")
        if len(digits) != self.bits:
            cut = (
                " The file is cut short." if number > 1 and line == digits and len(digits) < self.bits else ""
            )
            cause = f"has {len(digits)} bits, but the circuit has {self.what}.{cut}"
            raise self._error(cause, f"{unit} {number:,}", [len(digits)])
        return np.frombuffer(digits.encode(), dtype=np.uint8) & np.uint8(3)

    def _indices(self, line: str, number: int) -> list[int]:
        place = f"line {number:,}"
        if not re.fullmatch(
            r"shot( +[MDL]\d{1,12})*" if self.format == "dets" else r"(\d{1,12}( *, *\d{1,12})*)?", line
        ):
            raise self._error(f"is not in the {self.format} format, or is cut short: {line[:30]!r}", place)
        indices = []
        for letter, digits in re.findall(r"([MDL]?)(\d+)", line):
            if letter == "L" and letter not in self.parts:
                continue
            if int(digits) >= (self.parts.get(letter, 0) if letter else self.bits):
                other = [
                    bits for bits, hint in self.hints.items() if ("--measurements" in hint and letter == "M")
                ]
                raise self._error(f"has {letter}{digits}, but a shot has {self.what}.", place, other)
            indices.append(int(digits) + (self.bits - self.parts[letter] if letter == "L" else 0))
        return indices


def _bytes_for(bits: int) -> int:
    return -(-bits // 8)


def _packed(bits: Bytes) -> Bytes:
    return np.packbits(bits, axis=1, bitorder="little")


def _other_width(sample: Bytes, width: int, size: int) -> int | None:
    """b8 has no marks. But detectors differ in their rates, so the true width is the one that sorts them best."""

    def contrast(columns: int) -> float:
        rows = sample[: len(sample) // columns * columns].reshape(-1, columns)
        rates = np.unpackbits(rows, axis=1).mean(axis=0)
        chance = rates.mean() * (1 - rates.mean()) / len(rows)
        return float(rates.var() - 3 * chance)

    sample = sample[: 2**18]
    widest = min(8 * width + 64, len(sample) // 200)
    others = [n for n in range(2, widest) if size % n == 0 and n % width][:40]
    if not others or len(sample) < 200 * width:
        return None
    as_given, gains = contrast(width), {}
    for other in others:
        common = contrast(math.gcd(width, other))  # what both widths explain
        if (gain := contrast(other) - common) > 3 * max(as_given - common, 1e-5):
            gains[other] = gain
    return next((other for other, gain in gains.items() if gain > 0.9 * max(gains.values())), None)


def rebatched(pieces: Iterable[Bytes], shots: int) -> Iterator[Bytes]:
    """The same rows, `shots` at a time, and then the rest."""
    rest = None
    for piece in pieces:
        rows = piece if rest is None or not len(rest) else np.concatenate([rest, piece])
        whole = len(rows) // shots * shots
        yield from (rows[start : start + shots] for start in range(0, whole, shots))
        rest = rows[whole:].copy()  # a view would keep all the rows alive
    if rest is not None and len(rest):
        yield rest
