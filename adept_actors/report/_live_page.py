"""What the live page shows. It only reads the run folder."""

import functools
import math
import time
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from adept_actors._text import to_scale
from adept_actors.errors import AdeptError
from adept_actors.report import _html, _run_page
from adept_actors.report._canvas import new_figure
from adept_actors.report._chip import Layout
from adept_actors.report._parameter_pictures import Movements
from adept_actors.store import Stored, last_written, read_run
from adept_actors.topology import matching

QUIET_AFTER_S = 10.0
_MOST_BUSY = 0.25  # the share of the time spent drawing, which might otherwise be the writer's
_ALARMS_SHOWN, _MATCHES_SHOWN = 50, 12
_SEARCH = (
    '<h2>Find a parameter</h2><p><label>Name <input id="search" type="search" autocomplete="off"></label></p>'
    '<div id="found"></div>'
)


class LivePage:
    def __init__(self, folder: Path) -> None:
        self._folder, self._version, self._next_look = folder, 0, 0.0
        self._written = self._last_window = last_written(folder)
        self._stored = read_run(folder)
        self._layout, self._trouble = Layout(self._stored.topology), ""
        self._draw()

    def whole(self) -> str:
        """As it was last drawn, so that it appears at once."""
        (state, words), title = self._state(), f"{self._stored.about['topology']['name']}: live"
        body = f'<p id="state" role="status" class="{state}">{escape(words)}</p>'
        body += f'<div id="above" data-version="{self._version}">{self._above}</div>'
        return _html.page(
            title,
            _run_page.lead(self._stored),
            f'{body}{_SEARCH}<div id="below">{self._below}</div>',
            live=True,
        )

    def news(self, version: str) -> dict[str, Any]:
        """For a page that shows this `version`."""
        self._look()
        state, words = self._state()
        parts = {} if version == str(self._version) else {"above": self._above, "below": self._below}
        return {"state": state, "words": words, "version": self._version, **parts}

    def found(self, query: str) -> str:
        """The best match in full, and buttons for the others."""
        names, query = {p.name: n for n, p in enumerate(self._stored.parameters)}, query.strip()[:200]
        if not query:
            return ""
        words = query.casefold().split()
        alike = sorted((name for name in names if all(word in name.casefold() for word in words)), key=len)
        matches = alike or (matching(names, query) if query.count("*") < 5 else [])
        if not matches:
            return _html.paragraph(f"None of the {len(names):,} parameters has such a name.")
        others = "".join(
            f'<button value="{escape(n)}">{escape(n)}</button>' for n in matches[1:_MATCHES_SHOWN]
        )
        count = f"<p>{len(matches):,} match. {others}</p>" if others else ""
        return f"{count}<h3>{escape(matches[0])}</h3>{self._detail(names[matches[0]])}"

    def _look(self) -> None:
        began = time.monotonic()
        if began < self._next_look:
            return
        try:
            if (written := last_written(self._folder)) != self._written or self._trouble:
                before, self._stored = self._stored, read_run(self._folder)
                self._written, self._trouble = written, ""
                if self._stored.history.windows != before.history.windows:
                    self._last_window = time.time()
                if self._stored.about["topology"] != before.about["topology"]:  # a new run in the same place
                    self._layout = Layout(self._stored.topology)
                self._draw()
        except AdeptError as error:
            self._trouble = str(error)
        self._next_look = began + (time.monotonic() - began) / _MOST_BUSY

    def _state(self) -> tuple[str, str]:
        stored, rest = self._stored, time.time() - self._last_window
        if self._trouble:
            return "unreadable", f"This is the last state that could be read. {self._trouble}"
        state, windows = stored.state(), f"{stored.history.windows:,} windows"
        if state != "running":
            return state, f"The run has {state}, after {windows}."
        if stored.snapshots["latest"].get("out_of_step"):
            return (
                "out-of-step",
                f"Out of step: the results do not follow the settings, so tuning is held. {windows}.",
            )
        if rest > QUIET_AFTER_S and last_written(self._folder) == self._written:
            return "quiet", f"The run has gone quiet: no new window for {rest:,.0f} s, after {windows}."
        return state, f"Running: {windows}."

    def _draw(self) -> None:
        stored = self._stored
        above, below = (
            [("Summary", _run_page.summary_table(stored)), *_run_page.condition_sections(stored)],
            [],
        )
        self._movements = Movements(stored) if stored.history.windows else None
        if self._movements:
            gain = stored.gain()
            advice = _html.paragraph(
                "Not measured while the run is out of step: nobody knows which values each window ran."
                if stored.snapshots["latest"].get("out_of_step")
                else "Not measured. It needs reference windows: run with reference_every."
            )
            above += [
                ("Detection events", _run_page.zeta_picture(stored)),
                ("The gain", _run_page.gain_table(gain, gain["over_time"][-1:]) if gain else advice),
                ("The chip", self._chip(stored)),
            ]
            below = [("Parameters", _run_page.movers_picture(self._movements))]
        above.append(("Alarms", _run_page.alarm_table(stored, _ALARMS_SHOWN)))
        self._above, self._below = _html.sections(above), _html.sections(below)
        self._detail = functools.lru_cache(16)(self._draw_detail)
        self._version += 1

    def _chip(self, stored: Stored) -> str:
        history = stored.history
        rows = max(math.ceil(20 / history.width), 2)
        counts, samples = (history.sums(name)[-rows:].sum(axis=0) for name in ("counts", "samples"))
        what = f"ζ over the latest {history.bucket_windows()[-rows:].sum():,.0f} windows"
        return _html.chip_map(self._layout, counts / np.where(samples > 0, samples, np.nan), what)

    def _draw_detail(self, index: int) -> str:
        stored = self._stored
        own, latest = stored.parameters[index], stored.snapshots["latest"]
        start, now, low, high = (
            to_scale(value, own.scale)
            for value in (stored.starting_values[index], latest["estimates"][index], *own.bounds)
        )
        width = latest["uncertainties"][index]
        doubt = "frozen" if latest["frozen"][index] else f"{width:.2g}" if width == width else "not known"
        facts = _html.table(
            ("estimate", "uncertainty", "start", "bounds", "unit"),
            [(now, doubt, start, f"{low} to {high}", own.unit)],
        )
        if not self._movements:
            return facts
        figure, (axis,) = new_figure("", 1, 1, (10, 3))
        self._movements.draw_one(axis, index)
        return facts + _html.picture(figure, f"The history of {own.name}")
