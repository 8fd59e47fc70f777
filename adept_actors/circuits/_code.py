"""A validated circuit with its checks: everything that is derived from stim text alone."""

import copy
import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import stim

from adept_actors._text import line_nested_past
from adept_actors.circuits._checks import LookbackError, check_names, find_checks
from adept_actors.circuits._noise import Channel, Sparse, most_probable, tagging_renderer, unit_errors
from adept_actors.circuits._program import (
    Block,
    Program,
    Repeats,
    Role,
    in_full,
    once,
    shortened,
    total,
    unrolled,
)
from adept_actors.circuits._signals import Signals
from adept_actors.circuits._size import SHORTENED_TO, exceeds
from adept_actors.errors import TopologyError
from adept_actors.messages import Ints

MAX_NESTING = 8
MAX_QUBITS = 1_000_000
MAX_OPERATIONS = 20_000_000
MAX_DETECTORS = 200_000_000

_ROUNDS_FOR_A_MEAN = 8
_COMMENT_OR_TAG = re.compile(r"(?<=\w)\[[^\]\n]*\]|#.*")
_CHECK_TAG = re.compile(r"(?m)^[ \t]*DETECTOR\[(check \d+)\]")


class Code:
    def __init__(self, text: str, origin: str) -> None:
        """`origin` names the circuit in messages."""
        self.text = text
        self.origin = origin
        self.circuit = self._parse()
        self.program = Program(self.circuit)
        self.rough_sensitivities: tuple[Ints, Sparse] | None = None
        """Of the parameters' channels, each one's site and row. A large circuit is slow to analyse again."""
        if not self.program.detector_lines:
            raise TopologyError(
                f"{origin}: the circuit has no detectors, so there are no detection events to tune on.\n"
                "    Add a DETECTOR for each comparison of measurement results."
            )
        self.refuse_if_large(shortened(SHORTENED_TO, 1))
        try:
            self.checks = find_checks(self.program, _CHECK_TAG.findall(text))
        except LookbackError as error:
            place = self._place(error.args[0])
            raise TopologyError(f"{place}: the detector reads a result from before the first one.") from None

    def named(self, qubit_names: Mapping[int, str]) -> "Code":
        """The same circuit, whose checks are called after these names of its qubits."""
        named = copy.copy(self)
        names = check_names(self.program, self.checks.sites, qubit_names)
        named.checks = dataclasses.replace(self.checks, names=names)
        return named

    def footprints(self, channels: Sequence[Channel], *, keep: bool) -> Sparse:
        """Channels by checks, non-zero where the check can see the channel."""
        reach = self.sensitivities(channels, 2)
        if keep:
            self.rough_sensitivities = np.array([channel.site for channel in channels], dtype=np.int64), reach
        return reach

    def sensitivities(self, channels: Sequence[Channel], least_repeats: int = _ROUNDS_FOR_A_MEAN) -> Sparse:
        """Channels by checks: the mean y that a unit of each channel's strength adds to the check's detectors."""
        gains, flips, repeats = self.errors_of(channels, least_repeats)
        members = self.membership(self.program.block, repeats)
        return Sparse(Sparse(gains.T @ flips @ members).multiply(1 / np.maximum(members.sum(axis=0), 1)))

    @functools.cached_property
    def signals(self) -> Signals:
        """Costly on a large chip, and of use only for raw events."""
        return Signals(self.program, self.checks, self.errors_of)

    def errors_of(self, channels: Sequence[Channel], least_repeats: int) -> tuple[Sparse, Sparse, Repeats]:
        """The `unit_errors` of these channels with loops cut short, and how they were cut."""
        renderer = tagging_renderer(self.program, channels)
        p_max = most_probable(self.program, channels)
        tried = set()
        for period in (1, 2, 3, 4, 6, 12):
            repeats = shortened(least_repeats, period)
            size = self.refuse_if_large(repeats)
            if size in tried:
                continue
            tried.add(size)
            try:
                return *unit_errors(renderer.text(self.program.block, repeats), p_max), repeats
            except (ValueError, IndexError) as error:
                failure = self.explain(error, self.program.block, repeats)
        raise failure

    def membership(self, block: Block, repeats: Repeats) -> Sparse:
        """Detectors by checks, 1 where the detector belongs to the check."""
        check = self.checks.of_detectors(block, repeats)
        shape = (len(check), len(self.checks.names))
        return Sparse((np.ones(len(check)), check, np.arange(len(check) + 1)), shape=shape)

    @functools.cached_property
    def check_of_detector(self) -> Ints:
        """For the circuit as given, with its loops in full."""
        if self.circuit.num_detectors > MAX_DETECTORS:
            raise TopologyError(
                f"{self.origin}: has {self.circuit.num_detectors:,} detectors; "
                f"the limit for listing them one by one is {MAX_DETECTORS:,}."
            )
        return self.checks.of_detectors(self.program.block, in_full)

    def detectors_of_checks(self) -> dict[str, list[int]]:
        order = np.argsort(self.check_of_detector, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(self.check_of_detector))[:-1])
        return {name: part.tolist() for name, part in zip(self.checks.names, parts)}

    def rounds(self, block: Block, repeats: Repeats) -> int:
        """How often the block runs its most frequent check, a final readout aside."""
        measured = Counter(
            site for op in unrolled(block, repeats) if op.role is Role.MEASURE for site in op.sites
        )
        detectors = int(np.bincount(self.checks.of_detectors(block, repeats), minlength=1).max())
        return max(1, min(max(measured.values(), default=1), detectors))

    def refuse_if_large(self, repeats: Repeats) -> int:
        size = total(self.program.block, repeats, lambda op: len(op.words) + 1)
        if size > MAX_OPERATIONS:
            raise TopologyError(
                f"{self.origin}: has {size:,} operations even with its loops cut short; "
                f"the limit is {MAX_OPERATIONS:,}."
            )
        return size

    def explain(self, error: Exception, block: Block, repeats: Repeats) -> TopologyError:
        """Turns stim's refusal to make an error model into a message about the user's file."""
        detector, observable = (re.search(rf"\b{letter}(\d+)", str(error)) for letter in "DL")
        if "non-deterministic observables" in str(error) and observable:
            return TopologyError(
                f"{self.origin}: cannot be decoded: observable {observable[1]} is non-deterministic: it is random "
                f"even without noise.\n    Check the targets of OBSERVABLE_INCLUDE({observable[1]}), and their bases."
            )
        if "non-deterministic" not in str(error) or detector is None:
            return TopologyError(f"{self.origin}: stim cannot analyse it: {str(error).splitlines()[0]}")
        lines = [op.number for op in unrolled(block, repeats) if op.role is Role.DETECTOR]
        return TopologyError(
            f"{self._place(lines[int(detector.group(1))])}: the detector is non-deterministic: "
            "it is random even without noise.\n"
            "    Check its rec[] targets, and the bases of the resets and measurements around it."
        )

    @functools.cached_property
    def has_observables(self) -> bool:
        return any(op.role is Role.OBSERVABLE for op in once(self.program.block))

    def _place(self, detector_line: int) -> str:
        lines = [
            number
            for number, line in enumerate(self.text.split("\n"), start=1)
            for _ in re.findall(r"(?i)\bDETECTOR\b", _COMMENT_OR_TAG.sub("", line))
        ]
        return f"{self.origin}, line {lines[detector_line]}"

    def _parse(self) -> stim.Circuit:
        # stim's parser recurses, so depth is checked before it sees the text.
        bare = _COMMENT_OR_TAG.sub("", self.text) if self.text.count("{") > MAX_NESTING else ""
        if line := line_nested_past(MAX_NESTING, bare, "{", "}"):
            raise TopologyError(
                f"{self.origin}, line {line}: REPEAT blocks are nested past the limit of {MAX_NESTING}."
            )
        if exceeds(self.text, MAX_OPERATIONS):
            raise TopologyError(
                f"{self.origin}: has more operations than the limit of {MAX_OPERATIONS:,}, "
                "even with its loops cut short."
            )
        try:
            # stim misreads an unclosed tag at the very end of its input, hence the newline.
            circuit = stim.Circuit(self.text + "\n")
        except (ValueError, IndexError) as error:
            raise self._locate(error) from None
        if circuit.num_qubits > MAX_QUBITS:
            raise TopologyError(
                f"{self.origin}: uses qubit {circuit.num_qubits - 1}; the limit is {MAX_QUBITS:,} qubits."
            )
        return circuit

    def _locate(self, whole: Exception) -> TopologyError:
        """stim does not say on which line it failed, so each is tried alone."""
        for number, line in enumerate(self.text.split("\n"), start=1):
            bare = _COMMENT_OR_TAG.sub("", line).strip()
            try:
                stim.Circuit("" if bare == "}" else line + ("\n}" if bare.endswith("{") else "\n"))
            except (ValueError, IndexError) as error:
                reason = str(error).splitlines()[0] if str(error).isascii() else "an unexpected character."
                dialect = (
                    "\n    It may be in another tool's dialect of stim." if "not found" in reason else ""
                )
                return TopologyError(
                    f"{self.origin}, line {number}: stim cannot read this instruction: {reason}\n"
                    f"    instruction: {line.strip()[:80]}{dialect}"
                )
        return TopologyError(f"{self.origin}: stim cannot read it: {str(whole).splitlines()[0]}")
