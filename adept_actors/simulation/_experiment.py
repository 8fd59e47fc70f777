"""What the simulated computer runs, as a stim template and as exact rates.

An *ensemble* repeats the whole circuit, as the paper did. A *continuous* run repeats its loop with
no reset. stim's batch holds parallel copies of a device, not later times; but detection events are
linear in the errors, and an error shows for only a few rounds. So a long run is cut into segments,
each segment is one copy that ends with a few noiseless passes, and the events of those passes are
added, modulo 2, to the start of the next segment. That is exactly one unbroken run.
"""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from adept_actors._additive import zeta_from_y
from adept_actors.circuits import (
    Block,
    Channel,
    Code,
    Instances,
    Loop,
    Renderer,
    Repeats,
    Role,
    Sparse,
    bare_renderer,
    most_probable,
    once,
    read_errors,
    shortened,
    tagging_renderer,
    unit_errors,
)
from adept_actors.errors import TopologyError
from adept_actors.messages import Floats, Ints
from adept_actors.simulation._random import stream

LONGEST_LOOP = 32
"""Longer loops are cut to about this many passes: more would add time and change no rate."""

MOST_CHECKS_WITH_PAIRS = 500
"""A surface code of distance 21 has 440. Finding the pairs' correlations takes a time that grows as the cube."""

_SEGMENT_PASSES = 16
_DIGITS = 12  # written in place, four at a time: formatting each number would take a tenth of the run
_PLACE_VALUES = np.array([10**8, 10**4, 1])
_FOUR_DIGITS = np.frombuffer("".join(f"{n:04}" for n in range(10_000)).encode(), dtype=np.uint32)
_SLOT = re.compile(r"<(\d+)>")


