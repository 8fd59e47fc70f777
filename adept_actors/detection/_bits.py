"""Counts the set bits of bit-packed rows, and transposes them.

Unpacking makes eight times the data. So rows are first added up while still packed, by logic gates
that work on every column at once: `planes[k]` holds bit k of the partial sums.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from adept_actors.messages import Bytes, Ints

Words = NDArray[np.unsignedinteger[Any]]

_BLOCK_BYTES = 2**20  # the temporaries stay in the processor's cache
_UNPACK_BELOW_BYTES = 2**12


def transposed(rows: Bytes) -> Words:
    """A row of words for each column of bits, and blank ones after them. The bits of a row are in no set order.

    Squares of bits are transposed all at once, by swapping ever smaller blocks (Warren, Hacker's Delight, 7-3).
    """
    # A few long shots need little padding.
    bits = next((size for size in (8, 16, 32) if len(rows) <= size), 64)
    height, width = -(-len(rows) // bits), -(-8 * rows.shape[1] // bits)
    padded = np.zeros((bits * height, width * bits // 8), dtype=np.uint8)
    padded[: len(rows), : rows.shape[1]] = rows
    words = padded.view(f"<u{bits // 8}")
    for shift in (size for size in (32, 16, 8, 4, 2, 1) if size < bits):
        blocks = words.reshape(-1, 2, shift * height * width)
        upper, lower = blocks[:, 0], blocks[:, 1]
        moved = upper >> shift
        moved ^= lower
        moved &= (2**bits - 1) // (2**shift + 1)  # the low half of every block
        lower ^= moved
        moved <<= shift
        upper ^= moved
    return words.reshape(bits, height, width).transpose(2, 0, 1).reshape(-1, height)


def row_counts(rows: Words) -> Ints:
    narrow = rows.shape[1] * rows.itemsize < 2**13  # quicker to add up
    return np.asarray(np.bitwise_count(rows).sum(axis=1, dtype="u2" if narrow else "u8"), dtype=np.int64)


def column_counts(rows: Bytes) -> Ints:
    """Eight counts for each byte of a row, lowest bit first."""
    width = rows.shape[1]
    counts = np.zeros(8 * width, dtype=np.int64)
    if rows.size < 16 * _UNPACK_BELOW_BYTES or len(rows) < 48:
        return counts + _unpacked(rows)
    whole = len(rows) - len(rows) % 12
    step = 12 * max(1, _BLOCK_BYTES // (12 * width))
    planes = [np.empty((whole // 12, width), dtype=np.uint8) for _ in range(4)]
    for start in range(0, whole, step):
        end = min(start + step, whole)
        for plane, part in zip(planes, _halved(_halved(_thirds(rows[start:end])))):
            plane[start // 12 : end // 12] = part
    counts += _unpacked(rows[whole:])
    while len(planes[0]) > 1 and planes[0].size > _UNPACK_BELOW_BYTES:
        if len(planes[0]) % 2:
            counts += _value([plane[-1:] for plane in planes])
        planes = _halved(planes)
    return counts + _value(planes)


def _unpacked(rows: Bytes) -> Ints:
    sums = np.unpackbits(rows, axis=-1, bitorder="little").sum(
        axis=-2, dtype=np.uint8 if rows.shape[-2] < 256 else np.uint32
    )
    return np.asarray(sums, dtype=np.int64)


def _value(planes: list[Bytes]) -> Ints:
    return np.asarray((_unpacked(np.array(planes)) << np.arange(len(planes))[:, None]).sum(axis=0))


def _added(a: Bytes, b: Bytes, c: Bytes) -> tuple[Bytes, Bytes]:
    """A full adder: the sum and the carry."""
    total, carry = a ^ b, a & b
    carry |= total & c
    total ^= c
    return total, carry


def _thirds(rows: Bytes) -> list[Bytes]:
    third = len(rows) // 3
    return list(_added(rows[:third], rows[third : 2 * third], rows[2 * third :]))


def _halved(planes: list[Bytes]) -> list[Bytes]:
    half = len(planes[0]) // 2
    a, b = planes[0][:half], planes[0][half : 2 * half]
    sums, carry = [a ^ b], a & b
    for plane in planes[1:]:
        total, carry = _added(plane[:half], plane[half : 2 * half], carry)
        sums.append(total)
    return [*sums, carry]
