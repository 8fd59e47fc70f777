"""Reads a run folder, without changing it and while its writer carries on."""

import contextlib
import functools
import math
import os
import shutil
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from adept_actors.control import responses_of
from adept_actors.errors import InputError
from adept_actors.messages import Floats, JournalEntry, Response, described
from adept_actors.optimizers import emulated_seconds, experiment_seconds
from adept_actors.store import _format
from adept_actors.store._contents import Contents, current_contents
from adept_actors.store._earlier import earlier_contents, earlier_ledger
from adept_actors.store._gain import at_reference, gain_summary, without_references
from adept_actors.store._ledger import FolderLedger
from adept_actors.store._locks import take_lock
from adept_actors.topology import (
    LAB_FILE,
    Calibration,
    Known,
    Ledger,
    LoadedTopology,
    Parameter,
    distance,
    entries_of,
)


@dataclass(kw_only=True)
class Stored(Contents):
    path: Path

    @functools.cached_property
    def journal(self) -> list[JournalEntry]:
        entries = sorted([*self.entries, *FolderLedger(self.path).entries()], key=lambda entry: entry.time)
        return [
            JournalEntry(datetime.fromtimestamp(entry.time).astimezone(), *entry[1:4]) for entry in entries
        ]

    def alarm_times(self) -> list[datetime | None]:
        """When each of `alarms` was raised. None if the journal has lost that, or the folder has no journal."""
        raised = defaultdict[str, list[datetime]](list)
        for entry in self.journal:
            raised[entry.message].append(entry.time)
        # Of alarms with the same words, both lists drop the oldest first. So they are matched from the latest back.
        found = (raised[f"{alarm.kind}: {described(alarm)}"] for alarm in reversed(self.alarms))
        return [times.pop() if times else None for times in found][::-1]

    @property
    def reference(self) -> list[float]:
        return list(self.record.reference.tolist())

    @functools.cached_property
    def topology(self) -> LoadedTopology:
        return _format.topology_from(self.about["topology"], str(self.path))

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return _format.parameters_from(self.about["topology"])

    @property
    def starting_values(self) -> list[float]:
        inherited = (self.about["start"] or {}).get("values", {})
        return [inherited.get(parameter.name, parameter.initial) for parameter in self.parameters]

    @functools.cached_property
    def responses(self) -> dict[str, Response]:
        columns = self.record.responses
        return responses_of((parameter.name for parameter in self.parameters), columns) if columns else {}

    @property
    def is_running(self) -> bool:
        with contextlib.suppress(sqlite3.Error):
            if not (self.path / "writer.lock").exists():
                return False
            if (lock := take_lock(self.path, 0.05)) is None:
                return True
            lock.close()
        return False

    @property
    def clock(self) -> str:
        """What the run's times count: "wall" if a simulated computer drifts by its wall clock, and else "device"."""
        return "wall" if self.about.get("simulation", {}).get("by_wall_clock") else "device"

    def edges_s(self) -> Floats:
        """By that clock, the time at which each row of the history begins, and at which the last ends."""
        if self.clock == "wall":
            return np.append(0, self.history.sums("wall_s").cumsum())
        round_s = emulated_seconds(1, self.about["topology"]["cycle_time_ns"])
        return np.asarray(np.append(0, self.history.sums("rounds").cumsum()) * round_s)

    def gain(self) -> dict[str, Any] | None:
        return gain_summary(self.history, self.record, self.edges_s())

    def zeta_at_reference(self) -> Floats:
        """The mean over checks, in each row of the history that holds a visit to the reference. NaN in the others."""
        return _ratio(*at_reference(self.history))

    def zeta_without_references(self) -> Floats:
        """The mean over checks, for each row of the history. NaN in a row of reference windows only."""
        return _ratio(*without_references(self.history))

    def recalibrated(self) -> dict[float, Floats]:
        """By the interval of each simulated rival: its events in each row of the history."""
        if "recalibrated" not in self.history:
            return {}
        return dict(
            zip(self.about["simulation"]["world"]["recalibrate_s"], self.history.sums("recalibrated").T)
        )

    def recalibrated_zeta(self) -> dict[float, Floats]:
        """The same as ζ, a mean over the checks."""
        return {
            interval: events / self.history.sums("samples").sum(axis=1)
            for interval, events in self.recalibrated().items()
        }

    def moved_most(
        self, start: Sequence[float] | None = None, end: Sequence[float] | None = None
    ) -> list[int]:
        """The parameters, by how many scales lie between the reference and the estimate, or `start` and `end`.

        Those that are frozen, or do nothing, are left out.
        """
        record = self.record
        dead = {name for name, response in self.responses.items() if response.no_effect}
        dead.update(
            *(condition["parameters"] for condition in record.conditions if condition["kind"] == "no-effect")
        )
        ends = record.estimates.tolist() if end is None else end
        distances = {
            n: distance(each, last, first) / each.scale
            for n, (each, first, last) in enumerate(zip(self.parameters, start or self.reference, ends))
            if not (record.frozen[n] or each.name in dead or each.checks == ())
        }
        return sorted(distances, key=lambda n: -distances[n])

    def state(self) -> str:
        """running, finished or stopped."""
        goal, seconds = self.about.get("goal", {}), self.snapshots.get("computer", {}).get("seconds", 0)
        windows, length_s = (goal.get(key) or math.inf for key in ("windows", "seconds"))
        finished = self.history.windows >= windows or seconds >= length_s
        return "running" if self.is_running else "finished" if finished else "stopped"

    def summary(self) -> dict[str, Any]:
        chip, record, totals = self.about["topology"], self.record, self.history.totals
        simulation = self.about.get("simulation")
        cycle = chip["cycle_time_ns"]
        rounds = totals.get("rounds", 0)
        mean, floor, frozen = (
            totals[name] / totals["samples"] if name in totals and totals["samples"] else None
            for name in ("counts", "floor", "frozen")
        )
        tuned = mean
        # Without `reference_every`, visits to the reference are few, and are part of what tuning costs.
        if mean is not None and self.about["options"]["reference_every"]:
            events, samples = (float(sums.sum()) for sums in without_references(self.history))
            tuned = events / samples if samples else mean
        names = [parameter["name"] for parameter in chip["parameters"]]
        experiments, wall_s = (
            self.snapshots.get("computer", {}).get(key) for key in ("experiments", "wall_s")
        )
        trace_s = simulation and simulation["trace_s"]
        return {
            "topology": chip["name"],
            "folder": str(self.path),
            "simulated": bool(simulation),
            "sampler": simulation and simulation["world"]["sampler"],
            "drift": simulation and simulation["drift"],
            "optimizer": self.about["options"]["optimizer"],
            "windows": self.history.windows,
            "rounds": rounds,
            "emulated_seconds": emulated_seconds(rounds, cycle),
            "experiment_seconds": experiments and experiment_seconds(rounds, cycle, experiments),
            "wall_seconds": wall_s,
            "clock": self.clock,
            **trace_coverage(wall_s or 0, trace_s or 0),
            "zeta_mean": mean,
            "zeta_floor": floor,
            "zeta_frozen": None if frozen is None or math.isnan(frozen) else frozen,
            "zeta_tuned": tuned,
            "excess_tuned": tuned / floor - 1 if tuned is not None and floor else None,
            "excess": mean / floor - 1 if mean is not None and floor else None,
            "recalibrated": [
                {"every_s": interval, "zeta": zeta, "excess": zeta / floor - 1 if floor else None}
                for interval, events in self.recalibrated().items()
                for zeta in [float(events.sum() / totals["samples"])]
            ],
            "estimates": dict(zip(names, record.estimates.tolist())),
            "uncertainties": {
                name: None if math.isnan(width) else width
                for name, width in zip(names, record.uncertainties.tolist())
            },
            "alarms": record.alarms,
            "conditions": [
                {key: list(value) if isinstance(value, tuple) else value for key, value in condition.items()}
                for condition in record.conditions
            ],
            "gain": self.gain(),
            "out_of_step": record.out_of_step,
            "only_zeta_guarded": not record.logical_results,
        }


