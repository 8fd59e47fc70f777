"""Keeps a controller's history and snapshots in a run folder, within its disk budget."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adept_actors._state import State
from adept_actors.actors import ActorSystem
from adept_actors.errors import InputError, StorageError
from adept_actors.messages import Alarm, Ints
from adept_actors.store import _format
from adept_actors.store._history import History
from adept_actors.store._reading import Stored
from adept_actors.store._writing import MOST_ALARMS, Writer, holds_run
from adept_actors.topology import LoadedTopology

_USUAL_DISK_MB = 100
SAVE_EVERY_S = 1.0
_LEAST_BUCKETS = 8
_RESERVED_BYTES = 400_000  # the picture, and SQLite's own pages


class Recorder:
    def __init__(self, writer: Writer, system: ActorSystem, about: dict[str, Any], history: History) -> None:
        self.history = history
        self.stored = Stored(writer.path, about, {}, history, [])
        """As of the last save, without the alarms and the controller's own state."""
        self._changed_about = dict(about)
        self.seconds_spent = 0.0
        self._writer = writer
        self._system = system
        self._budget = 1e6 * (about["disk_mb"] or 0)
        self._about_bytes = len(_format.sealed_json(about)[0])
        self._alarms: deque[Alarm] = deque(maxlen=MOST_ALARMS)
        self._due = 0.0
        system.listeners.append(lambda window, changed, alarms: self.note(alarms))

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    @property
    def seconds_until_due(self) -> float:
        return max(self._due - time.monotonic(), 0)

    def note(self, alarms: list[Alarm]) -> None:
        self._alarms.extend(alarms)

    def add(self, counts: Ints, samples: Ints, rounds: int, **truths: Any) -> None:
        estimates = self._system.tuning.planner.estimates
        series = {"counts": counts, "samples": samples, "rounds": np.array([rounds]), "estimates": estimates}
        self.history.add({**series, "gain": self._system.gain.latest, **truths})

    def save(self, **others: State) -> None:
        started, history, planner = time.monotonic(), self.history, self._system.tuning.planner
        latest = {
            "estimates": planner.shown_estimates,
            "uncertainties": planner.uncertainties,
            "curvatures": self._system.tuning.curvatures(),
            "frozen": planner.frozen,
            "alarms": self._system.alarm_totals,
            "out_of_step": self._system.tuning.trust.out_of_step,
        }
        try:
            try:
                states = {"controller": self._system.state(), "latest": latest, **others}
                snapshots = {name: _format.sealed(state) for name, state in states.items()}
            except Exception as error:
                raise StorageError(
                    f"{self._writer.path}: an optimizer's state() cannot be saved: {error}."
                ) from None
            history.limit(self._capacity(sum(len(data) for data, _ in snapshots.values())))
            counters = {name: getattr(history, name) for name in ("capacity", "width", "windows", "totals")}
            snapshots["history"] = _format.sealed(counters)
            self._writer.save(self._changed_about, snapshots, history, self._alarms, int(self._budget / 50))
            self._changed_about = {}
            self._alarms.clear()
            self.stored.snapshots.update(others, latest=latest)
        finally:
            took = time.monotonic() - started
            self.seconds_spent += took
            self._due = time.monotonic() + max(SAVE_EVERY_S, 30 * took)

    def _capacity(self, snapshot_bytes: int) -> int:
        """During a save, what changes is on the disk twice: in the database and in its log."""
        topology = self._system.tuning.topology
        bucket = 32 * len(topology.checks) + 16 * len(topology.parameters) + 500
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
