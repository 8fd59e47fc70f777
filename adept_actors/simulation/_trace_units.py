"""What a trace's column means for the parameters that it names: their unit, and offsets or absolute values."""

import re
from collections.abc import Iterator

from adept_actors._units import base_and_size
from adept_actors.errors import TopologyError
from adept_actors.messages import Floats
from adept_actors.simulation._trace_file import Column
from adept_actors.topology import LoadedTopology, Parameter, matching, select

_WITH_UNIT = re.compile(r"(.+?)(?:\s*\(([^()]+)\)|\s*\[([^\[\]]+)\]|\s*/\s*(\w+)|_([A-Za-zµμ]+))")
_FAR_SCALES = 5  # a chip that starts so far off is not one whose drift was measured


def offsets_of(
    column: Column, topology: LoadedTopology, origin: str, *, lenient: bool
) -> Iterator[tuple[int, Floats]]:
    """Each parameter's index, and its offsets. `lenient` takes the numbers as offsets, whatever their size."""
    name, unit = _in_own_case(column.name, topology), None
    if not matching(topology.index, name) and (match := _WITH_UNIT.fullmatch(name)):
        unit = next(filter(None, match.groups()[1:])).strip()
        name = _in_own_case(match[1], topology) if not match[5] or base_and_size(unit) else name
    for index in select(topology.index, [name], origin, TopologyError):
        parameter, place = topology.parameters[index], f'{origin}: column "{column.name}"'
        values = column.offsets * _factor(unit, parameter, place)
        yield index, values if lenient else _as_offsets(values, parameter, place)


def _in_own_case(name: str, topology: LoadedTopology) -> str:
    """A spreadsheet's headings are often in capitals."""
    if matching(topology.index, name):
        return name
    alike = [each for each in topology.index if each.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _factor(unit: str | None, parameter: Parameter, place: str) -> float:
    if unit is None or unit == parameter.unit:
        return 1.0
    given, wanted = base_and_size(unit), base_and_size(parameter.unit)
    if not (given and wanted and given[0] == wanted[0]):
        has = f"is in {parameter.unit}" if parameter.unit else "has no unit"
        raise TopologyError(f'{place} is in {unit}, which cannot be converted: "{parameter.name}" {has}.')
    return given[1] / wanted[1]


def _as_offsets(values: Floats, parameter: Parameter, place: str) -> Floats:
    """Offsets begin near 0, and absolute values near the start. Those never within reach are no offsets either."""
    (low, high), start = parameter.bounds, parameter.initial
    span, first = high - low, values[0]
    if abs(first) > max(_FAR_SCALES * parameter.scale, 2 * abs(first - start)):
        return values - start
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
