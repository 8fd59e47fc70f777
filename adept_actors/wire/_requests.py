"""Answers the protocol's requests. No sockets here."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import trio

from adept_actors import errors
from adept_actors._checked import number_within, whole_number
from adept_actors._text import hint, printable
from adept_actors.api import READING, WAITING, Controller, Subscription, core_of, preview_adoption
from adept_actors.errors import AdeptError, InputError
from adept_actors.messages import Setting, Written
from adept_actors.topology import FileText, LoadedTopology, calibration_of
from adept_actors.wire._frames import MAX_FRAME_BYTES, PROTOCOL, Message, encode
from adept_actors.wire._values import NOTICE_TYPES, packed_settings, to_wire

_CLIENTS_REMEMBERED = 256
_BYTES_PER_VALUE = 14  # of a float and its index, in msgpack


class Caller(NamedTuple):
    client: str | None
    """The name that it gives itself."""
    whereabouts: str
    is_owner: bool
    """Its user is the one who started the server."""

    def in_journal(self) -> str:
        return f", by {self.whereabouts}" + (f' ("{printable(self.client[:80])}")' if self.client else "")


def refusal(request_id: object, error: AdeptError) -> bytes:
    return encode({"id": request_id, "error": {"type": type(error).__name__, "message": str(error)[:4000]}})


def error_from(reply: Mapping[str, Any]) -> AdeptError:
    kind = getattr(errors, str(reply.get("type")), None)
    known = kind if isinstance(kind, type) and issubclass(kind, AdeptError) else AdeptError
    return known(str(reply.get("message")))


def _bits(chip: LoadedTopology) -> dict[str, int]:
    code = chip.code
    return {
        "events": code.circuit.num_detectors if code else len(chip.checks),
        "measurements": code.circuit.num_measurements if code else 0,
        "sweep_bits": code.circuit.num_sweep_bits if code else 0,
        "observables": code.circuit.num_observables if code else 0,
    }


class Service:
    """What all connections share."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._last: dict[str, tuple[object, bytes]] = {}
        self._busy: dict[str, trio.Event] = {}

    def greeting(self) -> Message:
        topology = core_of(self.controller).topology
        keys = ("name", "unit", "initial", "bounds", "scale", "max_step", "resolution", "periodic")
        return {
            "protocol": PROTOCOL,
            "name": topology.name,
            "checks": topology.checks,
            "parameters": [
                {key: getattr(p, key) for key in keys} for p in core_of(self.controller).lab_values.parameters
            ],
            "bits": _bits(topology.in_circuits[0]),
            "circuits": dict(zip(topology.circuits, map(_bits, topology.in_circuits))),
        }

    async def once(self, client: str, request: Message, conversation: "Conversation") -> bytes:
        """A client that lost a reply sends its request again, and gets that reply."""
        while client in self._busy:
            await self._busy[client].wait()
        last = self._last.get(client)
        if last is not None and last[0] == request["id"]:
            return last[1]
        done = self._busy[client] = trio.Event()
        try:
            reply = await conversation.carry_out(request)
            self._last.pop(client, None)
            self._last[client] = request["id"], reply
            if len(self._last) > _CLIENTS_REMEMBERED:
                del self._last[next(iter(self._last))]
            return reply
        finally:
            del self._busy[client]
            done.set()


