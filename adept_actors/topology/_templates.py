"""Where in the circuit a `[[parameter]]` entry acts, and the parameters that come of it."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import stim

from adept_actors._text import hint
from adept_actors.circuits import Channel, Codes, Site, product_name
from adept_actors.errors import TopologyError
from adept_actors.topology._parameter import Parameter
from adept_actors.topology._qubits import QubitNames
from adept_actors.topology._schema import ParameterTable

_NEUTRAL: dict[str, Any] = {"unit": "", "initial": 0.0, "bounds": (-20.0, 20.0), "scale": 1.0}
DEFAULT_TEMPLATES = (
    ParameterTable(name="gates", each="qubit", **_NEUTRAL),
    ParameterTable(name="coupling", each="pair", **_NEUTRAL),
    ParameterTable(name="readout", each="measurement", hides_errors=False, **_NEUTRAL),
)
_TEMPLATE_KEYS = {"name", "each", "gates", "error", "pairs", "table"}
REQUIRED = ("initial", "bounds", "scale")

Fields = dict[str, Any]
Owner = tuple[tuple[int, ...], str]
"""The qubits of a site, and its label."""


class Instance(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    """Its own qubit first."""
    channels: list[Channel]
    owner: Owner


class Templates:
    def __init__(self, code: Codes | None, names: QubitNames) -> None:
        self.code, self.names = code, names

    def instances(self, template: ParameterTable, origin: str, *, required: bool = True) -> list[Instance]:
        place = f'{origin}: parameter "{template.name}"'
        if (code := self.code) is None:
            raise TopologyError(f"{place} is a template, which needs a circuit in [code].")
        owners = _owners(template, code, place)
        if required and not owners:
            raise TopologyError(f'{origin}: the template "{template.name}" matches nothing in the circuit.')
        made = []
        for owner, shown in self._chosen(template, owners, place):
            (qubits, label), prefix = owner, self.names.joined(shown)
            if label:
                prefix = (
                    product_name(label, self.names.given)
                    if template.each == "measurement"
                    else f"{prefix}.{label}"
                )
            # A gate between a data and a measurement qubit belongs to the data qubit, as in the paper.
            own_first = tuple(sorted(qubits, key=lambda qubit: (code.measured[qubit], qubit)))
            in_order = shown if template.pairs else qubits
            made.append(Instance(f"{prefix}.{template.name}", own_first, owners[owner], (in_order, label)))
        return made

    def channels_on(self, qubits: tuple[int, ...]) -> list[Channel]:
        """The gate between them, if they are a coupled pair. Otherwise each one's own gates and idle time."""
        assert self.code is not None
        for order in (qubits, qubits[::-1]):
            if (site := self.code.program.site_index.get(Site("pair", "", order))) is not None:
                return [Channel(site, "any")]
        return [channel for qubit in qubits for channel in self._of_qubit.get(((qubit,), ""), ())]

    @functools.cached_property
    def _of_qubit(self) -> dict[Owner, list[Channel]]:
        assert self.code is not None
        return _owners(DEFAULT_TEMPLATES[0], self.code, "")

    def _chosen(
        self, template: ParameterTable, owners: Mapping[Owner, object], place: str
    ) -> list[tuple[Owner, tuple[int, ...]]]:
        """The owners that the template is for, each with its qubits in the order of its name."""
        everything = [(o, tuple(sorted(o[0]))) for o in sorted(owners, key=lambda o: (sorted(o[0]), o[1]))]
        if template.pairs:
            if template.each != "pair" or template.qubits:
                raise TopologyError(f'{place}: "pairs" goes with each = "pair", and without "qubits".')
            by_qubits = {shown: owner for owner, shown in everything}
            pairs = [self.names.indices(pair, place) for pair in template.pairs]
            for pair in pairs:
                if tuple(sorted(pair)) not in by_qubits:
                    name, known = self.names.joined(pair), map(self.names.joined, by_qubits)
                    raise TopologyError(
                        f"{place}: the circuit has no such gate on the pair {name}.{hint(name, known)}"
                    )
            return [(by_qubits[tuple(sorted(pair))], pair) for pair in pairs]
        if template.qubits is None:
            return everything
        rank = {qubit: number for number, qubit in enumerate(self.names.indices(template.qubits, place))}
        chosen = [each for each in everything if rank.keys() >= set(each[1])]
        if left := rank.keys() - {qubit for _, shown in chosen for qubit in shown}:
            name = self.names.name(min(left))
            raise TopologyError(
                f'{place}: the circuit has no {template.each} for {name} among these "qubits".'
            )
        if not chosen:
            raise TopologyError(f'{place}: "qubits" is empty. Leave it out to take them all.')
        return sorted(chosen, key=lambda each: sorted(rank[qubit] for qubit in each[1]))