def trace_coverage(run_s: float, trace_s: float) -> dict[str, float | None]:
    """The share of the measured trace that a run covered, and the share of the run that came after its end."""
    if not trace_s:
        return {"trace_covered": None, "after_trace": None}
    played = run_s / trace_s
    return {"trace_covered": min(played, 1.0), "after_trace": 1 - 1 / max(played, 1)}


def _ratio(events: Floats, samples: Floats) -> Floats:
    return events / np.where(samples > 0, samples, np.nan)


def last_written(path: Path) -> float:
    """On the clock of `time.time`; 0 if there is no run."""
    times = [0.0]
    for name in (_format.DATABASE, f"{_format.DATABASE}-wal"):
        with contextlib.suppress(OSError):
            if (found := (path / name).stat()).st_size:  # a reader may leave an empty log
                times.append(found.st_mtime)
    return max(times)


def refuse_unless_run(path: Path) -> None:
    if not os.path.isfile(path / _format.DATABASE):
        cause = f"it has no {_format.DATABASE}" if os.path.isdir(path) else "there is no such folder"
        raise InputError(f"{path}: is not a run folder: {cause}.")


def read_run(path: Path, *, to_resume: bool = False) -> Stored:
    refuse_unless_run(path)
    file = path / _format.DATABASE
    # Where nothing can be written, SQLite cannot make its shared-memory file; nor can anyone be writing.
    still = not os.access(path, os.W_OK) and not os.path.exists(f"{file}-wal")
    try:
        try:
            return _read(path, file, "ro&immutable=1" if still else "ro", to_resume)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
        # A crash, just as the log was switched on or off, left a journal. It is rolled back in a copy.
        with tempfile.TemporaryDirectory() as scratch:
            for each in path.glob(f"{file.name}*"):
                shutil.copyfile(each, Path(scratch, each.name))
            return _read(path, Path(scratch, file.name), "rw", to_resume)
    except InputError:
        raise
    except (sqlite3.Error, ValueError, KeyError, TypeError, msgpack.UnpackException) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 255
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_BUSY):
            raise InputError(f"{file}: cannot be opened: {error}. Is the disk full?") from None
        raise InputError(
            f"{file}: is damaged or cut short: {error}.\n"
            "    It was left as it is. If it is a copy, copy the whole folder again."
        ) from None


