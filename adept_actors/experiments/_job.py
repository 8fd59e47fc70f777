"""A simulated computer under the controller, kept in a run folder."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import trio

from adept_actors._alarms import AlarmQueue
from adept_actors.api import Controller, ControllerCore
from adept_actors.cluster import Pool, in_regions
from adept_actors.errors import InputError
from adept_actors.messages import Setting
from adept_actors.optimizers import OPTIMIZERS, Factory, name_of
from adept_actors.simulation import ComputerCore, Sample, World, produce
from adept_actors.store import (
    Recorder,
    Stored,
    Writer,
    carry_on,
    closing_on_error,
    new_about,
    read_run,
    refuse_existing_run,
    refuse_unless_run,
    started,
)
from adept_actors.topology import LoadedTopology


class Goal(NamedTuple):
    """Where the whole run ends. With neither, it runs until stopped."""

    windows: int | None = None
    seconds: float | None = None


@dataclasses.dataclass
class Job:
    path: Path
    topology: LoadedTopology
    options: Mapping[str, Any]
    """Of `open_controller`."""
    world: World
    goal: Goal
    disk_mb: float | None
    pool: Pool | None = None
    start_from: Path | None = None

    def __post_init__(self) -> None:
        self.computer = ComputerCore(self.topology, self.world, self.options["seed"], self.pool)
        self.recent_alarms = AlarmQueue(3)
        self.earlier: Stored | None = None
        self.controller: Controller
        self.recorder: Recorder
        self._writer: Writer | None = None

    @classmethod
    def resumed(cls, path: Path, goal: Goal | None, pool: Pool, optimizer: str | Factory | None) -> Self:
        refuse_unless_run(path)
        with closing_on_error(Writer(path)) as writer:
            about = (stored := read_run(path, to_resume=True)).about
            if "simulation" not in about:
                raise InputError(
                    f"{path}: holds the run of an embedded controller or a server, not a simulated one.\n"
                    "    Carry it on there: resume=True, or adept serve --resume."
                )
            if goal and goal.windows is not None and goal.windows < stored.history.windows:
                raise InputError(
                    f"{path}: already has {stored.history.windows:,} windows. --windows counts the whole run."
                )
            world, goal = World(**about["simulation"]["world"]), goal or Goal(**about["goal"])
            run = cls(
                path,
                stored.topology,
                _options_to_resume(stored, optimizer),
                world,
                goal,
                about["disk_mb"],
                pool,
            )
            if "computer" in stored.cache:
                run.computer.restore(stored.cache["computer"])
            else:
                run.computer.rebuild(stored.snapshots["computer"])
            run.earlier, run._writer = stored, writer
        return run

    @property
    def seconds(self) -> float:
        return self.computer.seconds

    @property
    def planned_windows(self) -> int | None:
        if self.goal.seconds is None:
            return self.goal.windows
        return math.ceil(self.goal.seconds / self.computer.window_s(self.options["window_rounds"]))

    def go(self, on_window: Callable[[Sample], None], stop: Callable[[], bool], pace: float | None) -> Stored:
        """`pace` is simulated seconds for each real second."""
        clock, seconds = time.monotonic(), self.seconds

        def record(_: Setting, sample: Sample) -> None:
            nonlocal clock, seconds
            truths = {"floor": sample.floor * sample.samples, "frozen": sample.frozen * sample.samples}
            counted: dict[str, Any] = {"logical": sample.logical, "recalibrated": sample.recalibrated}
            truths |= {name: series for name, series in counted.items() if len(series)}
            if self.world.wall_clock:
                truths["wall_s"] = np.array([sample.wall_s])
            self.recorder.add(sample.counts, sample.samples, sample.rounds, optimum=sample.optimum, **truths)
            on_window(sample)
            if pace:
                # At most a second is made up, so that a run does not race after a suspend.
                clock = max(clock + (self.seconds - seconds) / pace, time.monotonic() - 1)
                seconds = self.seconds
                while (left := clock - time.monotonic()) > 0 and not stop():
                    time.sleep(min(left, 0.1))

        def done() -> bool:
            return self.seconds >= (self.goal.seconds or math.inf) or stop()

        async def loop() -> None:
            chip = started(self.topology, self.earlier.about["start"] if self.earlier else None)
            core = ControllerCore(
                chip, in_regions(self.pool or Pool(), chip), **self.options, start_from=self.start_from
            )
            async with core.running():
                self.controller = Controller(core)
                await core.system.request(self._begin, core)
                windows = self.goal.windows or math.inf

                async def save_if_due() -> None:
                    if not self.recorder.seconds_until_due:
                        await core.system.request(self._save)

                await produce(self.controller, self.computer, windows, record, done, save_if_due)
                # Not after an exception, which may have come in the middle of a window.
                await core.system.request(self._save)

        try:
            trio.run(loop)
        finally:
            if self._writer:
                self._writer.close()
        return self.recorder.stored

    async def _begin(self, core: ControllerCore) -> None:
        if self.earlier and self._writer:
            await carry_on(core.scheduler, self.earlier)
            about = self.earlier.about
        else:
            advice = f"Choose another --out, or carry it on with: adept resume {self.path}"
            refuse_existing_run(self.path, advice)
            self._writer = Writer(self.path)
            refuse_existing_run(self.path, advice)  # another process may have been quicker to the lock
            about = new_about(self.topology, core.options, self.disk_mb, core.start)
            about["simulation"] = {
                "world": dataclasses.asdict(self.world),
                "drift": self.computer.optima.kinds,
                "trace_s": self.computer.optima.trace_s,
                "by_wall_clock": self.computer.drifts_by_wall_clock,
            }
            if logical := self.computer.logical:
                about["simulation"]["logical"] = {"cases": logical.cases, "rounds": logical.rounds}
        core.scheduler.listeners.append(lambda window, changed, alarms: self.recent_alarms.extend(alarms))
        self.recorder = Recorder(
            self._writer, core.scheduler, {**about, "goal": self.goal._asdict()}, self.earlier
        )
        self.computer.freeze_at(self.recorder.stored.starting_values)
        self.opening_alarms = core.publisher.from_opening
        self.recorder.note(self.opening_alarms)
        self.recent_alarms.extend(self.opening_alarms)
        await core.lab_values.open(self.path, self.earlier)
        await self._save()

    async def _save(self) -> None:
        await self.recorder.save({"computer": self.computer.record()}, {"computer": self.computer.state()})


def _options_to_resume(stored: Stored, optimizer: str | Factory | None) -> dict[str, Any]:
    """A folder never causes an import, so a user's own optimizer must be named again."""
    options = stored.about["options"]
    then = options["optimizer"]
    if optimizer is None and then not in OPTIMIZERS:
        raise InputError(
            f'{stored.path}: was run with your own optimizer, "{then}".\n'
            f"    Name it again: adept resume {stored.path} --optimizer MODULE:{then}"
        )
    if optimizer is not None and name_of(optimizer) != then:
        raise InputError(f'{stored.path}: was run with the optimizer "{then}", not "{name_of(optimizer)}".')
    return {**options, "optimizer": optimizer or then}
