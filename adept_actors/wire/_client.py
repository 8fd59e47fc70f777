"""The Python client of `adept serve`."""

import os
import ssl
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import stim
from numpy.typing import ArrayLike

from adept_actors._checked import number_within
from adept_actors.actors._events import packed
from adept_actors.doors._notices import Notice
from adept_actors.errors import ControllerClosedError, InputError
from adept_actors.messages import Alarm, Floats, Setting, Statistics, Update
from adept_actors.wire._address import parse_address
from adept_actors.wire._frames import Message
from adept_actors.wire._link import Link


class _Closing:
    def __init__(self, link: Link) -> None:
        self._link = link

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RemoteSubscription(_Closing):
    dropped = 0

    def poll(self) -> list[Notice]:
        return self._fetch(0)

    def __iter__(self) -> Iterator[Notice]:
        try:
            while True:
                yield from self._fetch(0.25)
        except ControllerClosedError:
            return

    def _fetch(self, wait_s: float) -> list[Notice]:
        reply = self._link.call({"op": "notices", "wait_s": wait_s})
        self.dropped = reply["dropped"]
        return [
            Alarm(n["kind"], n["setting_id"], n["message"], tuple(n["checks"]), tuple(n["parameters"]))
            if n["type"] == "alarm"
            else Update(n["setting_id"], n["estimates"])
            for n in reply["notices"]
        ]


class Client(_Closing):
    """The calls of `BlockingController`, on a server. Made by `connect`."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.call({"op": "statistics"})
        self.checks: tuple[str, ...] = tuple(link.greeting["checks"])
        self.parameters: tuple[str, ...] = tuple(p["name"] for p in link.greeting["parameters"])
        self._handed_out: ArrayLike | None = None
        self._answered_on: Message | None = None
        self._subscriptions: list[RemoteSubscription] = []

    def next_setting(self, *, current: ArrayLike | None = None) -> Setting:
        # On a new connection, the server's last setting may not be the one that the hardware holds.
        if current is None and self._answered_on is not self._link.greeting:
            current = self._handed_out
        request = {"op": "next_setting"} if current is None else {"op": "next_setting", "current": current}
        reply = self._link.call(request, lambda: {"current": self._handed_out})
        self._handed_out, self._answered_on = (values := _read_only(reply["values"])), self._link.greeting
        return Setting(reply["id"], values, reply["rounds"])

    def submit(self, setting_id: int, **result: Any) -> None:
        for name, bits in self._link.greeting["bits"].items():
            if bits and result.get(name) is not None:
                result[name] = packed(result[name], name, bits, "bits").tobytes()
        self._link.call({**result, "op": "submit", "setting_id": setting_id})

    def pause(self) -> None:
        self._link.call({"op": "pause"})

    def resume(self) -> None:
        self._link.call({"op": "resume"})

    def freeze(self, name: str) -> None:
        self._link.call({"op": "freeze", "name": name})

    def unfreeze(self, name: str) -> None:
        self._link.call({"op": "unfreeze", "name": name})

    def set_value(self, name: str, value: float) -> None:
        self._link.call({"op": "set_value", "name": name, "value": value})

    def estimates(self) -> dict[str, float]:
        return dict(self._link.call({"op": "estimates"}))

    def uncertainties(self) -> dict[str, float | None]:
        return dict(self._link.call({"op": "uncertainties"}))

    def safe_values(self) -> Floats:
        return _read_only(self._link.call({"op": "safe_values"}))

    def footprints(self) -> dict[str, tuple[str, ...] | None] | None:
        found = self._link.call({"op": "footprints"})
        return found and {name: None if checks is None else tuple(checks) for name, checks in found.items()}

    def statistics(self) -> Statistics:
        reply = self._link.call({"op": "statistics"})
        known = {name: reply[name] for name in Statistics.__dataclass_fields__}
        return Statistics(**{**known, "frozen": tuple(reply["frozen"]), "stuck": tuple(reply["stuck"])})

    def error_model(self) -> stim.DetectorErrorModel:
        return stim.DetectorErrorModel(self._link.call({"op": "error_model"}))

    def subscribe(self, *, capacity: int = 256, updates: bool = True) -> RemoteSubscription:
        """On a connection of its own."""
        link = self._link.twin()
        link.on_connect = {"op": "subscribe", "capacity": capacity, "updates": updates}
        link.call({"op": "statistics"})
        self._subscriptions = [
            *(s for s in self._subscriptions if not s._link.closed),
            RemoteSubscription(link),
        ]
        return self._subscriptions[-1]

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()
        super().close()


def _read_only(values: list[float]) -> Floats:
    return np.frombuffer(np.array(values, dtype=float).tobytes())


def connect(
    address: str,
    *,
    token: str | None = None,
    tls_ca: str | os.PathLike[str] | None = None,
    timeout_s: float = 30,
) -> Client:
    """Connects to `adept serve`. After a break it reconnects for `timeout_s`, then raises `WireError`.

    TLS is used if `tls_ca` names a certificate to trust, and always for an address that is not loopback.
    """
    where, tls = parse_address(address), None
    if tls_ca is not None or not where.is_local:
        try:
            tls = ssl.create_default_context(cafile=tls_ca)
        except OSError as error:
            raise InputError(f"{tls_ca}: cannot be used as a certificate: {error.strerror}.") from None
    return Client(Link(where, token, tls, number_within(timeout_s, "timeout_s", 0.5, 1e6)))
