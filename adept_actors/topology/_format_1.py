"""What the `[[parameter]]` entries of format 1 mean: templates first, then single entries."""

from collections.abc import Sequence

from adept_actors._text import listing
from adept_actors.circuits import Channel, Codes
from adept_actors.errors import TopologyError
from adept_actors.topology._schema import ParameterTable
from adept_actors.topology._templates import (
    DEFAULT_TEMPLATES,
    REQUIRED,
    Fields,
    Templates,
    duplicate,
    given_keys,
)
from adept_actors.topology._topology import select


def read_format_1(
    entries: Sequence[ParameterTable], templates: Templates, origin: str
) -> tuple[dict[str, Fields], dict[str, list[Channel]], list[str]]:
    """Each parameter's keys, the channels of those from templates, and the traps that the file has walked into."""
    given_templates = [entry for entry in entries if entry.each]
    singles = [entry for entry in entries if not entry.each]
    fields: dict[str, Fields] = {}
    channels: dict[str, list[Channel]] = {}
    for template in given_templates or (DEFAULT_TEMPLATES if templates.code else ()):
        given = given_keys(template)
        for made in templates.instances(
            template.model_copy(update={"qubits": None}), origin, required=bool(given_templates)
        ):
            if made.name in fields:
                raise duplicate(origin, made.name)
            fields[made.name], channels[made.name] = {"qubits": made.qubits, **given}, made.channels
    _apply_single_entries(singles, fields, templates.code is not None, origin)
    added = {name: fields[name] for name in fields if name not in channels}
    return fields, channels, _traps(given_templates, added, channels, templates.code)


def _traps(
    templates: list[ParameterTable],
    added: dict[str, Fields],
    made: dict[str, list[Channel]],
    code: Codes | None,
) -> list[str]:
    traps = [
        f'"qubits" does not limit the template "{template.name}", which makes a parameter for every {template.each}.'
        for template in templates
        if template.qubits
    ]
    if added and made and not templates:
        traps.append(
            f"Beside the {len(added):,} that the file defines, there are {len(made):,} default parameters."
        )
    if swept := [
        name for name, given in added.items() if code and given.get("qubits") and "checks" not in given
    ]:
        traps.append(f'"qubits" gives no footprint, so a sweep must find that of {listing(swept, 4)}.')
    return [f"{trap} With format = 2 this is not so." for trap in traps]


def _apply_single_entries(
    entries: Sequence[ParameterTable], fields: dict[str, Fields], has_circuit: bool, origin: str
) -> None:
    derived = {name: number for number, name in enumerate(fields)}
    names = list(derived)
    seen = set()
    for entry in entries:
        if entry.name in seen:
            raise duplicate(origin, entry.name)
        seen.add(entry.name)
        if entry.gates or entry.error:
            raise TopologyError(f'{origin}: parameter "{entry.name}": "gates" and "error" need "each".')
        given = given_keys(entry)
        complete = all(key in given for key in REQUIRED) and not set("*?[") & set(entry.name)
        if not has_circuit or (complete and entry.name not in derived):
            fields[entry.name] = given
        else:
            for index in select(derived, [entry.name], origin, TopologyError):
                fields[names[index]].update(given)
