"""What a trace's column means for the parameters that it names: their unit, and offsets or absolute values."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from adept_actors.errors import TopologyError
from adept_actors.messages import Floats
from adept_actors.simulation._trace_file import Column
from adept_actors.topology import LoadedTopology, Parameter, matching, select

_WITH_UNIT = re.compile(r"(.+?)(?:\s*\(([^()]+)\)|\s*\[([^\[\]]+)\]|\s*/\s*(\w+)|_([A-Za-zµμ]+))")
_PREFIXES = {
    "": 1,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
_UNITS = {
    prefix + base: (base, size)
    for base in ("Hz", "V", "A", "s", "W", "rad")
    for prefix, size in _PREFIXES.items()
}
_UNITS |= dict.fromkeys(("deg", "°", "degrees"), ("rad", np.pi / 180))
_UNITS |= {name.lower(): _UNITS[name] for name in ("Hz", "kHz", "MHz", "GHz")} | {"KHz": _UNITS["kHz"]}


def offsets_of(
    column: Column, topology: LoadedTopology, origin: str, *, lenient: bool
) -> Iterator[tuple[int, Floats]]:
    """Each parameter's index, and its offsets. `lenient` takes the numbers as offsets, whatever their size."""
    name, unit = column.name, None
    if not matching(topology.index, name) and (match := _WITH_UNIT.fullmatch(name)):
        unit = next(filter(None, match.groups()[1:])).strip()
        name = match[1] if not match[5] or unit in _UNITS else name
    for index in select(topology.index, [name], origin, TopologyError):
        own, place = topology.parameters[index], f'{origin}: column "{column.name}"'
        values = column.offsets * _factor(unit, own, place)
        yield index, values if lenient else _as_offsets(values, own, place)


def _factor(unit: str | None, parameter: Parameter, place: str) -> float:
    if unit is None or unit == parameter.unit:
        return 1.0
    given, wanted = (_UNITS.get(unicodedata.normalize("NFKC", own)) for own in (unit, parameter.unit))
    if not (given and wanted and given[0] == wanted[0]):
        has = f"is in {parameter.unit}" if parameter.unit else "has no unit"
        raise TopologyError(f'{place} is in {unit}, which cannot be converted: "{parameter.name}" {has}.')
    return given[1] / wanted[1]


def _as_offsets(values: Floats, parameter: Parameter, place: str) -> Floats:
    """Offsets that never bring the optimum within reach are absolute values, or a mistake."""
    (low, high), start = parameter.bounds, parameter.initial
    span = high - low
    if parameter.periodic or ((low - span < start + values) & (start + values < high + span)).any():
        return values
    if ((low <= values) & (values <= high)).any():
        return values - start
    raise TopologyError(
        f"{place} starts at {values[0]:g} {parameter.unit}, "
        f'far outside the bounds of "{parameter.name}", [{low:g}, {high:g}].\n'
        "    A trace holds offsets from the start. If these are absolute values, subtract the first from each.\n"
        f'    If they are in another unit, say which in the heading, as in "{parameter.name} (kHz)".'
    )
