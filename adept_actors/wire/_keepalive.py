"""Has the system notice a peer that has vanished without closing its socket, within about a minute."""

import contextlib
import socket
from typing import Protocol

_QUIET_S, _PROBE_EVERY_S, _PROBES = 30, 10, 3
# TCP_KEEPALIVE is macOS's name for TCP_KEEPIDLE. Keepalive rests while a reply is unacknowledged, hence the last.
_OPTIONS = {
    "TCP_KEEPIDLE": _QUIET_S,
    "TCP_KEEPALIVE": _QUIET_S,
    "TCP_KEEPINTVL": _PROBE_EVERY_S,
    "TCP_KEEPCNT": _PROBES,
    "TCP_USER_TIMEOUT": 1000 * (_QUIET_S + _PROBE_EVERY_S * _PROBES),
}


class _Socket(Protocol):
    def setsockopt(self, level: int, option: int, value: int, /) -> None: ...


def keep_alive(connection: _Socket) -> None:
    with contextlib.suppress(OSError):  # a Unix socket needs none of this
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _OPTIONS.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
