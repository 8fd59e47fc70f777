"""Run folders that each release wrote still open, and carry on from where they were."""

import contextlib
import csv
import json
import shutil
import sqlite3

import numpy as np
import pytest

from adept_actors.store import read_run
from tests.fixtures.released.compare import assert_keeps
from tests.fixtures.released.lab import FLOOR, carry_on, open_run, readings
from tests.support import ROOT

FOLDERS = ROOT / "tests" / "fixtures" / "released"
RELEASED = {
    file.parent.relative_to(FOLDERS).as_posix(): json.loads(file.read_text(encoding="utf-8"))
    for file in sorted(FOLDERS.glob("format-*/*/expected.json"))
}


def cases(*, simulated, adaptive=(False, True)):
    kinds = {name: released["status"] for name, released in RELEASED.items()}
    names = [
        name
        for name, status in kinds.items()
        if status["simulated"] == simulated and (status["optimizer"] == "adaptive") in adaptive
    ]
    assert names
    return pytest.mark.parametrize("name", names)


@pytest.fixture
def folder(name, tmp_path):
    return shutil.copytree(FOLDERS / name, tmp_path / name)


@pytest.fixture
def released(name):
    return RELEASED[name]


def cell(text):
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def table(lines):
    return [{column: cell(text) for column, text in row.items()} for row in csv.DictReader(lines)]


def assert_keeps_history(adept, folder, released):
    before = table(released["export"]["history"])
    assert_keeps(table(adept("export", folder).out.splitlines())[: len(before)], before, "history")


def assert_knows_what_it_knew(now, stored):
    """After a few windows. An optimizer that began afresh would be far off, or far less sure."""
    for name, width in stored["uncertainties"].items():
        if width is not None:
            assert abs(now["estimates"][name] - stored["estimates"][name]) < 4 * width, name
            assert width / 3 < now["uncertainties"][name] < 3 * width, name


@pytest.mark.parametrize("name", RELEASED)
def test_a_folder_reads_as_it_did_and_is_left_unchanged(adept, tmp_path, folder, released):
    before = {file: file.read_bytes() for file in folder.glob("run.sqlite*")}
    assert_keeps(adept("status", folder, "--json").json, released["status"], "status")
    was_paused = released["resumed"].get("opened", {}).get("statistics", {}).get("paused", False)
    assert ("paused (" in adept("status", folder).out) == was_paused
    for kind, lines in released["export"].items():
        now = adept("export", folder, "--table", kind).out.splitlines()
        assert set(next(csv.reader(now))) >= set(next(csv.reader(lines)))
        assert_keeps(table(now), table(lines), kind)
    assert adept("report", folder, "--out", "page.html").status == 0
    assert released["status"]["topology"] in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert [file.name for file, data in before.items() if file.read_bytes() != data] == []


@pytest.mark.parametrize("name", ["format-1/live-parabolic-held", "format-2/live-adaptive-held"])
def test_the_conditions_of_an_old_folder_are_worked_out_from_its_alarms(adept, name, folder, released):
    frozen = read_run(folder).snapshots["latest"]["frozen"]
    held, free = (np.array(list(released["status"]["estimates"]))[own].tolist() for own in (frozen, ~frozen))
    names = [[], [held[0], free[0]], []][: 2 if name.startswith("format-1") else 3]
    with contextlib.closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        row = f"INSERT INTO alarms VALUES (NULL, 'frozen', 1, ''{', ?' * len(names)})"
        database.execute(row, [json.dumps(own) for own in names])
    shown = adept("status", folder, "--json").json["conditions"]
    assert [own["parameters"] for own in shown if own["kind"] == "frozen"] == [held[:1]]
    with open_run(folder, released["case"])[0] as controller:
        assert [own.parameters for own in controller.conditions() if own.kind == "frozen"] == [(held[0],)]


@cases(simulated=False, adaptive=[False])
def test_a_live_run_goes_on_exactly_as_in_the_release(adept, folder, released, only_probes):
    """But for the windows that the guard takes, which differ from release to release."""
    case, resumed = released["case"], released["resumed"]
    if (unguarded := folder / "unguarded.json").exists():
        resumed = resumed | json.loads(unguarded.read_text(encoding="utf-8"))
    controller, lab = open_run(folder, case)
    with controller:
        assert_keeps(readings(controller), resumed["opened"], "opened")
        first = carry_on(controller, lab, case)[0]
        closed = readings(controller)
    status = adept("status", folder, "--json").json
    assert "crash" not in status["alarms"]
    assert_keeps_history(adept, folder, released)
    assert_keeps(closed, resumed["closed"], "closed")
    assert (first.id, status["windows"]) == (resumed["first_setting"]["id"], resumed["status"]["windows"])
    assert_keeps(status["estimates"], resumed["status"]["estimates"], "estimates")
    # A sweep's settings come from numpy's draws. What it finds does not.
    if resumed["opened"]["footprints"] is not None:
        assert_keeps(first.values.tolist(), resumed["first_setting"]["values"], "first setting")
        assert_keeps(status["zeta_mean"], resumed["status"]["zeta_mean"], "zeta_mean")


@cases(simulated=False, adaptive=[True])
def test_a_live_adaptive_run_starts_from_what_it_knew_and_tunes_on(adept, folder, released):
    case, resumed = released["case"], released["resumed"]
    controller, lab = open_run(folder, case)
    with controller:
        assert_keeps(readings(controller), resumed["opened"], "opened")
        settings = carry_on(controller, lab, {**case, "more_windows": 8})
        assert_knows_what_it_knew(readings(controller), released["status"])
        settings += lab.close_loop(controller, case["more_windows"] - 8)
        closed, values = readings(controller), controller.safe_values()
    assert settings[0].id == resumed["first_setting"]["id"]
    assert_keeps(closed["statistics"], {**resumed["closed"]["statistics"], "alarms": {}}, "statistics")
    assert not {"crash", "frozen"} & set(closed["statistics"]["alarms"])
    for name in closed["statistics"]["frozen"]:
        assert closed["estimates"][name] == released["status"]["estimates"][name]
    # Untuned, ζ is over 30% above the floor.
    assert np.mean(lab.zeta(values, settings[-1].id)) < 1.02 * FLOOR
    assert np.mean([lab.zeta(setting.values, setting.id) for setting in settings]) < 1.1 * FLOOR
    assert_keeps_history(adept, folder, released)


@cases(simulated=True)
def test_a_simulated_run_tunes_on(adept, folder, released):
    before, resumed = released["status"], released["resumed"]["status"]
    if before["optimizer"] == "adaptive":
        soon = adept("resume", folder, "--windows", before["windows"] + 2, "--json").json
        assert_knows_what_it_knew(soon, before)
    now = adept("resume", folder, "--windows", resumed["windows"], "--json").json
    same = ("topology", "sampler", "drift", "optimizer", "windows", "rounds", "emulated_seconds")
    assert_keeps(now, {key: resumed[key] for key in same}, "status")
    assert "crash" not in now["alarms"]
    assert_keeps_history(adept, folder, released)

    # Loosely, because the draws of stim and numpy may differ between versions.
    added = table(adept("export", folder).out.splitlines())[before["windows"] :]
    tuned, floor, frozen = (
        np.mean([row[key] for row in added]) for key in ("zeta", "zeta_floor", "zeta_frozen")
    )
    assert floor < tuned < frozen
    for case, rate in (before["logical"] or {}).items():
        assert now["logical"][case]["errors"] > rate["errors"]
