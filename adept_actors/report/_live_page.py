"""Keeps the page's data up to date with a run folder, which it only reads."""

import time
import uuid
from pathlib import Path

from adept_actors.errors import AdeptError
from adept_actors.report._page import page
from adept_actors.report._page_clock import PageClock
from adept_actors.report._page_map import ChipMap
from adept_actors.report._page_parts import Data
from adept_actors.report._run_page import run_body, run_head
from adept_actors.store import last_written, read_run

QUIET_AFTER_S = 10.0
_MOST_BUSY = 0.03  # the share of a core that reading may take, which might otherwise be the writer's


class LivePage:
    def __init__(self, folder: Path) -> None:
        self._folder, self._chip_record, self._next_look = folder, None, 0.0
        self._read()
        self._progress, self._last_progress = self._progress_now(), self._written
        self.whole()  # so that the first visitor does not wait for the chart library to be packed

    def whole(self) -> str:
        return page(self.news(self._version)["head"], self._body, version=self._version)

    def news(self, version: str, *, hidden: bool = False) -> Data:
        """For a page that shows this `version`. A hidden one needs only the head, for the title of its tab."""
        try:
            self._look()
            head = self._noting_quiet(run_head(self._stored, self._clock))
        except AdeptError as error:
            headline = f"This is the last state that could be read. {error}"
            head = run_head(self._stored, self._clock) | {
                "state": "unreadable",
                "level": "fault",
                "headline": headline,
            }
        is_current = hidden or version == self._version
        return {"head": head, "version": self._version, "body": None if is_current else self._body}

    def _look(self) -> None:
        # A run that has ended is read at once: reading can no longer slow its writer.
        is_due = time.monotonic() >= self._next_look or not self._stored.is_running
        if is_due and last_written(self._folder) != self._written:
            began = time.thread_time()
            self._read()
            self._next_look = time.monotonic() + (time.thread_time() - began) / _MOST_BUSY

    def _read(self) -> None:
        written, stored = last_written(self._folder), read_run(self._folder)
        if stored.about["topology"] != self._chip_record:  # another run may have taken the folder's place
            self._chip_record, self._chip = stored.about["topology"], ChipMap(stored.topology)
        self._written, self._stored, self._clock = written, stored, PageClock(stored)
        self._body = run_body(stored, self._clock, self._chip)
        self._version = uuid.uuid4().hex  # not a count, which a restarted server would repeat

    def _progress_now(self) -> tuple[object, ...]:
        resumes = [entry.time for entry in self._stored.entries if entry.kind == "resume"]
        return self._stored.is_running, self._stored.history.windows, resumes[-1:]

    def _noting_quiet(self, head: Data) -> Data:
        """A run is quiet if its writer is there and no windows come. A resume starts the count again."""
        if (progress := self._progress_now()) != self._progress:
            self._progress, self._last_progress = progress, time.time()
        rest = time.time() - self._last_progress
        if not progress[0] or rest < QUIET_AFTER_S or last_written(self._folder) != self._written:
            return head
        headline = f"Gone quiet: no new window for {rest:,.0f} s. Before that: {head['headline']}"
        level = "fault" if head["level"] == "fault" else "notice"
        return head | {"state": f"quiet, {head['state']}", "level": level, "headline": headline}
