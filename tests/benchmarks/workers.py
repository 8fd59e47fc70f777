"""Measures rows in other processes, on today's source or on the last release's."""

import contextlib
import io
import logging
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]


@contextlib.contextmanager
def released_source(commit):
    """From the repository's history."""
    command = ["git", "archive", commit, "adept_actors", "topologies"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield folder


def pool(source, workers):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start, (str(source),))


def _start(source):
    assert "adept_actors" not in sys.modules
    sys.path.insert(0, source)
    logging.disable()


def measure(name, seed):
    """The row's figures, and the seconds that they took. None if they need data that are absent."""
    from tests.benchmarks.rows import ROWS

    start = time.perf_counter()
    with (
        contextlib.suppress(FileNotFoundError)
        if name.startswith(("background/", "alarms/real"))
        else contextlib.nullcontext()
    ):
        return ROWS[name].measure(seed), time.perf_counter() - start
    return None
