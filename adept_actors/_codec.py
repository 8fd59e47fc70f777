"""Saved state as msgpack. numpy arrays are extension type 1; nothing in it can run code."""

from typing import Any

import msgpack
import numpy as np

_ARRAY = 1


def pack(state: object) -> bytes:
    packed: bytes = msgpack.packb(state, default=_plain)
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_array, strict_map_key=False)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    raise TypeError(f"{value!r:.60} cannot be saved")


def _array(code: int, data: bytes) -> object:
    if code != _ARRAY:
        raise ValueError(f"unknown extension type {code}")
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype=dtype).reshape(shape).copy()
