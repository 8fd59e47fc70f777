"""Decodes a share of each window's shots on a thread, and gives the results back in the windows' order.

A controller that waits takes a window's result exactly `_LAG` windows later, so the thread's timing cannot matter.
One that does not wait takes whatever is ready, and skips windows while the decoder is far behind.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import trio

from adept_actors._log import DECODING_LOG
from adept_actors._state import State, Stateful
from adept_actors.control import COMPARE, MOST_WINDOW_BYTES, REFERENCE, Decoded, Window
from adept_actors.detection import ShotDecoder, Shots, Tally

_LAG = 2  # windows
# Of an ordinary window, one shot in so many is decoded. A prime, so as not to keep step with cycling prepared states.
_STRIDE = 17
_MOST_WAITING_BYTES = 8 * MOST_WINDOW_BYTES
_MOST_WAITING_WINDOWS = 256
_MOST_FAILURES = 3  # in a row
_PATIENCE_S, _HURRIED_PATIENCE_S = 120.0, 2.0
_NO_ANSWER = f"the decoder has not answered for {_PATIENCE_S:g} s."
_SAY_AFTER_WINDOWS = 20


@dataclass(slots=True)
class _Job:
    result: Decoded
    due: int
    """The number of windows at which it is taken."""
    shots: Shots | None = None
    size: int = 0
    failure: str | None = None
    done: threading.Event = field(default_factory=threading.Event)


@dataclass(init=False, eq=False)
class Decoding(Stateful):
    _saved: list[list[object]]
    _windows: int = 0

    def __init__(self, decoders: Sequence[ShotDecoder], *, waits: bool) -> None:
        """There is a decoder for each circuit."""
        self.decoders, self._waits = decoders, waits
        self._jobs: deque[_Job] = deque()
        self._saved = []
        self._inbox: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._hurried_at = -np.inf
        self._began_at = np.inf  # the window that the thread is working on
        # These start afresh in a resumed run, which may have another decoder or other results.
        self._failures = self._windows_without = 0
        self._stopped = self.has_warned = self._any_offered = self._was_counted = False

    @property
    def has_failed(self) -> bool:
        """It has given up, and the caller brings no counts of its own."""
        return self._stopped and not self._was_counted

    def state(self) -> State:
        """Shots are not saved. So that no result is lost, `finish` first."""
        self._saved = [[job.due, *job.result] for job in self._jobs]
        return super().state()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._jobs = deque(_Job(Decoded(*result), due) for due, *result in state["saved"])

    def begin(self, window: Window) -> None:
        """Is called for every window."""
        self._windows += 1
        role, tallies = window.setting.role, [each for each in window.logical if isinstance(each, Tally)]
        errors, counted = sum(tally.errors for tally in tallies), sum(tally.shots for tally in tallies)
        shots = self._share(window)
        if not (counted or shots):
            self._note_none()
            return
        self._any_offered, self._was_counted = True, counted > 0
        weight = 1 / _STRIDE if shots and role == COMPARE else 1.0
        job = _Job(
            Decoded(window.setting.id, role, errors, counted, weight, window.setting.circuit), self._windows
        )
        if shots:
            job.shots, job.size, job.due = shots, shots.events.nbytes, self._windows + _LAG
            if not self._thread:
                self._thread = threading.Thread(target=self._work, name="adept-decoder", daemon=True)
                self._thread.start()
            self._inbox.put(job)
        self._jobs.append(job)

    async def take(self) -> list[Decoded]:
        """The results whose turn has come."""
        results = []
        while self._jobs:
            job = self._jobs[0]
            if self._waits:
                if job.due > self._windows:
                    break
                await self._wait_for(job)
            elif job.size and not job.done.is_set() and not self._stopped:
                if time.monotonic() - self._began_at < _PATIENCE_S:
                    break
                self._stop(_NO_ANSWER)
            results.append(self._accept(self._jobs.popleft()))
        return results

    async def finish(self) -> None:
        """Waits for the decoder, but leaves the results to be taken at their usual time."""
        for job in self._jobs:
            await self._wait_for(job)

    def hurry(self) -> None:
        self._hurried_at = time.monotonic()

    def close(self) -> None:
        self._stopped = True
        if self._thread:
            self._inbox.put(None)
            self._thread.join(_HURRIED_PATIENCE_S)

    def _share(self, window: Window) -> Shots | None:
        pieces = [each for each in window.logical if isinstance(each, Shots)]
        if not pieces or self._stopped:
            return None
        if (
            len(self._jobs) >= _MOST_WAITING_WINDOWS
            or sum(job.size for job in self._jobs) > _MOST_WAITING_BYTES
        ):
            return None
        shots = pieces[0] if len(pieces) == 1 else Shots(*map(np.concatenate, zip(*pieces)))
        if window.setting.role not in (COMPARE, REFERENCE):
            shots = shots.rows(slice((self._windows - 1) % _STRIDE, None, _STRIDE))
        return shots if len(shots.events) else None

    def _work(self) -> None:
        unbuildable = None
        while job := self._inbox.get():
            job.failure, self._began_at = unbuildable, time.monotonic()
            decoder = self.decoders[job.result.circuit]
            if job.shots and not (self._stopped or unbuildable):
                try:
                    errors = job.result.errors + decoder.errors_in(job.shots)
                    job.result = job.result._replace(
                        errors=errors, shots=job.result.shots + len(job.shots.events)
                    )
                except Exception as error:
                    job.failure = str(error) or repr(error)
                    unbuildable = None if decoder.is_built else job.failure
            job.shots, self._began_at = None, np.inf
            job.done.set()

    async def _wait_for(self, job: _Job) -> None:
        began = time.monotonic()
        while job.size and not (job.done.is_set() or self._stopped):
            waited = time.monotonic() - began
            if waited > _PATIENCE_S:
                self._stop(_NO_ANSWER)
            elif waited > _HURRIED_PATIENCE_S and self._hurried_at > began - 2 * _HURRIED_PATIENCE_S:
                return
            else:
                await trio.to_thread.run_sync(job.done.wait, 0.1)

    def _accept(self, job: _Job) -> Decoded:
        result = job.result
        if job.size:
            self._failures = self._failures + 1 if job.failure else 0
        if job.failure and (self._failures >= _MOST_FAILURES or not self.decoders[result.circuit].is_built):
            self._stop(job.failure)
        return result

    def _note_none(self) -> None:
        self._windows_without += 1
        if self._windows_without == _SAY_AFTER_WINDOWS and not self._any_offered:
            self._say("Submit measurements, events with observables, or logical_errors.")

    def _stop(self, cause: str) -> None:
        self._stopped = True
        self._say(f"Decoding has stopped: {cause}")

    def _say(self, why: str) -> None:
        if not self.has_warned:
            DECODING_LOG.warning("no logical results come, so only ζ is guarded. %s", why)
        self.has_warned = True
