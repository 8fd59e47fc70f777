"""A simulated computer under the controller, kept in a run folder."""

import contextlib
import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import trio

from adept_actors.cluster._pools import Pool
from adept_actors.doors._controller import Controller
from adept_actors.doors._desk import Desk
from adept_actors.errors import InputError
from adept_actors.messages import Alarm, Setting
from adept_actors.optimizers._sizing import emulated_seconds
from adept_actors.simulation._computer import Sample, SimulatedComputer, World
from adept_actors.simulation._producer import produce
from adept_actors.store._history import History
from adept_actors.store._reading import read_run
from adept_actors.store._recorder import Recorder, closing_on_error, new_about, refuse_existing_run
from adept_actors.store._writing import Writer
from adept_actors.topology._model import Topology


class Goal(NamedTuple):
    """Where the whole run ends. With neither, it runs until stopped."""

    windows: int | None = None
    seconds: float | None = None


class Run:
    def __init__(
        self, topology: Topology, options: Mapping[str, Any], world: World, pool: Pool | None
    ) -> None:
        self.topology = topology
        self.computer = SimulatedComputer(topology, world, options["seed"], pool)
        self.desk = Desk(topology, **options)
        self.recent_alarms: deque[Alarm] = deque(maxlen=3)
        self.desk.system.listeners.append(lambda window, changed, alarms: self.recent_alarms.extend(alarms))
        self.goal = Goal()
        self.versions_then: dict[str, str] = {}
        self.recorder: Recorder
        self._writer: Writer

    @classmethod
    def new(
        cls,
        path: Path,
        topology: Topology,
        options: Mapping[str, Any],
        world: World,
        goal: Goal,
        disk_mb: float,
        pool: Pool | None = None,
    ) -> Self:
        advice = f"Choose another --out, or carry it on with: adept resume {path}"
        refuse_existing_run(path, advice)
        run = cls(topology, options, world, pool)
        about = new_about(topology, run.desk.options, disk_mb)
        about["simulation"] = {"world": dataclasses.asdict(world), "drift": run.computer.optima.kinds}
        if logical := run.computer.logical:
            about["simulation"]["logical"] = {"cases": logical.cases, "rounds": logical.rounds}
        with closing_on_error(Writer(path)) as writer:
            refuse_existing_run(path, advice)
            run._begin(writer, about, History(), goal)
        return run

    @classmethod
    def resumed(cls, path: Path, goal: Goal | None, pool: Pool | None = None) -> Self:
        if "simulation" not in read_run(path).about:
            raise InputError(
                f"{path}: holds the run of an embedded controller or a server, not a simulated one.\n"
                "    Carry it on there: resume=True, or adept serve --resume."
            )
        with closing_on_error(Writer(path)) as writer:
            stored = read_run(path)
            if goal and goal.windows is not None and goal.windows < stored.history.windows:
                raise InputError(
                    f"{path}: already has {stored.history.windows:,} windows. --windows counts the whole run."
                )
            about = stored.about
            run = cls(stored.topology, about["options"], World(**about["simulation"]["world"]), pool)
            run.desk.system.restore(stored.snapshots["controller"])
            run.computer.restore(stored.snapshots["computer"])
            run.versions_then = about["versions"]
            run._begin(writer, about, stored.history, goal or Goal(**about["goal"]))
        return run

    @property
    def seconds(self) -> float:
        return emulated_seconds(self.computer.rounds, self.topology.cycle_time_ns)

    @property
    def planned_windows(self) -> int | None:
        if self.goal.seconds is None:
            return self.goal.windows
        window = emulated_seconds(self.desk.system.window_rounds, self.topology.cycle_time_ns)
        return math.ceil(self.goal.seconds / window)

    def go(self, on_window: Callable[[Sample], None], stop: Callable[[], bool], pace: float | None) -> None:
        """`pace` is seconds of device time for each real second."""
        clock, seconds = time.monotonic(), self.seconds

        def record(_: Setting, sample: Sample) -> None:
            nonlocal clock, seconds
            expected = {"floor": sample.floor * sample.samples, "frozen": sample.frozen * sample.samples}
            truths = {**expected, "logical": sample.logical} if len(sample.logical) else expected
            self.recorder.add(sample.counts, sample.samples, sample.rounds, optimum=sample.optimum, **truths)
            if self.recorder.is_due:
                self._save()
            on_window(sample)
            if pace:
                # At most a second is made up, so that a run does not race after a suspend.
                clock, seconds = (
                    max(clock + (self.seconds - seconds) / pace, time.monotonic() - 1),
                    self.seconds,
                )
                while (left := clock - time.monotonic()) > 0 and not stop():
                    time.sleep(min(left, 0.1))

        def done() -> bool:
            return self.seconds >= (self.goal.seconds or math.inf) or stop()

        async def loop() -> None:
            async with self.desk.running():
                await produce(
                    Controller(self.desk), self.computer, self.goal.windows or math.inf, record, done
                )

        # After an exception nothing is saved: it may have come in the middle of a window.
        with contextlib.closing(self._writer):
            trio.run(loop)
            self._save()

    def _begin(self, writer: Writer, about: dict[str, Any], history: History, goal: Goal) -> None:
        self._writer, self.goal = writer, goal
        self.recorder = Recorder(writer, self.desk.system, {**about, "goal": goal._asdict()}, history)
        self._save()

    def _save(self) -> None:
        self.recorder.save(computer=self.computer.state())
