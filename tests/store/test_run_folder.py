import contextlib
import csv
import io
import random
import resource
import shutil
import sqlite3
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adept_actors import InputError, StorageError, open_blocking_controller
from adept_actors.optimizers._registry import OPTIMIZERS
from adept_actors.store import _live
from adept_actors.store._history import History
from adept_actors.store._reading import read_run
from tests.support import ROOT, Hardware, adept_process, chain_footprints, close_loop_blocking, explicit

CHAIN = explicit(chain_footprints())
FAST = ("--sampler", "statistical")
ROUGH = ROOT / "tests" / "fixtures" / "rough.toml"


def result(adept, folder):
    """All but what goes by the wall clock."""
    summary, rows = adept("status", folder, "--json").json, adept("export", folder).out.splitlines()
    return {**summary, "folder": None, "journal": None}, [
        row | {"time": None} for row in csv.DictReader(rows)
    ]


def saved_windows(folder):
    try:
        return read_run(folder).history.windows
    except InputError:
        return -1


def test_killed_again_and_again_a_run_ends_as_an_unbroken_one(adept, tmp_path):
    arguments, rng = ("run", ROUGH, "--continuous", "--windows", 1200), random.Random(0)
    assert adept(*arguments, "--out", "whole").status == 0
    command, before = (*arguments, "--out", "broken"), -1
    for _ in range(4):
        with adept_process(*command, "--pace", 6, cwd=tmp_path) as process:
            while saved_windows(tmp_path / "broken") <= before:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            time.sleep(rng.uniform(0, 1.1))
        command, before = ("resume", "broken"), saved_windows(tmp_path / "broken")
    assert 0 < before < 1200
    assert adept("resume", "broken", "--json").json["windows"] == 1200
    assert result(adept, "broken") == result(adept, "whole")


@pytest.mark.long(except_for=["adaptive", "nelder-mead"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_run_can_be_cut_anywhere_and_extended(adept, optimizer):
    arguments = ("run", ROUGH, *FAST, "--optimizer", optimizer, "--window-rounds", 200_000)
    adept(*arguments, "--windows", 150, "--out", "whole")
    adept(*arguments, "--windows", 41, "--out", "cut")
    assert adept("resume", "cut", "--duration", "20s", "--json").json["windows"] == 100
    assert "already has 100" in adept("resume", "cut", "--windows", 5).refusal
    adept("resume", "cut", "--windows", 150)
    assert result(adept, "cut") == result(adept, "whole")


@pytest.mark.parametrize("discover", [False, True])
def test_an_embedded_controller_resumes_as_if_unbroken(adept, discover):
    def run(folder, *lengths):
        hardware = Hardware(CHAIN, [1] * 9)
        for windows in lengths:
            with open_blocking_controller(CHAIN, folder=folder, resume=True, discover=discover) as controller:
                close_loop_blocking(controller, hardware, windows)
        return result(adept, folder)

    assert run("cut", 33, 300, 67) == run("whole", 400)
    assert adept("report", "cut").status == 0
    assert "adept serve --resume" in adept("resume", "cut").refusal
    for chip, options, cause in (
        (CHAIN, {}, "never overwritten"),
        (CHAIN, {"resume": True, "seed": 1}, "seed = 0, not 1"),
        (explicit([[0]]), {"resume": True}, "other checks"),
    ):
        with pytest.raises(InputError, match=cause):
            open_blocking_controller(chip, folder="cut", **options)


def test_one_writer_and_any_readers(adept, tmp_path):
    with adept_process("run", "--forever", "--pace", 1, "--out", "r", cwd=tmp_path) as process:
        assert "window" in process.stderr.readline()
        assert "another writer" in adept("resume", "r").refusal
        assert "never overwritten" in adept("run", "--out", "r").refusal
        assert adept("status", "r", "--json").json["state"] == "running"
        assert adept("report", "r").status == 0
        process.terminate()
        assert process.wait() == 0
    assert adept("status", "r", "--json").json["state"] == "stopped"


def newer(file):
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 99")


def flip(file):
    file.write_bytes(file.read_bytes().replace(b"last_values", b"lost_values"))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda file: file.write_bytes(file.read_bytes()[:30_000]), "cut short"),
        (lambda file: file.write_bytes(file.read_bytes()[:-7]), "cut short"),
        (lambda file: file.write_bytes(b""), "cut short"),
        (flip, "checksum"),
        (newer, "format 99, newer"),
    ],
)
def test_a_folder_that_cannot_be_read_is_named_and_left_alone(adept, tmp_path, harm, cause):
    adept("run", *FAST, "--windows", 40, "--out", "r")
    harm(file := tmp_path / "r" / "run.sqlite")
    before = file.read_bytes()
    for command in ("resume", "status", "report", "export"):
        assert cause in adept(command, "r").refusal
    assert file.read_bytes() == before


