"""A call's result as the protocol carries it, and back."""

import dataclasses
import types
import typing
from typing import Any

import numpy as np
import stim

from adept_actors.messages import Alarm, Floats, Ints, Setting, Update, WindowCounts

NOTICE_TYPES: dict[type, str] = {Alarm: "alarm", Update: "update", WindowCounts: "window"}


def to_wire(value: Any) -> Any:
    if isinstance(value, list):
        return [to_wire(item) for item in value]
    if isinstance(value, dict):
        return {key: to_wire(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, Setting) and value.circuit is None:
            del fields["circuit"]
        return fields
    return str(value) if isinstance(value, stim.DetectorErrorModel) else value


def packed_settings(value: Any) -> Any:
    """For a client that asked for it: a setting's values as bytes, and `changed` left for it to work out."""
    if isinstance(value, list):
        return [packed_settings(item) for item in value]
    if not isinstance(value, Setting):
        return value
    fields = {**to_wire(value), "values": value.values.astype("<f8").tobytes()}
    del fields["changed"]
    return fields


def from_wire(kind: Any, value: Any) -> Any:
    """`kind` is the annotation of the result. Keys that this release does not know are ignored."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if value is None or kind in (int, float, str, bool):
        return value
    if origin is types.UnionType:
        return from_wire(inner[0], value)
    if kind == Floats:
        return np.frombuffer(np.array(value, dtype=float).tobytes())  # read-only
    if kind == Ints:
        return np.frombuffer(np.array(value, dtype=np.int64).tobytes(), dtype=np.int64)
    if kind is stim.DetectorErrorModel:
        return kind(value)
    if origin in (tuple, list):
        return origin(from_wire(inner[0], item) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(
            **{f.name: from_wire(f.type, value[f.name]) for f in dataclasses.fields(kind) if f.name in value}
        )
    return {key: from_wire(inner[1], item) for key, item in value.items()}
