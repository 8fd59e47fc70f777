"""The record of a run. Private."""

from adept_actors.store._export import merge_estimates, write_csv
from adept_actors.store._format import topology_from, topology_record, versions
from adept_actors.store._history import History
from adept_actors.store._ledger import FolderLedger
from adept_actors.store._live import LiveRecorder, as_it_began
from adept_actors.store._reading import Stored, last_written, read_run, refuse_unless_run
from adept_actors.store._recorder import (
    Recorder,
    closing_on_error,
    new_about,
    refuse_existing_run,
)
from adept_actors.store._start import learned_in, started
from adept_actors.store._writing import Writer, holds_run

__all__ = [

    "FolderLedger",
    "History",
    "LiveRecorder",
    "Recorder",
    "Stored",
    "Writer",
    "as_it_began",
    "closing_on_error",
    "holds_run",
    "last_written",
    "learned_in",
    "merge_estimates",
    "new_about",
    "read_run",
    "refuse_existing_run",
    "refuse_unless_run",
    "started",
    "topology_from",
    "topology_record",
    "versions",
    "write_csv",
]  # fmt: skip