class Conversation:
    """One connection, after its hello."""

    def __init__(self, service: Service, caller: Caller, *, packed: bool = False) -> None:
        self._service = service
        self._controller = Controller(core_of(service.controller), caller.in_journal())
        self._client, self._is_owner, self._packed = caller.client, caller.is_owner, packed
        self._subscription: Subscription | None = None
        self._methods: dict[str, Callable[..., Any]] = {
            **{name: getattr(self._controller, name) for name in WAITING | READING},
            "next_settings": self._next_settings,
            "adopt": self._adopt,
            "write_calibration": self._write_calibration,
            "circuit_of": self._circuit_of,
            "subscribe": self._subscribe,
            "notices": self._notices,
        }
        self._fitting: dict[str, tuple[str, ...]] = {}

    async def answer(self, request: Message) -> bytes:
        waits = isinstance(op := request.get("op"), str) and op in WAITING
        if self._client is not None and waits and type(request.get("id")) is int:
            return await self._service.once(self._client, request, self)
        return await self.carry_out(request)

    async def carry_out(self, request: Message) -> bytes:
        arguments = dict(request)
        request_id, op = arguments.pop("id", None), arguments.pop("op", None)
        try:
            if type(request_id) is not int:
                request_id = None
                raise InputError('a request needs an integer "id".')
            result = self._method(op, arguments)(**arguments)
            if inspect.iscoroutine(result):
                result = await result
        except AdeptError as error:
            return refusal(request_id, error)
        return encode(
            {"id": request_id, "result": to_wire(packed_settings(result) if self._packed else result)}
        )

    def close(self) -> None:
        if self._subscription is not None:
            self._subscription.close()

    def _method(self, op: object, arguments: Message) -> Callable[..., Any]:
        if not isinstance(op, str) or op not in self._methods:
            raise InputError(f'there is no op "{op!s:.60}".{hint(f"{op!s:.60}", self._methods)}')
        # Binding is slow, and a client sends the same keys again and again.
        if self._fitting.get(op) != (keys := tuple(arguments)):
            try:
                inspect.signature(self._methods[op]).bind(**arguments)
            except TypeError as error:
                raise InputError(f"{op}: {error}.") from None
            self._fitting[op] = keys
        return self._methods[op]

    async def _next_settings(self, n: int, current: Any = None, circuit: Any = None) -> list[Setting]:
        controller = self._service.controller
        most = (MAX_FRAME_BYTES - 1024) // (_BYTES_PER_VALUE * len(controller.safe_values()) + 64)
        if type(n) is int and n > most:
            raise InputError(
                f"a batch of {n:,} settings does not fit in one reply. Ask for at most {most:,} at a time."
            )
        return await controller.next_settings(n, current=current, circuit=circuit)

    def _circuit_of(self, setting_id: Any) -> str | None:
        """For a client that has to pack the result of a setting which another one fetched."""
        core = core_of(self._service.controller)
        circuit = core.circuit_of(
            whole_number(setting_id, "the setting id", error=errors.UnknownSettingError)
        )
        return core.topology.circuits[circuit] if core.topology.circuits and circuit is not None else None

    async def _adopt(
        self, values: Any = None, file: Any = None, text: Any = None, force: Any = False, dry_run: Any = False
    ) -> Any:
        """A client sends a file's text. The server reads no path that a client names."""
        source: Any = values
        if file is not None or text is not None:
            if values is not None or not (isinstance(file, str) and isinstance(text, str)) or "\0" in file:
                raise InputError('adopt takes "values", or the strings "file" and "text", or nothing.')
            source = FileText(Path(file), text)
        elif not isinstance(values, dict | None):
            raise InputError('adopt: "values" must be a map from names to numbers.')
        if dry_run is not False:
            return (await preview_adoption(self._controller, source, force))._asdict()
        return await self._controller.adopt(source, force=force)

    async def _write_calibration(self, path: Any = None) -> Written:
        """A token lets a client drive the chip, but not write wherever the server's user can."""
        if path is not None:
            if not isinstance(path, str) or "\0" in path:
                raise InputError('write_calibration: "path" must be a string.')
            if not (
                self._is_owner or calibration_of(core_of(self._controller).topology).is_source(Path(path))
            ):
                raise InputError(
                    f"{path}: is not written, since only the user who started the server may name a file other than "
                    "the topology's own."
                )
            path = path if self._is_owner else None
        return await self._controller.write_calibration(path)

    def _subscribe(self, capacity: int = 256, updates: bool = True, checks: Any = None) -> None:
        subscription = self._service.controller.subscribe(
            capacity=capacity, updates=bool(updates), checks=checks
        )
        self.close()
        self._subscription = subscription

    async def _notices(self, wait_s: float = 0) -> Message:
        if self._subscription is None:
            raise InputError("notices: subscribe first, on this connection.")
        first = []
        with (
            trio.move_on_after(number_within(wait_s, "wait_s", 0, 60)),
            contextlib.suppress(StopAsyncIteration),
        ):
            first.append(await anext(self._subscription))
        notices = [
            {"type": NOTICE_TYPES[type(notice)], **to_wire(notice)}
            for notice in first + self._subscription.poll()
        ]
        return {"notices": notices, "dropped": self._subscription.dropped}
