"""The record of a run. Private."""

from adept_actors.store._export import merge_estimates, write_csv
from adept_actors.store._format import topology_from, topology_record, versions
from adept_actors.store._history import History
from adept_actors.store._ledger import new_ledger
from adept_actors.store._live import LiveRecorder, as_it_began
from adept_actors.store._reading import (
    Stored,
    last_written,
    read_run,
    refuse_unless_run,
    stored_ledger,
    trace_coverage,
)
from adept_actors.store._recorder import Recorder, carry_on, closing_on_error, new_about, refuse_existing_run
from adept_actors.store._start import Start, learned_in, refusal_at_opening, started
from adept_actors.store._writing import Writer, holds_run

__all__ = [
    "History",
    "LiveRecorder",
    "Recorder",
    "Start",
    "Stored",
    "Writer",
    "as_it_began",
    "carry_on",
    "closing_on_error",
    "holds_run",
    "last_written",
    "learned_in",
    "merge_estimates",
    "new_about",
    "new_ledger",
    "read_run",
    "refusal_at_opening",
    "refuse_existing_run",
    "refuse_unless_run",
    "started",
    "stored_ledger",
    "topology_from",
    "topology_record",
    "trace_coverage",
    "versions",
    "write_csv",
]  # fmt: skip
