import gc
import json
import os
import signal
import sys
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

from adept_actors.cli._main import main
from adept_actors.topology import _review

# As the program does. The matrices are small, so more threads would only take the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)  # for the libraries that are loaded already

# A shell's background job ignores Ctrl-C, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# hypothesis also draws the numbers that it finds in whatever modules are loaded, so the order of the tests would count.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long tests, and only those")


def pytest_collection_modifyitems(config, items):
    def is_long(item):
        mark = item.get_closest_marker("long")
        return bool(mark) and item.name.partition("[")[2][:-1] not in mark.kwargs.get("except_for", ())

    wanted = config.getoption("long")
    config.hook.pytest_deselected(items=[item for item in items if is_long(item) != wanted])
    items[:] = [item for item in items if is_long(item) == wanted]


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through all the libraries that the tests import


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        assert (self.status, self.out) == (2, ""), self.err
        return self.err


@pytest.fixture
def adept(tmp_path, monkeypatch, capsys):
    """Runs the program in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["adept", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def impatient(monkeypatch):
    """Another program that is writing the calibration file is waited for only briefly."""
    monkeypatch.setattr(_review, "PATIENCE_S", 0.02)
