"""Runs a simulation on a thread of its own, since a notebook already runs an event loop on the caller's."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


def on_own_thread(work: Callable[[Callable[[], bool]], T], *, until_interrupted: bool = False) -> T:
    """`work` is given a function that says when to stop, as after Ctrl-C."""
    stopping = threading.Event()
    with ThreadPoolExecutor(1, "adept-simulate") as thread:
        try:
            future = thread.submit(work, stopping.is_set)
            while not future.done():
                wait([future], 0.2)
        except KeyboardInterrupt:
            if not until_interrupted:
                raise
        finally:
            stopping.set()
    return future.result()
