import base64
from datetime import timedelta

import numpy as np
import pytest

from adept_actors import load_topology, open_blocking_controller, simulate
from adept_actors._units import percent
from adept_actors.report import run_page
from adept_actors.report._page_clock import PageClock
from adept_actors.report._page_map import ChipMap
from adept_actors.report._run_page import run_body, run_head
from adept_actors.store import read_run
from tests.api.test_result_times import CHIP, START, run_batches
from tests.report.browser import needs_chromium, tab
from tests.support import Hardware, close_loop_blocking


def body_of(folder):
    stored = read_run(folder)
    return run_body(stored, PageClock(stored), ChipMap(stored.topology))


def head_of(folder):
    stored = read_run(folder)
    return run_head(stored, PageClock(stored))


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """A night with a gap, after which one check shifts while tuning is paused. At last it is rolled back."""
    folder, hardware = tmp_path_factory.mktemp("interrupted"), Hardware(CHIP, [1.0, -1.0])
    with open_blocking_controller(CHIP, folder=folder) as controller:
        end = run_batches(controller, hardware, START, 30)
        controller.pause()
        hardware.optimum += [3, 0]
        run_batches(controller, hardware, end + timedelta(hours=1), 10)
        controller.roll_back()
    return folder


def test_a_condition_says_since_when_and_its_advice_knows_of_a_pause(interrupted):
    (shift,) = head_of(interrupted)["conditions"]
    assert f"{(START + timedelta(hours=2)).astimezone():%Y-%m-%d %H:%M}" in shift["since"]
    assert "paused" in shift["advice"]


@needs_chromium
def test_the_charts_show_a_gap_a_late_roll_back_and_only_their_own_alarms_and_zoom_in_time_alone(interrupted):
    (file := interrupted / "report.html").write_text(run_page(read_run(interrupted)), encoding="utf-8")
    chart = "document.querySelector('#items details[open] .chart')"
    with tab() as (page, errors):
        page.goto(file.as_uri())
        page.wait_for_selector("#charts .main-svg", timeout=60_000)
        assert "nothing ran" in page.locator("#charts .chart").first.text_content()
        marks = []
        for name in CHIP.checks:
            page.fill("#search", name)
            page.wait_for_selector("#items details[open] .main-svg")
            marks.append(sum(text.startswith("shift") for text in page.evaluate(f"{chart}.data.at(-1).text")))
        assert marks == [1, 0]
        page.fill("#search", CHIP.parameters[0].name)
        page.wait_for_selector("#items details[open] .main-svg")
        assert page.evaluate(f"{chart}.data.find((line) => line.name === 'now').y") == [0]
        ranges = f"[{chart}.layout.xaxis.range, {chart}.layout.yaxis.range]"
        before = page.evaluate(ranges)
        page.locator("#items details[open] [data-title='Zoom in']").click()
        after = page.evaluate(ranges)
        assert (after[0] != before[0], after[1]) == (True, before[1])
        assert page.locator("#items details[open] [data-title='Zoom']").count() == 1
        assert errors == []


def test_a_parameter_that_swung_far_and_came_back_has_moved_most(tmp_path):
    hardware = Hardware(CHIP, [2.5, 1.0])
    with open_blocking_controller(CHIP, folder=tmp_path) as controller:
        close_loop_blocking(controller, hardware, 200)
        hardware.optimum[0] = 0
        close_loop_blocking(controller, hardware, 300)
        assert np.argmax(np.abs(list(controller.estimates().values()))) == 1
    assert body_of(tmp_path)["first"][0] == CHIP.parameters[0].name


def test_harm_looks_like_a_fault_and_a_simulations_alarms_are_listed_by_the_clock_of_its_charts(tmp_path):
    simulate(
        optimizer="spsa", probe_budget=0.5, drift="none", sampler="statistical", windows=200, out=tmp_path
    )
    head, body = head_of(tmp_path), body_of(tmp_path)
    assert (head["level"], head["verdictLevel"]) == ("fault", "fault")
    assert body["events"] and all(e["when"].startswith(f"{e['time']:.2f} s") for e in body["events"])


def test_the_reference_is_drawn_where_it_ran_and_the_gain_is_listed_by_the_clock_of_the_charts(
    tmp_path, adept
):
    jump = {"kind": "floor", "at_s": 150.0, "rise": 2.0}
    hidden = {"clock": "wall", "drift": [{"kind": "none"}], "event": [jump]}
    chip = {"format": 4, "code": {"family": "repetition", "distance": 3}, "simulation": hidden}
    run = simulate(chip, sampler="statistical", windows=200, reference_every=10, out=tmp_path / "r")
    (visits,) = (
        each for each in body_of(tmp_path / "r")["charts"][0]["lines"] if "reference" in each["name"]
    )
    zeta = np.frombuffer(base64.b64decode(visits["y"]["bdata"]), "<f4")
    floor, is_visit = run.floor.mean(axis=1), np.isfinite(zeta)
    assert visits["mode"] == "markers" and 0.05 < is_visit.mean() < 0.3
    assert floor[is_visit].max() > 2 * floor[is_visit].min()
    assert zeta[is_visit] == pytest.approx(floor[is_visit], rel=0.2)

    summary = run.summary()
    assert summary["gain"]["over_time"][-1]["to_s"] == pytest.approx(summary["wall_seconds"])
    assert "by wall-clock time:" in adept("status", "r").out


def test_a_pair_has_the_same_name_on_the_map_as_in_its_parameters():
    chip = load_topology("lab")
    chip_map = ChipMap(chip)
    for parameter in chip.parameters:
        assert chip_map.places_of(parameter.qubits, ())[0] == parameter.name.partition(".")[0]


def test_percentages_have_no_exponents():
    assert list(map(percent, (8.7e-7, 8.7e-5, 0.0312, 0, 43))) == [
        "under 0.001%",
        "0.0087%",
        "3.1%",
        "0%",
        "4,300%",
    ]