def stored_ledger(stored: Stored, calibration: Calibration, next_id: Callable[[], int] = int) -> Ledger:
    """Where the run has none, the file is taken to have held the values that the topology read at the start."""
    archive = FolderLedger(stored.path, next_id)
    if (known := archive.load()) is None:
        seen, given = earlier_ledger(stored.path, stored.about["topology"]["calibration_file"])
        seen[LAB_FILE] = {p.name: p.initial for p in stored.parameters} | seen[LAB_FILE]
        known = Known(seen, entries_of(calibration.first), given=given)
    # The topology may have gained followers, which the ledger has not seen yet.
    known.seen[LAB_FILE] = calibration.first_values | known.seen[LAB_FILE]
    ledger = Ledger(known, archive)
    ledger.reference = dict(zip((parameter.name for parameter in stored.parameters), stored.reference))
    return ledger


def _read(path: Path, file: Path, mode: str, to_resume: bool) -> Stored:
    uri = f"{file.absolute().as_uri()}?mode={mode}"
    with contextlib.closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as database:
        database.execute("BEGIN")
        return Stored(path=path, **vars(_contents(path, database, to_resume)))


def _contents(path: Path, database: sqlite3.Connection, to_resume: bool) -> Contents:
    def pragma(name: str) -> Any:
        return database.execute(f"PRAGMA {name}").fetchone()[0]

    if pragma("application_id") != _format.APPLICATION_ID:
        raise ValueError("it is not a run's database")
    if (version := pragma("user_version")) > _format.FORMAT:
        raise InputError(
            f"{path}: is in format {version}, newer than format {_format.FORMAT}, which this release reads.\n"
            "    Upgrade adept-actors."
        )
    if pragma("quick_check") != "ok" or (path / _format.DATABASE).stat().st_size % 512:
        raise ValueError("it fails SQLite's check")
    if version < _format.FORMAT:
        return earlier_contents(database, version)
    return current_contents(database, to_resume=to_resume)
