"""The Python client of `adept serve`."""

import inspect
import os
import ssl
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from adept_actors._checked import by_check_name, number_within, whole_number
from adept_actors._text import read_exactly
from adept_actors.api import (
    READING,
    WAITING,
    Calls,
    Notice,
    checked_moment,
    checked_names,
    hands_out_settings,
    offer,
)
from adept_actors.detection import packed
from adept_actors.errors import ControllerClosedError, InputError, UnknownSettingError
from adept_actors.messages import Floats, changed_indices
from adept_actors.optimizers import MAX_IN_FLIGHT
from adept_actors.wire._address import parse_address
from adept_actors.wire._frames import Message
from adept_actors.wire._link import Link
from adept_actors.wire._values import NOTICE_TYPES, from_wire


class _Closing:
    def __init__(self, link: Link) -> None:
        self._link = link

    def close(self) -> None:
        """Ends the connection. Leaving a `with` block does the same."""
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RemoteSubscription(_Closing):
    """The `Subscription` of a `BlockingRemoteController`. Iterate with `for`, or call `poll()`."""

    dropped = 0
    """How many notices the server has dropped because they were not read in time."""

    def poll(self) -> list[Notice]:
        """Returns all the notices that are waiting, without waiting for more."""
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
        kinds = {name: kind for kind, name in NOTICE_TYPES.items()}
        return [from_wire(kinds[notice["type"]], notice) for notice in reply["notices"]]


class BlockingRemoteController(_Closing, Calls):
    """Has the calls of `BlockingController`, carried out on a server. Made by `connect`.

    Its `checks`, `parameters` and `circuits` hold the names of the chip's.
    """

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        link.call({"op": "statistics"})
        self.checks: tuple[str, ...] = tuple(link.greeting["checks"])
        self.parameters: tuple[str, ...] = tuple(p["name"] for p in link.greeting["parameters"])
        self.circuits: tuple[str, ...] = tuple(link.greeting["circuits"])
        self._circuit_of: dict[int, str] = {}  # of the latest settings
        self._handed_out: Floats | None = None
        self._missed_one = False
        self._answered_on: Message | None = None
        self._subscriptions: list[RemoteSubscription] = []

    def subscribe(
        self, *, capacity: int = 256, updates: bool = True, checks: Iterable[str] | None = None
    ) -> RemoteSubscription:
        """As `Controller.subscribe`, but returns a `RemoteSubscription`, which has a connection of its own."""
        request: Message = {"op": "subscribe", "capacity": capacity, "updates": updates}
        if checks is not None:
            request["checks"] = [self.checks[place] for place in checked_names(checks, self.checks)]
        link = self._link.twin()
        link.on_connect = request
        link.call({"op": "statistics"})
        self._subscriptions = [
            *(s for s in self._subscriptions if not s._link.closed),
            RemoteSubscription(link),
        ]
        return self._subscriptions[-1]

    def close(self) -> None:
        """Ends the connection and its subscriptions. The server's controller goes on."""
        for subscription in self._subscriptions:
            subscription.close()
        super().close()

    def _take_back(self, held: Floats | None) -> None:
        """The last settings never reached the caller, whose hardware holds these values, if any."""
        self._handed_out, self._missed_one = held, True

    def _packed(self, request: Message) -> Message:
        """The bits of a result, as bytes."""
        widths, setting_id = self._link.greeting["bits"], request.get("setting_id")
        if not (given := [name for name in widths if request.get(name) is not None]):
            return {}
        if len(self.circuits) > 1:
            setting_id = whole_number(setting_id, "the setting id", error=UnknownSettingError)
            circuit = self._circuit_of.get(setting_id) or self._link.call(
                {"op": "circuit_of", "setting_id": setting_id}
            )
            if circuit is None:  # it is not in flight, so the server will not read them
                return dict.fromkeys(given, b"")
            widths = self._link.greeting["circuits"][circuit]
        return {
            name: packed(request[name], name, widths[name], "bits").tobytes()
            for name in given
            if widths[name]
        }

    def _hand_out(self, request: Message) -> Any:
        given = request.pop("current", None)
        current = before = self._handed_out if given is None else given
        # On a new connection, the server's last setting may not be the one that the hardware holds.
        if given is None and self._answered_on is self._link.greeting and not self._missed_one:
            current = None
        elif current is None and self._missed_one:
            current = self._link.call({"op": "safe_values"})
        request = request if current is None else {**request, "current": current}
        reply = self._link.call(request, lambda: {"current": self._handed_out})
        # Worked out here, since the server's setting before may have gone to another client.
        for setting in reply if isinstance(reply, list) else [reply]:
            setting["values"] = np.frombuffer(setting["values"], dtype="<f8")
            setting["changed"], before = changed_indices(setting["values"], before), setting["values"]
            if "circuit" in setting:
                self._circuit_of[setting["id"]] = setting["circuit"]
        while len(self._circuit_of) > MAX_IN_FLIGHT:
            del self._circuit_of[next(iter(self._circuit_of))]
        self._handed_out, self._answered_on, self._missed_one = before, self._link.greeting, False
        return reply


