"""Names a user's optimizer that does not return. Python cannot stop it, but it need not hang in silence."""

import contextlib
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType

from adept_actors._log import WATCHDOG_LOG
from adept_actors.control import Supervisor, Tuning
from adept_actors.messages import Alarm

_LOOK_EVERY_S, _LOOKS = 0.5, 6
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class Watchdog:
    """Looks at the actors' stack from a thread of its own, so that the calls themselves cost nothing more."""

    def __init__(self, tuning: Tuning, name: str, announce: Callable[[Alarm], None]) -> None:
        self.hung = False
        self._tuning, self._name, self._announce = tuning, name, announce

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """To be entered on the actors' thread."""
        ended = threading.Event()
        thread = threading.Thread(
            target=self._watch, args=(threading.get_ident(), ended), name="adept-watchdog", daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def _watch(self, actors: int, ended: threading.Event) -> None:
        seen, looks = None, 0
        while not ended.wait(_LOOK_EVERY_S):
            innermost = sys._current_frames().get(actors)
            call, supervisor = _optimizer_call(innermost)
            seen, looks = call, looks + 1 if call is not None and call is seen else 0
            self.hung = looks >= _LOOKS
            if looks == _LOOKS and call is not None and supervisor is not None:
                names = supervisor.names
                message = (
                    f"the optimizer {self._name} of the grouping of {names[0]} has not returned from "
                    f"{call.f_code.co_name}() for {_LOOKS * _LOOK_EVERY_S:g} s, and all tuning waits for it"
                )
                WATCHDOG_LOG.error(
                    "%s:\n%s", message, "".join(traceback.format_stack(innermost, limit=5)).rstrip()
                )
                self._announce(Alarm("hung", self._tuning.planner.next_id, message, (), names))


def _optimizer_call(frame: FrameType | None) -> tuple[FrameType | None, Supervisor | None]:
    """The frame of a user's code that a supervisor has called, if there is one on this stack."""
    while frame is not None and (caller := frame.f_back) is not None:
        if caller.f_code.co_filename.startswith(_PACKAGE) and not frame.f_code.co_filename.startswith(
            _PACKAGE
        ):
            owner = caller.f_locals.get("self")
            if isinstance(owner, Supervisor):
                return frame, owner
        frame = caller
    return None, None