class Template:
    """Circuit text with a slot for each channel's probability: far quicker to fill than to rebuild."""

    def __init__(self, text: str, slots: Sequence[tuple[int, float]]) -> None:
        pieces = _SLOT.split(text)
        self._text = np.frombuffer(("0." + "0" * _DIGITS).join(pieces[::2]).encode(), dtype=np.uint8).copy()
        ends = np.cumsum([len(piece.encode()) + 2 + _DIGITS for piece in pieces[:-1:2]], dtype=int)
        self._places = ends[:, None] - np.arange(_DIGITS, 0, -1)
        channels, own = np.array([slots[int(piece)] for piece in pieces[1::2]]).reshape(-1, 2).T
        self._channel, self._own = channels.astype(int), own

    def fill(self, probabilities: Floats) -> str:
        added = probabilities[self._channel]
        whole = np.minimum((added + self._own - 2 * added * self._own) * 10**_DIGITS, 10**_DIGITS - 1).astype(
            np.int64
        )
        self._text[self._places] = _FOUR_DIGITS[whole[:, None] // _PLACE_VALUES % 10_000].view(np.uint8)
        return self._text.tobytes().decode()


class Experiment:
    """One shot of an ensemble, or one segment of a continuous run."""

    def __init__(self, code: Code, channels: Sequence[Channel], *, continuous: bool) -> None:
        self.code = code
        self.channels = channels
        self.continuous = continuous
        self.p_max = most_probable(code.program, channels)
        self.repeats = shortened(LONGEST_LOOP, 12)
        self.overflow = 0
        """Detectors at the end of a segment that belong to the start of the next."""
        self._before: Block = []
        """What precedes the loop of a continuous run."""
        code.refuse_if_large(self.repeats)
        try:
            if continuous:
                self._analyse_loop()
            else:
                self._analyse_shot()
        except (ValueError, IndexError) as error:
            if isinstance(error, TopologyError):
                raise
            raise code.explain(error, code.program.block, self.repeats) from None
        self.samples: Ints = np.bincount(self.check_of_detector, minlength=len(code.checks.names))
        weights = 1 / self.samples[self.check_of_row] * (len(self.check_of_detector) / len(self.check_of_row))
        rows = np.arange(len(weights))
        self.mean_over_check = Sparse(
            (weights, (self.check_of_row, rows)), shape=(len(self.samples), len(rows))
        )

    def zeta(self, strengths: Floats) -> Floats:
        """Each check's exact ζ."""
        return np.asarray(self.mean_over_check @ zeta_from_y(self.own_y + self.gains @ strengths))

    def pairs(self) -> Instances | None:
        """Those of `Code.signals` that lie within one shot or segment; None if there are none, or too many."""
        code = self.code
        if len(self.samples) > MOST_CHECKS_WITH_PAIRS or not len(code.signals.pairs):
            return None
        before = np.bincount(
            code.checks.of_detectors(self._before, self.repeats), minlength=len(self.samples)
        )
        return code.signals.instances(self.check_of_detector, before)

    def errors(self) -> tuple[Floats, Sparse, Sparse]:
        """Each distinct error's y from the circuit's own noise, its gain from each channel, and what it flips."""
        program = self.code.program

        def text(renderer: Renderer) -> str:
            if self.continuous:
                return f"{self._lead}\n{self._passes(renderer, self._tail + self._segment)}"
            return renderer.text(program.block, self.repeats)

        own = read_errors(text(bare_renderer(program, own_noise=True)))
        gains, flips = unit_errors(text(tagging_renderer(program, self.channels)), self.p_max)
        flips = scipy.sparse.vstack([own.flips, flips], "csr")[:, -len(self.check_of_detector) :]
        marks = flips.astype(np.int64) @ stream(0, "marks").integers(2**63, size=flips.shape[1])
        _, kept, alike = np.unique(marks, return_index=True, return_inverse=True)
        merged = scipy.sparse.csc_array(
            (np.ones(len(alike)), alike, np.arange(len(alike) + 1)), (len(kept), len(alike))
        )
        own_y = np.asarray(merged[:, : len(own.y)] @ own.y)
        return own_y, Sparse(merged[:, len(own.y) :] @ gains), flips[kept]

    def template(self, *, observables: bool = False, repeats: Repeats | None = None) -> Template:
        slots: dict[tuple[int, float], int] = {}
        noisy = Renderer(
            self.code.program,
            self.channels,
            lambda channel, own: f"(<{slots.setdefault((channel, own), len(slots))}>)",
            own_noise=True,
            observables=observables,
        )
        if self.continuous:
            padding = "MPAD" + " 0" * self.code.program.lookback
            text = "\n".join([padding, self._passes(noisy, self._segment), self._quiet_passes(self._tail)])
        else:
            text = noisy.text(self.code.program.block, repeats or self.repeats)
        return Template(text, list(slots))

    def _analyse_shot(self) -> None:
        program, block = self.code.program, self.code.program.block
        own = read_errors(bare_renderer(program, own_noise=True).text(block, self.repeats))
        self.own_y: Floats = own.flips.T @ own.y
        self.gains, shared_gains = self._shot_gains(block)
        self.check_of_detector = self.check_of_row = self.code.checks.of_detectors(block, self.repeats)
        self.rounds = self.code.rounds(block, self.repeats)
        each_once = np.ones(len(self.own_y))
        self.shared = self._shared(own.flips, self.repeats, each_once) @ own.y, shared_gains
        """The y that a detector shares with the others of its check: the circuit's own, and each channel's gain."""

    def _shared(self, flips: Sparse, repeats: Repeats, copies: Floats) -> Sparse:
        """Checks by errors: how many others of its check the error sets off with a detector, on average.

        Each detector stands for so many `copies` in the whole shot.
        """
        membership = self.code.membership(self.code.program.block, repeats)
        weights = Sparse(membership.multiply(copies[:, None]))
        weighted = flips @ Sparse(weights.multiply(1 / np.maximum(weights.sum(axis=0), 1)))
        return Sparse((weighted.multiply(flips @ membership) - weighted).T)

    def _shot_gains(self, block: Block) -> tuple[Sparse, Sparse]:
        """Of each detector's y, and of each check's shared y.

        The passes in the middle of a loop are mostly alike, and then the costly tagged model needs few.
        """
        renderer = tagging_renderer(self.code.program, self.channels)
        few = shortened(2 * self._memory(block) + 2, 1)
        with contextlib.suppress(ValueError):  # what follows the loop may need another remainder
            gains, flips = unit_errors(renderer.text(block, few), self.p_max)
            of_detectors = Sparse(flips.T @ gains)
            early, late = (_stretch(block, few, self.repeats, back)[0] for back in (1, 0))
            if not of_detectors.nnz or abs(of_detectors[early] - of_detectors[late]).max() < 1e-9:
                copies = np.bincount(late, minlength=flips.shape[1]).astype(float)
                return Sparse(of_detectors[late]), self._shared(flips, few, copies) @ gains
        gains, flips = unit_errors(renderer.text(block, self.repeats), self.p_max)
        return Sparse(flips.T @ gains), self._shared(flips, self.repeats, np.ones(flips.shape[1])) @ gains

    def _memory(self, block: Block) -> int:
        loops = [item for item in block if isinstance(item, Loop)]
        return max((max(loop.enough - 1, 1, self._memory(loop.body)) for loop in loops), default=1)

    def _analyse_loop(self) -> None:
        code, block = self.code, self.code.program.block
        loops = [item for item in block if isinstance(item, Loop) and _has_detectors(item.body)]
        if not loops:
            raise TopologyError(
                f"{code.origin}: a continuous run repeats the circuit's REPEAT block, and it has none with "
                "detectors.\n    Run it as an ensemble."
            )
        self._loop = loop = max(loops, key=lambda item: item.count)
        self._before = block[: [item is loop for item in block].index(True)]
        self.check_of_row = code.checks.of_detectors(loop.body, self.repeats)
        width, watched = len(self.check_of_row), loop.enough + 3
        self._lead = bare_renderer(code.program, own_noise=False).text(
            [*self._before, Loop(1, loop.body)], self.repeats
        )

        def one_noisy_pass(renderer: Renderer) -> str:
            return "\n".join([self._lead, self._passes(renderer, 1), self._quiet_passes(watched)])

        own = read_errors(one_noisy_pass(bare_renderer(code.program, own_noise=True)))
        gains, flips = unit_errors(one_noisy_pass(tagging_renderer(code.program, self.channels)), self.p_max)
        first = flips.shape[1] - (watched + 1) * width
        self._tail = (int(np.concatenate([own.flips.indices, flips.indices, [first]]).max()) - first) // width
        if self._tail == watched:
            raise TopologyError(
                f"{code.origin}: an error sets off detectors for ever; run it as an ensemble."
            )
        # In the steady state, a detector feels what one pass does to it at every delay.
        fold = scipy.sparse.hstack([Sparse((width, first))] + [scipy.sparse.eye_array(width)] * (watched + 1))
        self.own_y = np.asarray(Sparse(fold) @ (own.flips.T @ own.y))
        self.gains = Sparse(fold @ flips.T @ gains)
        self._segment = max(_SEGMENT_PASSES, self._tail)
        self.overflow = self._tail * width
        self.check_of_detector = np.tile(self.check_of_row, self._segment)
        self.rounds = self._segment * code.rounds(loop.body, self.repeats)

    def _passes(self, renderer: Renderer, count: int) -> str:
        return f"REPEAT {count} {{\n{renderer.text(self._loop.body, self.repeats)}\n}}" if count else ""

    def _quiet_passes(self, count: int) -> str:
        return self._passes(bare_renderer(self.code.program, own_noise=False), count)


def _has_detectors(block: Block) -> bool:
    return any(op.role is Role.DETECTOR for op in once(block))


def _stretch(block: Block, few: Repeats, many: Repeats, back: int) -> tuple[Ints, int]:
    """For each detector with `many` passes, the like one with `few`; and how many there are with `few`.

    The pass that is copied lies `back` before the middle.
    """
    parts: list[Ints] = [np.zeros(0, dtype=np.int64)]
    count = 0
    for item in block:
        if isinstance(item, Loop):
            inner, width = _stretch(item.body, few, many, back)
            copies = np.ones(few(item), dtype=int)
            copies[max(few(item) // 2 - back, 0)] += many(item) - few(item)
            passes = np.repeat(np.arange(few(item)), copies)
            parts.append((count + passes[:, None] * width + inner).ravel())
            count += few(item) * width
        elif item.role is Role.DETECTOR:
            parts.append(np.array([count]))
            count += 1
    return np.concatenate(parts), count