def _for_adopt(source: object) -> Message:
    if isinstance(source, str | os.PathLike):
        return {"file": os.path.realpath(source), "text": read_exactly(Path(source))}
    if isinstance(source, Mapping):
        return {"values": {str(name): value for name, value in source.items()}}
    if source is not None:
        raise InputError(f"adopt takes a path, or a dict of values by name, not {source!r:.60}.")
    return {}


def preview_adoption(
    client: BlockingRemoteController, source: object, *, force: bool
) -> tuple[list[str], list[str]]:
    """The changes that `adopt` would make, and its remarks on what it would skip."""
    reply = client._link.call({"op": "adopt", **_for_adopt(source), "force": force, "dry_run": True})
    return reply["changes"], reply["remarks"]


def _remote(call: Callable[..., Any]) -> Any:
    signature, op = inspect.signature(call), call.__name__
    result = get_args(signature.return_annotation) if op in WAITING else ()
    kind = get_args(result[1])[0] if result else signature.return_annotation  # what a `Job` gives

    def method(self: BlockingRemoteController, /, *arguments: Any, **request: Any) -> Any:
        request |= list(signature.bind_partial(self, *arguments).arguments.items())[1:]
        request |= self._packed(request)
        # Keys are checked here, since only strings can be sent, and the key 0 must not pass for the check "0".
        for name in ("rounds", "counts"):
            if (named := by_check_name(request.get(name), name, self.checks)) is not None:
                request[name] = named
        if isinstance(request.get("to"), datetime):
            request["to"] = request["to"].astimezone().isoformat()
        if isinstance(request.get("time"), datetime):
            request["time"] = checked_moment(request["time"])
        if op == "adopt":
            request |= _for_adopt(request.pop("source", None))
        if isinstance(request.get("path"), str | os.PathLike):
            request["path"] = os.path.abspath(request["path"])
        send = self._hand_out if hands_out_settings(call) else self._link.call
        return from_wire(kind, send({**request, "op": op}))

    return method


offer(BlockingRemoteController, WAITING | READING, _remote)


def connect(
    address: str,
    *,
    token: str | None = None,
    tls_ca: str | os.PathLike[str] | None = None,
    timeout_s: float = 30,
) -> BlockingRemoteController:
    """Connects to `adept serve`. After a break it reconnects for `timeout_s`, then raises `WireError`.

    TLS is used if `tls_ca` names a certificate to trust, and always for an address that is not loopback.
    """
    return BlockingRemoteController(link_to(address, token, tls_ca, timeout_s))


def link_to(address: str, token: str | None, tls_ca: str | os.PathLike[str] | None, timeout_s: float) -> Link:
    where, tls = parse_address(address), None
    if tls_ca is not None or not where.is_local:
        try:
            tls = ssl.create_default_context(cafile=tls_ca)
        except OSError as error:
            raise InputError(f"{tls_ca}: cannot be used as a certificate: {error.strerror}.") from None
    return Link(where, token, tls, number_within(timeout_s, "timeout_s", 0.5, 1e6))
