"""Results that carry their time."""

import contextlib
import sqlite3
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from adept_actors import SubmitError, connect, load_run, open_blocking_controller
from adept_actors.report._page_clock import PageClock
from adept_actors.report._page_map import ChipMap
from adept_actors.report._run_page import run_body
from adept_actors.store import read_run
from tests.support import Hardware, explicit, server_process

START = datetime(2026, 3, 2, 22, tzinfo=UTC)
CHIP = explicit([[0], [1]])


def run_batches(controller, hardware, start, batches):
    """Ten windows a second apart, every two minutes."""
    for batch in range(batches):
        for place, setting in enumerate(controller.next_settings(10)):
            hardware.optimum = hardware.optimum + 0.02 * hardware.rng.standard_normal(2)
            time = start + timedelta(seconds=120 * batch + place)
            controller.submit(setting.id, counts=hardware.run(setting), rounds=setting.rounds, time=time)
    return start + timedelta(seconds=120 * batches)


def test_after_a_gap_it_knows_less_and_says_so(tmp_path):
    hardware = Hardware(CHIP, np.zeros(2))
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        end = run_batches(controller, hardware, START, 60)
        before, setting = controller.uncertainties(), controller.next_setting()
        late = end + timedelta(hours=3)
        controller.submit(
            setting.id, counts=hardware.run(setting), rounds=setting.rounds, time=late.timestamp()
        )
        assert all(controller.uncertainties()[name] > 2 * width for name, width in before.items())
        hardware.zeta = lambda _: [0.5, 0.11]
        run_batches(controller, hardware, late + timedelta(seconds=1), 5)
    run = load_run(tmp_path)
    assert run.times[:2] == (START, START + timedelta(seconds=1))
    (gap,) = (entry for entry in run.journal if entry.kind == "gap")
    assert (gap.time, gap.message) == (late, "no window ran for 3:01:51")
    stuck = next(entry for entry in run.journal if entry.message.startswith("stuck"))
    assert late < stuck.time < late + timedelta(minutes=10)
    stored = read_run(tmp_path)
    ((_, gap_ends),) = run_body(stored, PageClock(stored), ChipMap(stored.topology))["gaps"]
    assert datetime.fromisoformat(gap_ends).astimezone() == late


def submit_at(controller, seconds, batch=10, **result):
    """A window for each of these times after START. None is a window without a time."""
    for first in range(0, len(seconds), batch):
        for setting, after in zip(controller.next_settings(batch), seconds[first : first + batch]):
            time = None if after is None else START.timestamp() + after
            controller.submit(
                setting.id, counts=[5000, 5000], time=time, **{"rounds": setting.rounds} | result
            )


def batches_at(*starts):
    return [start + place for start in starts for place in range(10)]


def gaps_in(folder):
    """When each ended, in seconds after START."""
    return [(entry.time - START).total_seconds() for entry in load_run(folder).journal if entry.kind == "gap"]


STEADY = batches_at(*range(0, 960, 120))
LATER = batches_at(5000, 5120)


@pytest.mark.parametrize(
    ("seconds", "gaps"),
    [
        (STEADY + LATER, [5000]),
        ([second - second % 120 for second in STEADY] + LATER, [5000]),
        (batches_at(-3000) + STEADY + LATER, [5000]),
        (batches_at(0, 120, 30_000), [30_000]),
        (STEADY + batches_at(1200, 2400, 6000, 18_000), [2400, 6000, 18_000]),
        (list(range(100)) + batches_at(*range(200, 1400, 120)), [200, 320, 440]),
        (STEADY + [None] * 200 + batches_at(3360), []),
        ([*STEADY[:75], 33_000, *STEADY[76:], *LATER], [5000, 33_000]),
    ],
    ids=[
        "plain",
        "one stamp a batch",
        "early",
        "third batch",
        "growing",
        "new pace",
        "no stamps",
        "wrong stamp",
    ],
)
def test_a_gap_is_a_wait_far_longer_than_is_usual_of_late(tmp_path, seconds, gaps):
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        submit_at(controller, seconds)
    assert gaps_in(tmp_path) == gaps


def test_results_that_come_late_leave_no_gap(tmp_path):
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        submit_at(controller, STEADY)
        late = [setting for _ in range(8) for setting in controller.next_settings(10)]
        submit_at(controller, batches_at(1920))
        for setting, after in zip(late, batches_at(*range(960, 1920, 120)), strict=True):
            controller.submit(
                setting.id, counts=[5000, 5000], rounds=setting.rounds, time=START.timestamp() + after
            )
        submit_at(controller, batches_at(2040))
    assert gaps_in(tmp_path) == []


def test_post_selected_windows_and_pieces_keep_their_time(tmp_path):
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        submit_at(controller, STEADY + LATER, rounds=45_000)
        setting = controller.next_setting()
        for part, time in enumerate([START.timestamp() + 5200, None]):
            controller.submit(setting.id, counts=[2500, 2500], rounds=24_000, part=part, parts=2, time=time)
    assert gaps_in(tmp_path) == [5000]
    assert [(time - START).total_seconds() for time in load_run(tmp_path).times] == [*STEADY, *LATER, 5200]


def test_a_run_that_is_rebuilt_from_its_record_still_sees_the_gap(tmp_path):
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        submit_at(controller, STEADY)
    with contextlib.closing(sqlite3.connect(tmp_path / "run.sqlite")) as database, database:
        database.execute("DELETE FROM cache")
    with open_blocking_controller(CHIP, folder=tmp_path, resume=True) as controller:
        before = controller.uncertainties()
        submit_at(controller, LATER[:1], batch=1)
        submit_at(controller, LATER[1:5], batch=1)
        assert all(controller.uncertainties()[name] > 1.2 * width for name, width in before.items())
    assert gaps_in(tmp_path) == [5000]


@pytest.mark.parametrize("stamp", [None, 33_000, -33_000])
def test_one_wrong_or_missing_stamp_moves_no_other_window_on_the_page(tmp_path, stamp):
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        submit_at(controller, [*STEADY[:25], stamp, *STEADY[26:]])
    rows = PageClock(read_run(tmp_path)).rows()
    assert [(datetime.fromisoformat(row).astimezone() - START).total_seconds() for row in rows] == STEADY


@pytest.mark.parametrize("time", [datetime(2026, 3, 2), 1234.5, 1.8e12, float("nan"), "now", True, pd.NaT])
def test_a_time_that_is_none_is_refused_and_changes_nothing(time):
    with open_blocking_controller(CHIP) as controller:
        setting = controller.next_setting()
        with pytest.raises(SubmitError, match="time"):
            controller.submit(setting.id, counts=[1, 1], rounds=setting.rounds, time=time)
        assert controller.statistics().windows == 0


def test_the_time_goes_through_a_socket(tmp_path):
    with server_process("chain9", "--out", "r", cwd=tmp_path) as (_, address), connect(address) as client:
        setting = client.next_setting()
        client.submit(setting.id, counts=[5000] * 4, rounds=setting.rounds, time=START)
        client.pause()  # which saves
        assert load_run(tmp_path / "r").times == (START,)
