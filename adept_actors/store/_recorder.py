"""Keeps a controller's history and snapshots in a run folder, within its disk budget."""

import contextlib
import json
import math
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import trio

from adept_actors._alarms import AlarmQueue
from adept_actors._codec import pack
from adept_actors._log import STORE_LOG
from adept_actors._state import State
from adept_actors._text import listing
from adept_actors.actors import Scheduler
from adept_actors.control import Entry, Mark
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Alarm, Ints
from adept_actors.store import _format
from adept_actors.store._history import History
from adept_actors.store._reading import Stored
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
        record = scheduler.record()
        self.stored = Stored(
            path=writer.path, about=about, record=record, snapshots={}, history=self.history, alarms=[]
        )
        """As of the last save, without the alarms and the cache."""
        self._writer, self._scheduler = writer, scheduler
        self._budget = 1e6 * (about["disk_mb"] or 0)
        self._about_bytes = len(_format.sealed_json(about)[0])
        self._sizes: dict[tuple[str, str], int] = {}  # of the rows
        self._optimizer_keys: dict[int, str] = {}  # by grouping
        # These wait until a write has succeeded.
        self._changed_about = dict(about)
        self._rows: dict[tuple[str, str], bytes | None] = {("cache", "release"): pack(_format.release())}
        self._alarms = AlarmQueue(MOST_ALARMS)
        self._unmoved_entries: list[Entry] = []  # of a database that is written anew
        self._anew = ["optimizers", "cache"] if earlier and earlier.is_current else list(_format.TABLES)
        self._is_live = "simulation" not in about
        """A simulated run cannot be rolled back, and its history must not depend on the clock."""
        self._saved_marks: dict[int, float] = {}
        if earlier:
            self._take_over(earlier)
        scheduler.journal.note(scheduler.results.issued, *_opening(about, earlier))
        self._one_at_a_time = trio.Semaphore(1)
        self._started = self._due = 0.0
        scheduler.listeners.append(lambda window, changed, alarms: self.note(alarms))

    def _take_over(self, earlier: Stored) -> None:
        journal = self._scheduler.journal
        journal.marks = list(earlier.marks)
        if earlier.is_current:
            self._saved_marks = {mark.setting_id: mark.time for mark in journal.marks}
        else:
            self.history.saved_buckets, self._unmoved_entries = 0, list(earlier.entries)
            self._alarms.extend(earlier.alarms)

    @property
    def seconds_until_due(self) -> float:
        return max(self._due - time.monotonic(), 0)

    def note(self, alarms: list[Alarm]) -> None:
        self._alarms.extend(alarms)

    def add(self, counts: Ints, samples: Ints, rounds: int, **truths: Any) -> None:
        tuning = self._scheduler.tuning
        series = {"counts": counts, "samples": samples, "rounds": np.array([rounds])}
        series |= {"estimates": tuning.planner.estimates, "uncertainties": tuning.planner.uncertainties}
        self.history.add(
            {**series, **tuning.watch.comparison.take_latest(), **truths},
            self._scheduler.journal.now() if self._is_live else math.nan,
        )

    async def save(self, snapshots: Mapping[str, State], cached: Mapping[str, State]) -> None:
        """To be run as a request."""
        await self.write(await self.capture(snapshots, cached, whole=True))

    async def capture(
        self, snapshots: Mapping[str, State], cached: Mapping[str, State], whole: bool
    ) -> Changes:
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
            return self._changes(snapshots, cached)
        except BaseException:
            self._end_save()
            raise

    async def write(self, changes: Changes) -> None:
        try:
            await trio.to_thread.run_sync(self._writer.save, changes)
            self._changed_about, self._rows, self._anew = {}, {}, []
            self._saved_marks |= {mark.setting_id: mark.time for mark in changes.new_marks}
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
        # A thirtieth of the time, unless a crash would then lose much; and never more than a third of it.
        self._due = time.monotonic() + max(SAVE_EVERY_S, min(30 * took, _LONGEST_GAP_S), 2 * took)
        self._one_at_a_time.release()

    def _take_groupings(self) -> None:
        """The snapshot of one that has not changed, or is hung, stays in the folder as it is."""
        waiting, tuning = self._scheduler.groupings.saved, self._scheduler.tuning
        for number in list(waiting):
            if isinstance(saved := waiting.pop(number), Exception):
                raise StorageError(f"{self._writer.path}: an optimizer's state() cannot be saved: {saved}.")
            self._rows["cache", f"{_format.GROUPING}{number}"] = saved and saved.state
            if (key := self._optimizer_keys.pop(number, None)) and key not in self._optimizer_keys.values():
                self._rows["optimizers", key] = None
            if saved and saved.optimizer_state:
                names = [
                    tuning.topology.parameters[index].name for index in tuning.turns.places[number].parameters
                ]
                key = self._optimizer_keys[number] = json.dumps(names)
                self._rows["optimizers", key] = saved.optimizer_state

    def _changes(self, snapshots: Mapping[str, State], cached: Mapping[str, State]) -> Changes:
        history, stored = self.history, self.stored
        stored.record, stored.snapshots = self._scheduler.record(), dict(snapshots)
        for table, states in (
            ("snapshots", {"latest": vars(stored.record), **snapshots}),
            ("cache", {"controller": self._scheduler.state(), **cached}),
        ):
            self._rows |= {(table, name): pack(state) for name, state in states.items()}
        self._sizes |= {key: len(data or b"") for key, data in self._rows.items()}
        history.limit(self._capacity(sum(self._sizes.values())))
        counters = {
            name: getattr(history, name) for name in ("capacity", "width", "windows", "totals", "times")
        }
        self._rows["snapshots", "history"] = pack(counters)
        first, history.saved_buckets = history.saved_buckets, len(history.buckets)
        buckets, alarms = [pack(bucket) for bucket in history.buckets[first:]], list(self._alarms)
        self._alarms = AlarmQueue(MOST_ALARMS)
        room = int(self._budget / 50)
        return Changes(
            self._changed_about, self._rows, self._anew, first, buckets, alarms, room, *self._journal()
        )

    def _journal(self) -> tuple[list[Entry], list[Mark], list[int]]:
        """The new entries, the new marks, and the ids of the marks that have gone."""
        journal = self._scheduler.journal
        journal.limit(int(self._budget / 50 / (8 * len(self._scheduler.tuning.reference) + 100)))
        entries, marks = [*self._unmoved_entries, *journal.unsaved], journal.marks if self._is_live else []
        self._unmoved_entries = []
        journal.unsaved.clear()
        new = [mark for mark in marks if self._saved_marks.get(mark.setting_id) != mark.time]
        return entries, new, list(self._saved_marks.keys() - {mark.setting_id for mark in marks})

    def _capacity(self, snapshot_bytes: int) -> int:
        """During a save, what changes is on the disk twice: in the database and in its log."""
        topology = self._scheduler.tuning.topology
        bucket = (
            32 * len(topology.checks) + 24 * len(topology.parameters) + 500 + 150 * len(topology.in_circuits)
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


def _opening(about: dict[str, Any], earlier: Stored | None) -> tuple[str, str]:
    """The kind and the message of a journal's entry."""
    if earlier:
        return "resume", "the run was resumed" + ("" if earlier.cache else ", and rebuilt from its record")
    if not (start := about["start"]):
        return "start", "the run began"
    newer = (
        f", but for what had changed in the calibration file: {listing(start['newer'])}"
        if start["newer"]
        else ""
    )
    return "start", f"the run began, with the estimates of {start['from']}{newer}"


async def carry_on(scheduler: Scheduler, stored: Stored) -> None:
    """Exactly from this release's own cache, or else from the record."""
    tuning, cache, optimizers = scheduler.tuning, stored.cache, {}
    if cache:
        scheduler.restore(cache["controller"])
    else:
        STORE_LOG.warning(
            "%s: has no cache for this release and circuit, so the run is rebuilt from its record. "
            "It goes on from the same estimates, but learns how they drift afresh.",
            stored.path,
        )
        scheduler.rebuild(stored.record, stored.history.windows)
        optimizers = {} if tuning.turns.paired else stored.optimizers()
    prefix = _format.GROUPING
    groupings = {
        int(name.removeprefix(prefix)): state for name, state in cache.items() if name.startswith(prefix)
    }
    tuning.inherit(stored.record.signatures, groupings, optimizers)
    stored.cache = {name: {} for name in cache}  # the states are large, and are not needed again
    await scheduler.start_groupings()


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
