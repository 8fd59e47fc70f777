"""Framing: four bytes of length, big-endian, then one msgpack map."""

from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from adept_actors.errors import WireError

PROTOCOL = 1
MAX_FRAME_BYTES = 64 * 2**20
MAX_HELLO_BYTES = 4096
_MAX_ITEMS = 2**22

Message = dict[str, Any]


def encode(message: Message) -> bytes:
    body: bytes = msgpack.packb(message, default=_plain)
    return len(body).to_bytes(4) + body


def encode_request(request: Message) -> bytes:
    """Raises ValueError for a request that the server could not read, and would answer by hanging up."""
    frame = encode(request)
    try:
        _decode(memoryview(frame)[4:])
    except ValueError as error:
        raise ValueError(f"it holds a key that is not a string, or too long a list ({error})") from None
    return frame


def _decode(body: bytearray | memoryview) -> object:
    return msgpack.unpackb(body, max_array_len=min(len(body), _MAX_ITEMS))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "__array__"):  # such as a pandas Series
        return np.asarray(value).tolist()
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"{value!r:.60} cannot be sent")


class Frames:
    """Bytes in, messages out."""

    def __init__(self, limit: int = MAX_FRAME_BYTES) -> None:
        self.limit = limit
        self.buffer = bytearray()

    def take(self) -> Message | None:
        """None until a whole frame is in the buffer."""
        buffer = self.buffer
        if len(buffer) < 4:
            return None
        size = int.from_bytes(buffer[:4])
        if size > self.limit:
            raise WireError(f"a frame of {size:,} bytes is over the limit of {self.limit:,}.")
        if len(buffer) < 4 + size:
            return None
        body = buffer[4 : 4 + size]
        del buffer[: 4 + size]
        try:
            message = _decode(body)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise WireError(f"a frame is not valid msgpack: {error!r:.100}") from None
        if not isinstance(message, dict):
            raise WireError("a frame does not hold a map.")
        return message
