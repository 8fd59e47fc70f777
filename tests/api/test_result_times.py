"""Results that carry their time."""

from datetime import UTC, datetime, timedelta

import numpy as np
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


@pytest.mark.parametrize("time", [datetime(2026, 3, 2), 1234.5, 1.8e12, float("nan"), "now", True])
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