def test_a_full_disk_stops_a_run_and_loses_nothing_stored(adept, tmp_path):
    adept("run", *FAST, "--windows", 40, "--out", "r")

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    with adept_process("resume", "r", "--windows", 1000, cwd=tmp_path, preexec_fn=fill_disk) as process:
        _, err = process.communicate()
    assert (process.returncode, "Is the disk full?" in err, "Traceback" in err) == (1, True, False)
    assert saved_windows(tmp_path / "r") >= 40
    adept("resume", "r")
    adept("run", *FAST, "--out", "whole")
    assert result(adept, "r") == result(adept, "whole")


def test_a_full_disk_does_not_stop_a_live_controller(tmp_path, monkeypatch):
    monkeypatch.setattr(_live, "_SAVE_EVERY_SETTINGS", 10)
    controller = open_blocking_controller(CHAIN, folder=tmp_path)
    close_loop_blocking(controller, Hardware(CHAIN, [0] * 9), 15)
    controller._core.scheduler.make_durable.__self__._writer._database.execute("PRAGMA max_page_count = 1")
    close_loop_blocking(controller, Hardware(CHAIN, [0] * 9), 200)
    assert (controller.statistics().windows, controller.statistics().alarms) == (215, {"storage": 1})
    assert [own.kind for own in controller.conditions()] == ["storage"]
    database = controller._core.scheduler.make_durable.__self__._writer._database
    database.execute("PRAGMA max_page_count = 100000")
    controller.resume()  # saves
    assert controller.conditions() == []
    database.execute("PRAGMA max_page_count = 1")
    close_loop_blocking(controller, Hardware(CHAIN, [0] * 9), 200)
    with pytest.raises(StorageError, match="disk full"):
        controller.close()
    assert saved_windows(tmp_path) >= 9


def test_the_folder_keeps_to_its_budget_with_exact_totals(adept, tmp_path):
    assert "needs 1 MB" in adept("run", "--disk-mb", 0.1, "--out", "r").refusal
    summary = adept("run", *FAST, "--windows", 1500, "--disk-mb", 1, "--out", "r", "--json").json
    assert sum(file.stat().st_size for file in (tmp_path / "r").iterdir()) < 1e6
    rows = list(csv.DictReader(io.StringIO(adept("export", "r").out)))
    windows, events, samples = (
        sum(int(row[key]) for row in rows) for key in ("windows", "events", "samples")
    )
    assert (len(rows) <= 128, windows, events / samples) == (True, 1500, summary["zeta_mean"])


@given(st.lists(st.integers(0, 2**44), min_size=1, max_size=200), st.integers(0, 200))
def test_thinning_keeps_every_count_in_its_place(counts, cut):
    history = History(32)
    for number, count in enumerate(counts):
        history.add({"counts": np.array([count])})
        history.limit(4 if number == cut else 32)
    width = history.width
    assert [b["counts"][0] for b in history.buckets] == [
        sum(counts[n : n + width]) for n in range(0, len(counts), width)
    ]
    assert history.totals["counts"] == sum(counts)


def test_the_stored_format_1_folder_opens_whole(adept, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "old")
    before = adept("status", "old", "--json").json
    assert (before["windows"], before["rounds"], len(before["estimates"])) == (60, 60 * 48_000, 6)
    assert len(adept("export", "old").out.splitlines()) > 8
    assert adept("report", "old").status == 0
    after = adept("resume", "old", "--windows", 300, "--json").json
    assert (after["windows"], after["alarms"].get("crash")) == (300, None)
    assert after["estimates"].keys() == before["estimates"].keys()
    assert after["estimates"] != before["estimates"]
