"""Run folders that each release wrote still open, with their whole record, and carry on from it."""

import contextlib
import csv
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from adept_actors import load_run, load_topology, open_blocking_controller, simulate
from adept_actors.store import _format, read_run, stored_ledger
from tests.fixtures.released.compare import assert_keeps
from tests.fixtures.released.lab import FLOOR, carry_on, open_run, readings
from tests.fixtures.released.unexported import unexported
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


@pytest.fixture(autouse=True)
def as_a_later_release(monkeypatch):
    """Even the very code that wrote a folder must do without its cache."""
    monkeypatch.setattr(_format, "release", lambda: "a later one")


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
    status = adept("status", folder, "--json").json
    if released["status"].get("verdict", "").startswith("No verdict: it needs"):  # its advice no longer holds
        assert status["verdict"].startswith("No verdict")
        status["verdict"] = released["status"]["verdict"]
    for each in (status, released["status"]):  # the caveat of a simulated run is no part of its record
        each |= {"verdict": each["verdict"].partition(" The error bars")[0]} if "verdict" in each else {}
    assert_keeps(status, released["status"], "status")
    was_paused = released["resumed"].get("opened", {}).get("statistics", {}).get("paused", False)
    assert ("paused (" in adept("status", folder).out) == was_paused
    for kind, lines in released["export"].items():
        now = adept("export", folder, "--table", kind).out.splitlines()
        assert set(next(csv.reader(now))) >= set(next(csv.reader(lines)))
        assert_keeps(table(now), table(lines), kind)
    if "unexported" in released:
        assert_keeps(unexported(folder), released["unexported"], "unexported")
    assert adept("report", folder, "--out", "page.html").status == 0
    assert released["status"]["topology"] in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert [file.name for file, data in before.items() if file.read_bytes() != data] == []


@pytest.mark.parametrize("name", ["format-1/live-parabolic-held", "format-2/live-adaptive-held"])
def test_the_conditions_of_an_old_folder_are_worked_out_from_its_alarms(adept, name, folder, released):
    frozen = read_run(folder).record.frozen
    held, free = (np.array(list(released["status"]["estimates"]))[own].tolist() for own in (frozen, ~frozen))
    names = [[], [held[0], free[0]], []][: 2 if name.startswith("format-1") else 3]
    with contextlib.closing(sqlite3.connect(folder / "run.sqlite")) as database, database:
        row = f"INSERT INTO alarms VALUES (NULL, 'frozen', 1, ''{', ?' * len(names)})"
        database.execute(row, [json.dumps(own) for own in names])
    shown = adept("status", folder, "--json").json["conditions"]
    assert [own["parameters"] for own in shown if own["kind"] == "frozen"] == [held[:1]]
    with open_run(folder, released["case"])[0] as controller:
        assert [own.parameters for own in controller.conditions() if own.kind == "frozen"] == [(held[0],)]


def the_record(folder):
    """As its users can read it."""
    run = load_run(folder)
    return [run.journal, run.alarms, run.zeta.tolist(), run.estimates.tolist()]


@cases(simulated=False)
def test_a_live_run_keeps_its_record_and_tunes_on(adept, folder, released, caplog):
    case, resumed, before = released["case"], released["resumed"], the_record(folder)
    controller, lab = open_run(folder, case)
    with controller:
        assert_keeps(readings(controller), resumed["opened"], "opened")
        assert [now[: len(then)] for now, then in zip(the_record(folder), before)] == before
        assert_keeps(adept("status", folder, "--json").json["gain"], released["status"].get("gain"), "gain")
        settings = carry_on(controller, lab, {**case, "more_windows": 8})
        assert_knows_what_it_knew(readings(controller), released["status"])
        settings += lab.close_loop(controller, case["more_windows"] - 8)
        closed, values = readings(controller), controller.safe_values()
    assert "rebuilt from its record" in caplog.text
    assert settings[0].id == resumed["first_setting"]["id"]
    assert_keeps(closed["statistics"], {**resumed["closed"]["statistics"], "alarms": {}}, "statistics")
    assert closed["footprints"] == resumed["closed"]["footprints"]
    assert not {"crash", "frozen"} & set(closed["statistics"]["alarms"])
    for name in closed["statistics"]["frozen"]:
        assert closed["estimates"][name] == released["status"]["estimates"][name]
    assert_keeps_history(adept, folder, released)
    # Untuned, ζ is over 30% above the floor.
    if case["options"]["optimizer"] == "adaptive":
        assert np.mean(lab.zeta(values, settings[-1].id)) < 1.02 * FLOOR
        assert np.mean([lab.zeta(setting.values, setting.id) for setting in settings]) < 1.1 * FLOOR
    else:
        assert np.mean(lab.zeta(values, settings[-1].id)) < 1.1 * FLOOR