def _owners(template: ParameterTable, code: Codes, place: str) -> dict[Owner, list[Channel]]:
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
    owners: dict[Owner, list[Channel]] = defaultdict(list)
    for index, (kind, label, qubits) in enumerate(code.program.sites):
        if kind in kinds and (not gates or gates & code.program.pair_gates.get(index, {label})):
            owner = (qubits, "" if template.each == "qubit" else label)
            owners[owner].append(Channel(index, template.error or "any"))
    return owners


def given_keys(entry: ParameterTable) -> Fields:
    given = {key: getattr(entry, key) for key in entry.model_fields_set - _TEMPLATE_KEYS}
    if entry.each == "measurement" and entry.hides_errors is None:
        given["hides_errors"] = True
    return {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in given.items()
        if value is not None
    }


def duplicate(origin: str, name: str) -> TopologyError:
    return TopologyError(f'{origin}: duplicate name: parameter "{name}" is defined twice.')


def derive_footprints(
    codes: Codes, channels: dict[str, list[Channel]], fields: dict[str, Fields], watch_only: set[int]
) -> list[dict[str, tuple[str, ...]]]:
    """Fills in `fields` with what any circuit sees, and returns what each one sees."""
    distinct = list(dict.fromkeys(channel for where in channels.values() for channel in where))
    by_circuit = []
    for seen_by in codes.footprints(distinct, keep=True):
        pointers, checks = seen_by.indptr.tolist(), seen_by.indices.tolist()
        of_channel = {channel: checks[a:b] for channel, a, b in zip(distinct, pointers, pointers[1:])}
        by_circuit.append(
            {
                name: {check for channel in where for check in of_channel[channel]} - watch_only
                for name, where in channels.items()
                if "checks" not in fields[name]
            }
        )

    def named(checks: set[int]) -> tuple[str, ...]:
        return tuple([codes.checks[check] for check in sorted(checks)])

    for name in by_circuit[0]:
        fields[name]["checks"] = named(set().union(*(each[name] for each in by_circuit)))
    if len(by_circuit) == 1:
        return []
    return [{name: named(checks) for name, checks in each.items()} for each in by_circuit]


def checked_parameter(name: str, given: Fields, checks: dict[str, None], origin: str) -> Parameter:
    place = f'{origin}: parameter "{name}"'
    for key in REQUIRED:
        if key not in given:
            raise TopologyError(f'{place}: the key "{key}" is missing.')
    parameter = Parameter(name=name, **given)
    low, high = parameter.bounds
    if low == high:
        raise TopologyError(
            f"{place} has bounds with no room between them. To fix a value, use tune = false."
        )
    if step := parameter.resolution:
        if math.floor(high / step + 1e-9) <= math.ceil(low / step - 1e-9):
            raise TopologyError(f"{place}: its bounds [{low}, {high}] do not hold two multiples of {step}.")
        if parameter.max_step and parameter.max_step < step:
            raise TopologyError(f'{place}: "max_step" is below "resolution", so it could never move.')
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
