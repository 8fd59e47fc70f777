"""Simulation from Python: `simulate` and `SimulatedComputer`."""

import contextlib
import dataclasses
import inspect
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adept_actors._checked import whole_number
from adept_actors.cluster import open_pool
from adept_actors.errors import InputError
from adept_actors.experiments._job import Goal, Job
from adept_actors.experiments._options import NAMES, Options, Source, refuse_unknown
from adept_actors.experiments._run import Run
from adept_actors.experiments._threads import on_own_thread
from adept_actors.messages import Bytes, Floats, Ints
from adept_actors.simulation import ComputerCore
from adept_actors.store import read_run


@contextlib.contextmanager
def prepared(topology: Source, options: Options, folder: Path, stop: Callable[[], bool]) -> Iterator[Job]:
    """What `simulate` and `adept run` both carry out."""
    goal, chip = options.goal() or Goal(1000), options.chip(topology)
    options = options.on(chip)
    controller, world = options.controller(), options.world()
    start = None if options.start_from is None else Path(options.start_from)
    with open_pool(options.workers, options.cluster, stop) as pool:
        yield Job(folder, chip, controller, world, goal, options.disk_mb, pool, start)


def simulate(topology: Source = "chain9", **options: Any) -> Run:
    """Keeps a simulated computer calibrated, and returns the `Run` when it has ended.

    `topology` is a `Topology`, a path, a shipped name or a dict. The options are those of `adept run`, written with
    underscores, and give the same numbers. `optimizer` may also be a class, or a pair of an optimizer and a dict of
    its options. A time may also be a number of seconds.

    A run folder is kept only if `out` names one. An interrupt leaves that folder ready to resume. With
    `forever=True`, an interrupt ends the run and returns it.
    """
    refuse_unknown(options, NAMES, "simulate")
    given = Options(**options)

    def carry_out(stop: Callable[[], bool]) -> Run:
        with (
            tempfile.TemporaryDirectory() as scratch,
            prepared(topology, given, Path(given.out or scratch), stop) as job,
        ):
            job.go(lambda _: None, stop, given.pace)
            return Run(read_run(job.path), kept=bool(given.out))

    return on_own_thread(carry_out, until_interrupted=given.forever)


simulate.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [inspect.signature(simulate).parameters["topology"], *inspect.signature(Options).parameters.values()],
    return_annotation=Run,
)


class SimulatedComputer:
    """A simulated, drifting chip that stands in for hardware in your own loop.

    Args:
        topology: A `Topology`, a path, a shipped name or a dict.
        drift: "none", "sine", "ramp", "walk", "pink", "telegraph" or "jumps". With None, the topology's own drifts
            are used, or sines if it has none.
        sampler: "stim" simulates every round. "statistical" draws counts from the exact rates, and is much faster.
        seed: Fixes the drifts and the samples.
        detune: How far each optimum starts from the parameter's initial value, in scales.
        continuous: Whether the circuit's loop keeps running with no reset, in place of separate shots.
    """

    def __init__(
        self,
        topology: Source,
        *,
        drift: str | None = None,
        sampler: str = "stim",
        seed: int = 0,
        detune: float | None = None,
        continuous: bool = False,
    ) -> None:
        options = Options(drift=drift, sampler=sampler, seed=seed, detune=detune, continuous=continuous)
        self._chip = options.chip(topology)
        self._core = ComputerCore(
            self._chip, dataclasses.replace(options.on(self._chip).world(), pairs=False), options.seed
        )

    def run(self, values: ArrayLike, rounds: int, *, circuit: str | None = None) -> tuple[Ints, Ints]:
        """Runs one window, and returns two arrays: the events and the samples of each check.

        Give them to `submit` as `counts` and `rounds`.

        Args:
            values: A value for each of the topology's parameters, such as `setting.values`.
            rounds: How many rounds to run. This is rounded up to whole shots of the circuit.
            circuit: Which of the topology's `circuits` to run, such as `setting.circuit`. By default the first.
        """
        sample = self._core.run(self._checked(values), whole_number(rounds, "rounds", 1, 2**40), circuit)
        return sample.counts, sample.samples

    def sample(
        self, values: ArrayLike, shots: int, *, circuit: str | None = None
    ) -> tuple[Bytes, NDArray[np.bool_]]:
        """Runs one window, and returns two arrays with a row for each shot: its events and its observables' flips.

        The events are bytes, packed as stim packs them. Give them to `submit` as `events`. The flips are booleans.
        stim simulates these shots, whichever `sampler` was chosen.

        Args:
            values: A value for each of the topology's parameters, such as `setting.values`.
            shots: How often to run the circuit. If the topology has none, a shot is one round.
            circuit: As for `run`.

        Raises:
            InputError: The computer is `continuous`, or the events would take more than a gigabyte.
        """
        return self._core.events(self._checked(values), whole_number(shots, "shots", 1, 2**40), circuit)

    def _checked(self, values: ArrayLike) -> Floats:
        count = len(self._chip.parameters)
        try:
            numbers = np.array(values, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.shape != (count,) or not np.isfinite(numbers).all():
            raise InputError(
                f"values must be {count:,} finite numbers, in the order of the topology's parameters."
            )
        return numbers

    def __repr__(self) -> str:
        return f"<SimulatedComputer {self._chip.name!r}: {self._core.windows:,} windows run>"
