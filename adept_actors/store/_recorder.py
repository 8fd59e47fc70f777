"""Keeps a controller's history and snapshots in a run folder, within its disk budget."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import trio

from adept_actors._alarms import AlarmQueue
from adept_actors._codec import pack
from adept_actors._state import State
from adept_actors._text import listing
from adept_actors.actors import Scheduler
from adept_actors.control import Entry, Mark
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Alarm, Floats, Ints
from adept_actors.store import _format
from adept_actors.store._history import History
from adept_actors.store._reading import Stored, read_marks
from adept_actors.store._writing import MOST_ALARMS, Changes, Writer, holds_run
from adept_actors.topology import LoadedTopology

_USUAL_DISK_MB = 100
SAVE_EVERY_S = 1.0
_LONGEST_GAP_S = 2.5
_LEAST_BUCKETS = 8
_RESERVED_BYTES = 400_000  # the picture, and SQLite's own pages


class Recorder:
    """A save is captured between two requests to the scheduler, and then written on a thread."""

    def __init__(
        self, writer: Writer, scheduler: Scheduler, about: dict[str, Any], earlier: Stored | None
    ) -> None:
        self.history = earlier.history if earlier else History()
        self.stored = Stored(writer.path, about, {}, self.history, [])
        """As of the last save, without the alarms and the controller's own state."""
        self.seconds_spent = 0.0
        self._writer, self._scheduler = writer, scheduler
        self._budget = 1e6 * (about["disk_mb"] or 0)
        self._about_bytes = len(_format.sealed_json(about)[0])
        self._curvatures = (
            earlier.curvatures if earlier else np.zeros((2, len(about["topology"]["parameters"])))
        )
        self._sizes: dict[str, int] = {}  # of the snapshots
        # These wait until a write has succeeded.
        self._changed_about = dict(about)
        self._snapshots: dict[str, bytes | None] = {}
        self._alarms = AlarmQueue(MOST_ALARMS)
        self._is_live = "simulation" not in about
        """A simulated run cannot be rolled back, and its history must not depend on the clock."""
        scheduler.journal.marks = read_marks(writer.path) if earlier else []
        self._saved_marks = {own.setting_id: own.time for own in scheduler.journal.marks}
        scheduler.journal.note(
            scheduler.results.issued,
            *(("resume", "the run was resumed") if earlier else ("start", _began(about))),
        )
        self._one_at_a_time = trio.Semaphore(1)
        self._started = self._due = 0.0
        scheduler.listeners.append(lambda window, changed, alarms: self.note(alarms))

    @property
    def seconds_until_due(self) -> float:
        return max(self._due - time.monotonic(), 0)

    def note(self, alarms: list[Alarm]) -> None:
        self._alarms.extend(alarms)

    def add(self, counts: Ints, samples: Ints, rounds: int, **truths: Any) -> None:
        estimates = self._scheduler.tuning.planner.estimates
        series = {"counts": counts, "samples": samples, "rounds": np.array([rounds]), "estimates": estimates}
        self.history.add(
            {**series, **self._scheduler.gain.latest(), **truths}, time.time() if self._is_live else math.nan
        )

    async def save(self, others: Mapping[str, State]) -> None:
        """To be run as a request."""
        await self.write(await self.capture(others, whole=True))

    async def capture(self, others: Mapping[str, State], whole: bool) -> Changes:
        """To be run as a request, and followed by `write`.

        Unless it is `whole`, it waits for no grouping, and takes the states that were asked for by the save before.
        """
        await self._one_at_a_time.acquire()
        try:
            self._started, scheduler = time.monotonic(), self._scheduler
            scheduler.groupings.ask_for_states()
            if whole:
                await scheduler.groupings.wait_for_reports()
                await scheduler.take_reports()
                await scheduler.decoding.finish()
            self._take_groupings()
            return self._changes(others)
        except BaseException:
            self._end_save()
            raise

    async def write(self, changes: Changes) -> None:
        try:
            await trio.to_thread.run_sync(self._writer.save, changes)
            self._changed_about, self._snapshots = {}, {}
            self._saved_marks |= {own.setting_id: own.time for own in changes.new_marks}
            for setting_id in changes.dropped_marks:
                del self._saved_marks[setting_id]
        except StorageError:
            self.history.saved_buckets = min(self.history.saved_buckets, changes.first_bucket)
            self._alarms = AlarmQueue(MOST_ALARMS, [*changes.alarms, *self._alarms])
            self._scheduler.journal.unsaved.extendleft(reversed(changes.entries))
            raise
        finally:
            self._end_save()

    def _end_save(self) -> None:
        took = time.monotonic() - self._started
        self.seconds_spent += took
        # A thirtieth of the time, unless a crash would then lose much; and never more than a third of it.
        self._due = time.monotonic() + max(SAVE_EVERY_S, min(30 * took, _LONGEST_GAP_S), 2 * took)
        self._one_at_a_time.release()

    def _take_groupings(self) -> None:
        """The snapshot of one that has not changed, or is hung, stays in the folder as it is."""
        waiting, free = self._scheduler.groupings.saved, self._scheduler.tuning.turns.rota.free
        for number in list(waiting):
            if isinstance(saved := waiting.pop(number), Exception):
                raise StorageError(f"{self._writer.path}: an optimizer's state() cannot be saved: {saved}.")
            self._snapshots[f"{_format.GROUPING}{number}"] = saved and saved.state
            if saved:
                rows = max(len(saved.curvatures), len(self._curvatures))
                self._curvatures = _with_rows(self._curvatures, rows)
                self._curvatures[:, free[number]] = _with_rows(saved.curvatures, rows)

    def _changes(self, others: Mapping[str, State]) -> Changes:
        history, scheduler, planner = self.history, self._scheduler, self._scheduler.tuning.planner
        latest = {
            "estimates": planner.shown_estimates,
            "uncertainties": planner.uncertainties,
            "curvatures": self._curvatures,
            "responses": scheduler.tuning.worth(),
            "frozen": planner.frozen,
            "paused": planner.paused,
            "next_id": planner.next_id,
            "reference": planner.guard.grid.wrapped(scheduler.tuning.reference),
            "moved_bounds": scheduler.tuning.moved_bounds,
            "alarms": scheduler.alarm_totals,
            # If this save can be read, storage has worked.
            "conditions": [
                dataclasses.asdict(own) for own in scheduler.conditions() if own.kind != "storage"
            ],
            "out_of_step": scheduler.tuning.trust.out_of_step,
            "logical_results": scheduler.decoding.has_results,
            "gain": (gain := scheduler.gain.gain()) and dataclasses.asdict(gain),
            "gain_since": scheduler.gain.since,
            "shot_rounds": list(scheduler.gain.shot_rounds),
        }
        states = {"controller": scheduler.state(), "latest": latest, **others}
        self._snapshots |= {name: pack(state) for name, state in states.items()}
        self._sizes |= {name: len(data or b"") for name, data in self._snapshots.items()}
        history.limit(self._capacity(sum(self._sizes.values())))
        counters = {
            name: getattr(history, name) for name in ("capacity", "width", "windows", "totals", "times")
        }
        self._snapshots["history"] = pack(counters)
        self.stored.snapshots.update(others, latest=latest)
        first, history.saved_buckets = history.saved_buckets, len(history.buckets)
        buckets, alarms = [pack(bucket) for bucket in history.buckets[first:]], list(self._alarms)
        self._alarms = AlarmQueue(MOST_ALARMS)
        room = int(self._budget / 50)
        return Changes(self._changed_about, self._snapshots, first, buckets, alarms, room, *self._journal())

    def _journal(self) -> tuple[list[Entry], list[Mark], list[int]]:
        """The new entries, the new marks, and the ids of the marks that have gone."""
        journal = self._scheduler.journal
        journal.limit(int(self._budget / 50 / (8 * len(self._scheduler.tuning.reference) + 100)))
        entries, marks = list(journal.unsaved), journal.marks if self._is_live else []
        journal.unsaved.clear()
        new = [own for own in marks if self._saved_marks.get(own.setting_id) != own.time]
        return entries, new, list(self._saved_marks.keys() - {own.setting_id for own in marks})

    def _capacity(self, snapshot_bytes: int) -> int:
        """During a save, what changes is on the disk twice: in the database and in its log."""
        topology = self._scheduler.tuning.topology
        bucket = (
            32 * len(topology.checks) + 16 * len(topology.parameters) + 350 + 150 * len(topology.in_circuits)
        )
        bucket_on_disk = 2 * (bucket + min(bucket, 2048))
        fixed = _RESERVED_BYTES + 2 * self._about_bytes + 4 * snapshot_bytes
        needed_mb = math.ceil((fixed + _LEAST_BUCKETS * bucket_on_disk) / 0.9e6)
        if self.stored.about["disk_mb"] is None:
            disk_mb = max(_USUAL_DISK_MB, 2 * needed_mb)
            self.stored.about["disk_mb"] = self._changed_about["disk_mb"] = disk_mb
            self._budget = 1e6 * disk_mb
        buckets = (0.9 * self._budget - fixed) / bucket_on_disk
        if buckets < _LEAST_BUCKETS and not holds_run(self._writer.path):
            raise InputError(f"the disk budget is too small: this topology needs {needed_mb} MB or more.")
        return 1 << int(max(buckets, _LEAST_BUCKETS)).bit_length() - 1


def _began(about: dict[str, Any]) -> str:
    if not (start := about["start"]):
        return "the run began"
    newer = f", but for what had changed in the calibration file: {listing(start['newer'])}" * bool(
        start["newer"]
    )
    return f"the run began, with the estimates of {start['from']}{newer}"


def _with_rows(table: Floats, rows: int) -> Floats:
    return table if len(table) == rows else np.pad(table, ((0, rows - len(table)), (0, 0)))


def new_about(
    topology: LoadedTopology, options: Mapping[str, Any], disk_mb: float | None, start: dict[str, Any] | None
) -> dict[str, Any]:
    return {
        "start": start,
        "topology": _format.topology_record(topology),
        "options": dict(options),
        "versions": _format.versions(),
        "disk_mb": disk_mb,
    }


def refuse_existing_run(path: Path, advice: str) -> None:
    if holds_run(path):
        raise InputError(f"{path}: already holds a run, which is never overwritten.\n    {advice}")


@contextlib.contextmanager
def closing_on_error(writer: Writer) -> Iterator[Writer]:
    try:
        yield writer
    except BaseException:
        writer.close()
        raise