@cases(simulated=False, adaptive=[False])
def test_an_ask_tell_optimizer_gets_its_own_state_back(folder, released):
    """Each state holds the estimates of its parameters, and those tell whose it is."""
    stored, status = read_run(folder, to_resume=True), released["status"]
    before = stored.optimizers()
    is_sweeping = released["resumed"]["opened"]["footprints"] is None
    tuned = {name for name, frozen in zip(status["estimates"], stored.record.frozen) if not frozen}
    assert is_sweeping or {name for names in before for name in names} == tuned
    for names, state in before.items():
        assert list(state["values"]) == pytest.approx([status["estimates"][name] for name in names])
    open_run(folder, released["case"])[0].close()
    after = read_run(folder, to_resume=True).optimizers()
    np.testing.assert_equal({names: after[names] for names in before}, before)


def test_the_ledger_the_ranges_and_the_marks_of_format_3_are_kept(tmp_path):
    folder = shutil.copytree(FOLDERS / "format-3/live-shared", tmp_path / "run")
    stored = read_run(folder, to_resume=True)
    adopted, first = stored.record.centres[1], stored.parameters[1].initial
    assert adopted == pytest.approx(stored.record.reference[1]) != first
    ledger = stored_ledger(stored, stored.topology.calibration)
    (copy,) = (values for file, values in ledger.known.seen.items() if file.endswith("tuned.json"))
    assert (copy["q1.amplitude"], ledger.known.given) == (pytest.approx(adopted), {"q1.amplitude": True})
    for _ in range(2):  # the second time, from format 4
        with open_run(folder, RELEASED["format-3/live-shared"]["case"])[0] as controller:
            controller.roll_back(stored.marks[20].setting_id)
            assert controller.estimates()["q1.amplitude"] == stored.marks[20].estimates[1]


def test_the_ledger_of_format_4_tells_a_stale_copy_and_our_own_writes_from_the_labs(tmp_path):
    folder, released = (
        shutil.copytree(FOLDERS / "format-4/live-shared", tmp_path / "run"),
        RELEASED["format-4/live-shared"],
    )
    estimates, centres = released["status"]["estimates"], released["unexported"]["centres"]
    file, chip = (shutil.copy(FOLDERS / f"followers.{kind}", tmp_path) for kind in ("json", "toml"))
    for _ in range(2):  # the file is stale at first, and then holds what we wrote
        with open_blocking_controller(load_topology(chip), folder=folder, resume=True) as controller:
            assert controller.estimates() == estimates
            assert [own.parameters for own in controller.conditions() if own.kind == "unguarded"] == [
                ("q1.threshold",)
            ]
            assert controller.write_calibration().kept == ()
        assert read_run(folder).record.centres.tolist() == centres
    written, x180 = json.loads(Path(file).read_text(encoding="utf-8"))["q0"], estimates["q0.x180"]
    assert [written[pulse] for pulse in ("x180", "x90", "y180")] == pytest.approx([x180, x180 / 2, x180])


def test_a_topology_file_of_format_4_keeps_its_meaning(tmp_path):
    topology = load_topology(FOLDERS / "amplifier.toml")
    meaning = {own.name: (own.bounds, own.kind, own.hides_errors) for own in topology.parameters}
    assert len(meaning) == 19
    assert meaning["q1.x180"] == ((0.21875, 0.26), "amplitude", False)
    assert meaning["q2.x180"] == ((0.09375, 0.15625), "amplitude", False)
    assert meaning["q2.readout"] == ((7096, 7104), None, True)
    assert meaning["q9.readout"] == ((7096, 7104), None, False)
    topology.write_calibration({"q1.x180": 0.24}, copy := tmp_path / "copy.json")
    assert json.loads(copy.read_text(encoding="utf-8"))["q1"] == {"x180": 0.24, "x90": 0.12}

    run = simulate(topology, sampler="statistical", duration="70s", out=tmp_path / "run")
    summary = run.summary()
    assert (summary["clock"], summary["windows"], summary["rounds"]) == ("wall", 10, 10 * 96_000)
    assert summary["wall_seconds"] - summary["experiment_seconds"] == pytest.approx(2 * 20)
    assert run.optimum[-1, run.parameters.index("q9.readout")] == pytest.approx(7100.25, abs=0.05)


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
    if "clock" in before:
        assert_keeps(now, {key: resumed[key] for key in ("clock", "wall_seconds", "trace_covered")}, "status")
        assert [own["every_s"] for own in now["recalibrated"]] == [
            own["every_s"] for own in before["recalibrated"]
        ]
    for case, rate in (before["logical"] or {}).items():
        assert now["logical"][case]["errors"] > rate["errors"]
