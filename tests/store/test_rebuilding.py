"""A run whose cache is another release's, damaged or gone is rebuilt from its record."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest

from adept_actors import load_run, open_blocking_controller
from adept_actors.store import _format, read_run
from tests.fixtures.released.lab import Descent, readings
from tests.store.test_run_folder import FAST, ROUGH
from tests.support import Hardware, chain_footprints, close_loop_blocking, explicit

CHAIN = explicit(chain_footprints(), max_step=0.5)


def executed(folder, statement):
    with contextlib.closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        database.execute(statement)


@pytest.mark.parametrize(
    "statement", [None, "DROP TABLE cache", "DELETE FROM cache", "UPDATE cache SET crc = 1"]
)
@pytest.mark.parametrize("optimizer", ["adaptive", Descent])
def test_all_of_the_record_survives(tmp_path, monkeypatch, caplog, optimizer, statement):
    options, hardware = {"folder": tmp_path, "resume": True, "reference_every": 5}, Hardware(CHAIN, [1] * 9)
    with open_blocking_controller(CHAIN, optimizer=optimizer, **options) as controller:
        close_loop_blocking(controller, hardware, 90)
        controller.freeze("p2.x")
        controller.set_value("p4.x", 3.0)
        owed = controller.next_setting()
        controller.pause()
        before, gain = readings(controller), controller.gain()
    stored = read_run(tmp_path, to_resume=True)
    if statement:
        executed(tmp_path, statement)
    else:
        monkeypatch.setattr(_format, "release", lambda: "the next")
    with open_blocking_controller(CHAIN, optimizer=optimizer, **options) as controller:
        assert (readings(controller), controller.gain()) == (before, gain)
        rebuilt = read_run(tmp_path, to_resume=True)
        np.testing.assert_equal(
            {**vars(rebuilt.record), "responses": 0}, {**vars(stored.record), "responses": 0}
        )
        np.testing.assert_equal(rebuilt.optimizers(), stored.optimizers())
        assert bool(stored.optimizers()) == (optimizer is Descent)
        controller.submit(owed.id, counts=hardware.run(owed), rounds=owed.rounds)
        assert controller.statistics().windows == 91
        assert np.abs(controller.next_setting().values - owed.values).max() <= 0.5
    with open_blocking_controller(CHAIN, optimizer=optimizer, **options):
        assert caplog.text.count("rebuilt from its record") == 1
    assert ["rebuilt" in entry.message for entry in load_run(tmp_path).journal if entry.kind == "resume"] == [
        True,
        False,
    ]


def test_a_rebuilt_run_is_no_surer_than_its_record(tmp_path):
    options, hardware = {"folder": tmp_path, "resume": True}, Hardware(CHAIN, [1] * 9)
    with open_blocking_controller(CHAIN, **options) as controller:
        close_loop_blocking(controller, hardware, 40)
        before = controller.uncertainties()
    executed(tmp_path, "DELETE FROM cache")
    with open_blocking_controller(CHAIN, **options) as rebuilt:
        for _ in range(12):  # results with next to no samples teach it nothing
            rebuilt.submit(rebuilt.next_setting().id, counts=[1] * 4, rounds=10, part=0, parts=1)
        after = rebuilt.uncertainties()
    assert after != before
    assert all(after[name] > 0.8 * width for name, width in before.items()), (before, after)


def test_a_stuck_check_and_found_footprints_are_still_known(tmp_path):
    options, hardware = {"folder": tmp_path, "resume": True, "discover": True}, Hardware(CHAIN, [0] * 9)
    with open_blocking_controller(CHAIN, **options) as controller:
        while controller.footprints() is None:
            close_loop_blocking(controller, hardware, 10)
        for _ in range(4):
            controller.submit(controller.next_setting().id, counts=[5000, 0, 5000, 5000], rounds=48_000)
    executed(tmp_path, "DELETE FROM cache")
    with open_blocking_controller(CHAIN, **options) as rebuilt:
        assert (rebuilt.footprints(), rebuilt.conditions()) == (
            controller.footprints(),
            controller.conditions(),
        )
        assert rebuilt.statistics().stuck == ("c1",)


def test_a_simulated_chip_drifts_on_from_where_it_was(adept, tmp_path):
    adept("run", ROUGH, *FAST, "--windows", 60, "--out", "exact")
    executed(shutil.copytree(tmp_path / "exact", tmp_path / "rebuilt"), "DELETE FROM cache")
    for name in ("exact", "rebuilt"):
        assert adept("resume", name, "--windows", 120).status == 0
    exact, rebuilt = (read_run(tmp_path / name).history for name in ("exact", "rebuilt"))
    for series in ("optimum", "floor", "frozen"):
        assert np.array_equal(exact.sums(series), rebuilt.sums(series))


def test_a_save_is_on_the_disk_when_it_returns(tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def traced(*arguments, **keywords):
        (database := connect(*arguments, **keywords)).set_trace_callback(statements.append)
        return database

    monkeypatch.setattr(sqlite3, "connect", traced)
    open_blocking_controller(CHAIN, folder=tmp_path).close()
    assert [own.strip(" ;") for own in statements if "synchronous" in own] == ["PRAGMA synchronous = FULL"]
