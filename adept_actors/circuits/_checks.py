"""Follows detectors through time, by what they measure.

A result's *identity* is its basis, its qubits, and the two-qubit gates that those qubits went
through since they were last measured or reset. So one measurement qubit that serves several
stabilizers has several identities. Detectors over the same identities are one check. A detector
that occurs only once, as in the first and last layers, joins the check that it overlaps most.

Where swaps move the qubits, that is not enough. Detectors that were found then carry tags, such as `DETECTOR[check 3]`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adept_actors.circuits._program import Block, Loop, Program, Repeats, Role, shortened, unrolled
from adept_actors.messages import Ints

Signature = frozenset[int]


@dataclass(frozen=True)
class Checks:
    names: tuple[str, ...]
    of_line: Ints
    """The check of each DETECTOR line."""
    sites: tuple[tuple[int, ...], ...]
    """The measurement sites that each check reads."""
    measured: Counter[int]
    """How often each qubit is measured, with loops cut short."""

    def of_detectors(self, block: Block, repeats: Repeats) -> Ints:
        """The check of each detector of the unrolled block."""
        parts: list[Ints] = []
        lines: list[int] = []
        for item in block:
            if isinstance(item, Loop):
                parts += [self.of_line[lines], np.tile(self.of_detectors(item.body, repeats), repeats(item))]
                lines = []
            elif item.role is Role.DETECTOR:
                lines.append(item.number)
        return np.concatenate([*parts, self.of_line[lines]])


class LookbackError(ValueError):
    """A DETECTOR line, given as the argument, reads a result from before the circuit began."""


def find_checks(program: Program, tags: Sequence[str]) -> Checks:
    """If there is a tag for each DETECTOR line, those with the same tag are one check."""
    signatures, occurrences, site_of, measured, latest = _signatures(program)
    if len(tags) == len(signatures):
        identities: dict[str, Signature] = {}
        for tag, identity in zip(tags, latest):
            if tag not in identities:  # it is named after the qubit that measures it first
                identities[tag] = frozenset([len(site_of)])
                site_of.append(site_of[identity])
        signatures, occurrences = [identities[tag] for tag in tags], Counter(2 * list(identities.values()))
    founders: list[Signature] = []
    check_of: dict[Signature, int] = {}
    by_site: dict[int, list[int]] = defaultdict(list)

    def coarse(signature: Signature) -> Signature:
        return frozenset(site_of[identity] for identity in signature)

    def best_match(signature: Signature) -> int | None:
        sites = coarse(signature)
        scored = []
        for check in {check for site in sites for check in by_site[site]}:
            other = founders[check]
            nested = signature <= other or other <= signature
            other_sites = coarse(other)
            shared = len(sites & other_sites) / min(len(sites), len(other_sites))
            if nested or (occurrences[other] > 1 and shared > 0.5):
                overlap = len(signature & other) / len(signature | other)
                scored.append((nested, overlap, len(sites & other_sites) / len(sites | other_sites), -check))
        return -max(scored)[-1] if scored else None

    for signature in sorted(dict.fromkeys(signatures), key=lambda s: (occurrences[s] < 2, len(s))):
        check = best_match(signature) if occurrences[signature] < 2 else None
        if check is None:
            check = len(founders)
            founders.append(signature)
            for site in coarse(signature):
                by_site[site].append(check)
        check_of[signature] = check

    sites = [tuple(sorted(site for site in coarse(founder) if site >= 0)) for founder in founders]
    order = sorted(range(len(sites)), key=lambda check: [program.sites[s].qubits for s in sites[check]])
    rank = np.argsort(order)
    ordered = tuple(sites[check] for check in order)
    of_line = rank[[check_of[signature] for signature in signatures]].astype(np.int64)
    return Checks(check_names(program, ordered, {}), of_line, ordered, measured)


def _signatures(
    program: Program,
) -> tuple[list[Signature], Counter[Signature], list[int], Counter[int], list[int]]:
    identities: dict[object, int] = {}
    site_of: list[int] = []
    record: list[int] = []
    gates: dict[int, list[tuple[str, tuple[int, ...]]]] = defaultdict(list)
    signatures: list[Signature] = [frozenset()] * program.detector_lines
    passes, latest = [0] * program.detector_lines, [0] * program.detector_lines
    measured: Counter[int] = Counter()
    unsited: dict[object, int] = {}

    def add_result(key: object, site: int) -> None:
        record.append(identities.setdefault(key, len(site_of)))
        if record[-1] == len(site_of):
            site_of.append(site)

    for op in unrolled(program.block, shortened(3, 1)):
        if op.role is Role.DETECTOR:
            if max(op.lookbacks, default=0) > len(record):
                raise LookbackError(op.number)
            # A loop's last pass wins: its first may still look back at the preparation.
            signatures[op.number] = frozenset([record[-back] for back in op.lookbacks])
            passes[op.number] += 1
            latest[op.number] = record[-min(op.lookbacks)] if op.lookbacks else 0
        elif op.role is Role.GATE:
            for group in op.qubits:
                if len(group) > 1:
                    for qubit in group:
                        gates[qubit].append((op.name, group))
        elif op.role is Role.RESET:
            for (qubit,) in op.qubits:
                gates.pop(qubit, None)
        elif op.role is Role.MEASURE:
            basis = op.name.replace("MR", "M")
            for group, site in zip(op.qubits, op.sites):
                add_result((basis, site, frozenset(g for q in group for g in gates.pop(q, ()))), site)
            measured.update(qubit for group in op.qubits for qubit in group)
        elif op.role is Role.RECORD:
            for place, word in enumerate(op.words):
                key = (op.name, place if op.name == "MPAD" else word)
                add_result(key, unsited.setdefault(key, -1 - len(unsited)))
    occurrences: Counter[Signature] = Counter()
    for signature, count in zip(signatures, passes):
        occurrences[signature] += count
    return signatures, occurrences, site_of, measured, latest


def product_name(label: str, qubit_names: Mapping[int, str]) -> str:
    """X0X1 becomes X(D1)X(D2)."""
    return re.sub(
        r"\d+", lambda q: f"({qubit_names[int(q[0])]})" if int(q[0]) in qubit_names else q[0], label
    )


def check_names(
    program: Program, check_sites: tuple[tuple[int, ...], ...], qubit_names: Mapping[int, str]
) -> tuple[str, ...]:
    names = []
    seen: Counter[str] = Counter()
    for sites in check_sites:
        measured = sorted((program.sites[site].qubits, program.sites[site].label) for site in sites)
        parts = [
            product_name(label, qubit_names) or qubit_names.get(qubits[0], f"m{qubits[0]}")
            for qubits, label in measured
        ]
        name = "+".join(parts[:2]) + (f"+{len(parts) - 2}more" if len(parts) > 2 else "") or "unmeasured"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return tuple(names)
