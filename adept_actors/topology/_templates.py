"""Turns a file's `[[parameter]]` entries into parameters: templates first, then single entries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import stim

from adept_actors._text import hint
from adept_actors.circuits import Channel, Code
from adept_actors.errors import TopologyError
from adept_actors.topology._schema import ParameterTable
from adept_actors.topology._topology import Parameter, select

_NEUTRAL: dict[str, Any] = {"unit": "", "initial": 0.0, "bounds": (-20.0, 20.0), "scale": 1.0}
DEFAULT_TEMPLATES = (
    ParameterTable(name="gates", each="qubit", **_NEUTRAL),
    ParameterTable(name="coupling", each="pair", **_NEUTRAL),
    ParameterTable(name="readout", each="measurement", **_NEUTRAL),
)
_TEMPLATE_KEYS = {"name", "each", "gates", "error"}
_REQUIRED = ("initial", "bounds", "scale")

Fields = dict[str, Any]


def build_parameters(
    entries: Sequence[ParameterTable],
    code: Code | None,
    checks: Sequence[str],
    watch_only: set[int],
    origin: str,
) -> tuple[tuple[Parameter, ...], dict[str, list[Channel]]]:
    """The parameters, and the channels of those that come from templates."""
    templates = [entry for entry in entries if entry.each]
    if templates and code is None:
        raise TopologyError(
            f'{origin}: parameter "{templates[0].name}" is a template, which needs a circuit in [code].'
        )
    fields: dict[str, Fields] = {}
    channels: dict[str, list[Channel]] = {}
    if code is not None:
        for template in templates or DEFAULT_TEMPLATES:
            given = _given(template)
            made = list(_instances(template, code, origin))
            if templates and not made:
                raise TopologyError(
                    f'{origin}: the template "{template.name}" matches nothing in the circuit.'
                )
            for name, qubits, where in made:
                if name in fields:
                    raise _duplicate(origin, name)
                fields[name] = {"qubits": qubits, **given}
                channels[name] = where
        _derive_footprints(code, channels, fields, watch_only)
    _apply_single_entries([entry for entry in entries if not entry.each], fields, code is not None, origin)
    if not fields:
        raise TopologyError(f"{origin}: has no parameters. Add a [[parameter]] table.")
    known = dict.fromkeys(checks)
    return tuple(_parameter(name, given, known, origin) for name, given in fields.items()), channels


def _apply_single_entries(
    entries: Sequence[ParameterTable], fields: dict[str, Fields], has_circuit: bool, origin: str
) -> None:
    derived = {name: number for number, name in enumerate(fields)}
    names = list(derived)
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise _duplicate(origin, entry.name)
        seen.add(entry.name)
        if entry.gates or entry.error:
            raise TopologyError(f'{origin}: parameter "{entry.name}": "gates" and "error" need "each".')
        given = _given(entry)
        complete = all(key in given for key in _REQUIRED) and not set("*?[") & set(entry.name)
        if not has_circuit or (complete and entry.name not in derived):
            fields[entry.name] = given
        else:
            for index in select(derived, [entry.name], origin, TopologyError):
                fields[names[index]].update(given)


def _given(entry: ParameterTable) -> Fields:
    given = entry.model_dump(exclude_none=True, exclude=_TEMPLATE_KEYS)
    return {key: tuple(value) if isinstance(value, list) else value for key, value in given.items()}


def _duplicate(origin: str, name: str) -> TopologyError:
    return TopologyError(f'{origin}: duplicate name: parameter "{name}" is defined twice.')


def _instances(
    template: ParameterTable, code: Code, origin: str
) -> Iterator[tuple[str, tuple[int, ...], list[Channel]]]:
    place = f'{origin}: parameter "{template.name}"'
    width = {"qubit": 1, "gate": 1, "pair": 2}.get(template.each or "")
    if template.error and (len(template.error) != width or set(template.error) == {"I"}):
        raise TopologyError(
            f'{place}: "error" takes one Pauli for a qubit or gate ("Z"), two for a pair ("ZI"), '
            "and none for a measurement."
        )
    if template.gates and template.each not in ("gate", "pair"):
        raise TopologyError(f'{place}: "gates" goes with each = "gate" or "pair".')
    try:
        gates = {stim.gate_data(gate).name for gate in template.gates or ()}
    except IndexError as error:
        raise TopologyError(f'{place}: "gates" names a gate that stim does not have: {error}') from None

    kinds = ("idle", "gate") if template.each == "qubit" else (template.each,)
    owners: dict[tuple[tuple[int, ...], str], list[Channel]] = defaultdict(list)
    for index, (kind, label, qubits) in enumerate(code.program.sites):
        if kind in kinds and (not gates or gates & code.program.pair_gates.get(index, {label})):
            owner = (qubits, "" if template.each == "qubit" else label)
            owners[owner].append(Channel(index, template.error or "any"))
    for (qubits, label), channels in sorted(
        owners.items(), key=lambda item: (sorted(item[0][0]), item[0][1])
    ):
        prefix = "-".join(f"q{qubit}" for qubit in sorted(qubits))
        if label:
            prefix = label if template.each == "measurement" else f"{prefix}.{label}"
        # A gate between a data and a measurement qubit belongs to the data qubit, as in the paper.
        own_first = tuple(sorted(qubits, key=lambda qubit: (code.checks.measured[qubit], qubit)))
        yield f"{prefix}.{template.name}", own_first, channels


def _derive_footprints(
    code: Code, channels: dict[str, list[Channel]], fields: dict[str, Fields], watch_only: set[int]
) -> None:
    distinct = list(dict.fromkeys(channel for where in channels.values() for channel in where))
    seen_by = code.footprints(distinct)
    pointers, checks = seen_by.indptr.tolist(), seen_by.indices.tolist()
    of_channel = {channel: checks[a:b] for channel, a, b in zip(distinct, pointers, pointers[1:])}
    names = code.checks.names
    for name, where in channels.items():
        footprint = sorted({check for channel in where for check in of_channel[channel]} - watch_only)
        fields[name].setdefault("checks", tuple([names[check] for check in footprint]))


def _parameter(name: str, given: Fields, checks: dict[str, None], origin: str) -> Parameter:
    place = f'{origin}: parameter "{name}"'
    for key in _REQUIRED:
        if key not in given:
            raise TopologyError(f'{place}: the key "{key}" is missing.')
    parameter = Parameter(name=name, **given)
    low, high = parameter.bounds
    if low == high:
        raise TopologyError(
            f"{place} has bounds with no room between them. To fix a value, use tune = false."
        )
    if not low <= parameter.initial <= high:
        raise TopologyError(
            f"{place} starts outside its bounds.\n"
            f"    initial: {parameter.initial}\n    bounds: [{low}, {high}]"
        )
    refuse_bad_footprint(parameter.checks or (), checks, place)
    return parameter


def refuse_bad_footprint(footprint: Sequence[str], checks: dict[str, None], place: str) -> None:
    for check in footprint:
        if check not in checks:
            raise TopologyError(
                f'{place} names a check that does not exist.\n    check: "{check}"{hint(check, checks)}'
            )
    if len(set(footprint)) < len(footprint):
        raise TopologyError(f"{place} lists a check twice.\n    checks: {', '.join(footprint)}")
