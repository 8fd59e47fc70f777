"""`HOST:PORT`, `PORT` or `unix:PATH`."""

import ipaddress
import re
import socket
from typing import NamedTuple

from adept_actors.errors import InputError


class Address(NamedTuple):
    host: str = ""
    port: int = 0
    path: str = ""
    alias: str = ""
    """The host as it was typed, if that is another name."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"unix:{self.path}" if self.path else f"{host}:{self.port}"

    @property
    def is_local(self) -> bool:
        try:
            return bool(self.path) or ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_address(text: str) -> Address:
    text = str(text).strip()
    if text.startswith("unix:") and text[5:]:
        return Address(path=text[5:])
    match = re.fullmatch(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):)?([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise InputError(f'"{text}" is not an address. Write HOST:PORT, PORT or unix:PATH.')
    host = match[1] or match[2] or "localhost"
    # Never looked up, so that no resolver decides what counts as loopback.
    if host.lower() == "localhost":
        return Address("127.0.0.1", int(match[3]), alias="localhost")
    return Address(host, int(match[3]))


def unix_socket() -> socket.socket:
    if (family := getattr(socket, "AF_UNIX", None)) is None:
        raise InputError("Python has no Unix sockets on this system. Use 127.0.0.1:PORT, with a token.")
    return socket.socket(family)
