"""The page, as a report and as a replay, in real browsers."""

import json
import re

import numpy as np
import pytest
import stim
from playwright.sync_api import expect

from adept_actors import Alarm, load_topology, open_blocking_controller, simulate
from adept_actors._alarms import ADVICE
from adept_actors.api import core_of
from adept_actors.report import run_page
from adept_actors.report._live_page import LivePage
from adept_actors.store import read_run
from tests import miswired
from tests.control.test_harm import Creep
from tests.report.browser import needs_chromium, tab
from tests.report.firefox import FIREFOX, firefox
from tests.support import Hardware, close_loop_blocking, explicit

pytestmark = needs_chromium
NAME = '</script><img src=x onerror="alert(1)">$&'
ENTRY = {"name": NAME, "unit": "<i>", "initial": 0.0, "scale": 1.0, "range": 9.0, "checks": ["<s>"]}
ODD = load_topology({"format": 2, "name": "<u>chip", "code": {"checks": ["<s>"]}, "parameter": [ENTRY]})
SURFACE = {
    "format": 2,
    "code": {"family": "surface", "distance": 3},
    "parameter": [
        {"each": "qubit", "name": "frequency", "unit": "Hz", "initial": 5.1e9, "scale": 2e5, "range": 4e6},
        {"each": "pair", "name": "skew", "unit": "s", "initial": 0.0, "scale": 5e-11, "range": 1e-9},
    ],
}


# Stands in for `adept watch`: a live page's request for news waits until the test calls `answer`.
HOLD_NEWS = """
const realFetch = fetch.bind(window);
window.fetch = (url) => url.startsWith("news?")
  ? new Promise((resolve) => { window.answer = (news) => resolve(Response.json(news)); })
  : realFetch(url);
"""


@pytest.fixture(scope="module")
def browser():
    with tab() as (page, errors):
        page.add_init_script(HOLD_NEWS)
        yield page, errors


@pytest.fixture
def show(browser):
    """Opens a page, or a run folder's report, on a phone, and waits for its charts."""
    page, errors = browser

    def open_page(path, width=360):
        if path.is_dir():
            (path / "report.html").write_text(run_page(read_run(path)), encoding="utf-8")
            path /= "report.html"
        page.set_viewport_size({"width": width, "height": 640})
        page.goto(path.as_uri())
        page.wait_for_selector("#charts .main-svg", timeout=60_000)
        return page

    errors.clear()
    yield open_page
    assert errors == []


def simulated(folder, **simulation):
    chip = load_topology({**SURFACE, "simulation": {"start_excess": 0.3, **simulation}})
    simulate(chip, sampler="statistical", drift="none", batch=20, windows=400, reference_every=10, out=folder)
    return folder


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("healthy") / "run")


def first_screen(page, *selectors):
    """The text of these, all of which can be read without scrolling."""
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for selector in selectors:
        expect(page.locator(selector).first).to_be_in_viewport(ratio=1)
    return " ".join(page.locator(selector).first.text_content() for selector in selectors)


def test_a_healthy_chip_looks_healthy_and_the_terminal_has_the_same_words(show, healthy, adept):
    page, verdict = show(healthy), adept("status", healthy, "--json").json["verdict"]
    assert first_screen(page, "#state", "#verdict") == f"finished {verdict}"
    assert "tuning clearly helps" in verdict
    assert f"finished\n{verdict}" in adept("status", healthy).out
    assert str(healthy) in first_screen(page, "#head .note")
    assert page.title().startswith("finished")
    assert (page.locator("#map .well").count(), page.locator("#map .suspect, #conditions li").count()) == (
        8,
        0,
    )


def test_a_dead_qubit_is_on_the_first_screen_in_the_title_and_on_the_map(show, tmp_path):
    page = show(simulated(tmp_path / "r", event=[{"kind": "dead", "qubits": [10], "at_s": 9.0}]))
    words = first_screen(page, "#state.fault", "#conditions li")
    assert all(part in words for part in ("stuck", "Suspects: q10", ADVICE["stuck"]))
    assert page.title().startswith("⛔ stuck")
    assert page.locator("#map .suspect text").first.text_content() == "q10"


def paused(folder):
    with open_blocking_controller(miswired.CHAIN, folder=folder) as controller:
        controller.pause()
        close_loop_blocking(controller, Hardware(miswired.CHAIN, miswired.OPTIMUM), 5)


def harmed(folder):
    chip = explicit([[0]])
    with open_blocking_controller(chip, optimizer=Creep, folder=folder) as controller:
        hardware = Hardware(chip, [0])
        while "harm" not in controller.statistics().alarms:
            assert close_loop_blocking(controller, hardware, 5).max() < 8


def late(folder):
    miswired.run(miswired.Fault(delay=1), 150, 0, folder=folder)


@pytest.mark.parametrize(
    ("make", "state", "verdict"),
    [
        (paused, "paused", "No verdict"),
        (harmed, "harm", "harms"),
        (late, "out of step", "nobody"),
    ],
)
def test_the_first_screen_names_each_state(show, tmp_path, adept, make, state, verdict):
    make(tmp_path / "r")
    page = show(tmp_path / "r")
    headline = first_screen(page, "#state")
    assert all(part in headline for part in (state, "stopped", "resume=True"))
    assert verdict in first_screen(page, "#verdict")
    assert page.title().startswith(("⚠", "⛔"))
    assert headline in adept("status", "r").out


def test_a_fault_is_still_shown_after_a_thousand_notices_and_all_can_be_listed(show, tmp_path):
    with open_blocking_controller(miswired.CHAIN, folder=tmp_path / "r") as controller:
        close_loop_blocking(controller, Hardware(miswired.CHAIN, miswired.OPTIMUM), 5)
        for number, kind in enumerate(["crash", *["burst"] * 1100]):
            core_of(controller).scheduler.announce(Alarm(kind, 4, f"{kind} number {number}", (), ()))
    page = show(tmp_path / "r")
    expect(page.locator("#events .fault")).to_contain_text("crash number 0")
    assert page.locator("#events li").count() < 20
    page.check("#all-events")
    assert page.locator("#events li").count() >= 1000
    expect(page.locator("#listed")).to_contain_text("no longer kept")


def found(page):
    return page.locator("#items summary b").all_text_contents()


def test_the_map_leads_to_parameters_by_mouse_and_by_keyboard(show, healthy):
    page = show(healthy, 1280)
    page.locator("#map g", has=page.locator("text", has_text=re.compile("^q10$"))).click()
    assert found(page)[0] == "q10.frequency"
    assert sorted(found(page)[1:]) == ["q10-q11.skew", "q10-q16.skew", "q10-q18.skew", "q9-q10.skew"]
    first = page.locator("#items details").first
    for words in ("likeliest error", "gain", "signature: m", "uncertainty"):
        expect(first).to_contain_text(words)
    expect(first.locator(".ytick").last).to_contain_text("kHz")
    page.locator("#map").press("ArrowRight")
    assert found(page)[0] in ("q10-q11.skew", "q10-q18.skew")


def test_a_search_puts_exact_names_first_takes_globs_and_can_show_all(show, healthy):
    page = show(healthy)
    page.fill("#search", "Q1")
    assert found(page)[0] == "q1.frequency"
    page.fill("#search", "*.skew")
    assert len(found(page)) == 8
    expect(page.locator("#items .ytick").last).to_contain_text("ps")
    page.check("#all-items")
    assert len(found(page)) == 24


def test_charts_zoom_together_show_values_and_print(show, healthy):
    page = show(healthy, 1280)
    (area := page.locator("#charts .nsewdrag").first).scroll_into_view_if_needed()
    box = area.bounding_box()
    x, y = box["x"] + box["width"] / 4, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    expect(page.locator("#charts .hoverlayer").first).to_contain_text("0.0")
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=3)
    page.mouse.up()
    page.wait_for_function("""() => [...document.querySelectorAll("#charts .chart")]
        .every(box => box.layout.xaxis.range[1] - box.layout.xaxis.range[0] < 8)""")
    assert page.pdf().startswith(b"%PDF")


def test_on_a_phone_choosing_a_qubit_scrolls_to_its_parameters_and_print_has_no_controls(show, healthy):
    page, controls = show(healthy), ".modebar:visible, #search:visible, label:visible"
    page.set_viewport_size({"width": 360, "height": 480})
    page.locator("#map").evaluate("(map) => map.scrollIntoView({ block: 'end' })")
    expect(page.locator("#found")).not_to_be_in_viewport()
    page.locator("#map g", has=page.locator("text", has_text=re.compile("^q10$"))).click()
    assert "q10.frequency" in first_screen(page, "#found", "#items summary")

    assert page.locator(".modebar:visible").count()
    page.emulate_media(media="print")
    printed = page.locator(controls).count(), page.locator("#charts .main-svg").first.is_visible()
    page.emulate_media(media="null")
    assert printed == (0, True)


@pytest.fixture
def live(show, healthy, tmp_path):
    """A live page, and the news that it is about to get. A test may change those before it calls `deliver`."""
    server = LivePage(healthy)
    (file := tmp_path / "live.html").write_text(server.whole(), encoding="utf-8")
    return show(file, 1280), server.news("")


def deliver(page, news):
    news["head"]["name"] = "refreshed"
    page.wait_for_function("() => window.answer")
    page.evaluate("(text) => answer(JSON.parse(text))", json.dumps(news))
    expect(page.locator("h1")).to_have_text("refreshed")


def test_a_zoomed_chart_shows_the_same_time_when_its_axis_changes_from_seconds_to_minutes(live):
    page, news = live
    chart, body = page.locator("#charts .chart").first, news["body"]
    chart.evaluate("(box) => Plotly.relayout(box, { 'xaxis.range': [6, 12] }).then(() => {})")
    assert body["timeUnit"] == 1
    body |= {key: [time / 60 for time in body[key]] for key in ("times", "coarseTimes")}
    body |= {"timeUnit": 60, "timeLabel": "device time (min)"}
    deliver(page, news)
    expect(chart).to_contain_text("device time (min)")
    ranges = page.locator(".js-plotly-plot").evaluate_all("(all) => all.map((box) => box.layout.xaxis.range)")
    assert len(ranges) > 1 and np.allclose(ranges, [0.1, 0.2])


def test_an_open_chart_stays_open_when_its_parameter_is_no_longer_among_those_that_moved_most(live):
    page, news = live
    page.mouse.move(0, 0)  # nothing is reordered under the pointer
    opened, order = page.locator("#items details[open]"), news["body"]["first"]
    name = opened.locator("summary b").text_content()
    order.reverse()
    deliver(page, news)
    assert found(page) == [*order[:8], name]
    assert opened.locator("summary b").text_content() == name
    expect(opened.locator(".main-svg").first).to_be_visible()


def odd_run(folder):
    with open_blocking_controller(ODD, folder=folder) as controller:
        close_loop_blocking(controller, Hardware(ODD, [1]), 20)
        core_of(controller).scheduler.announce(Alarm("crash", 4, f"<b>{NAME}", (), (NAME,)))
    return folder


def test_names_stay_text(show, tmp_path):
    page = show(odd_run(tmp_path / "r"))
    page.fill("#search", "<img")
    assert (found(page), page.locator("h1").text_content()) == ([NAME], "<u>chip")
    expect(page.locator("#items .ytick").first).to_contain_text("<i>")
    assert page.locator("i, s, u, img").count() == 0


@pytest.mark.skipif(not FIREFOX, reason="Firefox is not installed")
def test_it_works_in_firefox_too(tmp_path):
    (file := tmp_path / "report.html").write_text(
        run_page(read_run(odd_run(tmp_path / "r"))), encoding="utf-8"
    )
    with firefox(tmp_path / "profile") as send:
        send("Navigate", url=file.as_uri())
        send("SetTimeouts", implicit=60_000)
        send("FindElement", using="css selector", value="#items .ytick")
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
        assert send("ExecuteScript", script=script, args=["h1, #items summary b"]) == ["<u>chip", NAME]
        assert send("ExecuteScript", script=script, args=["i, s, u, img"]) == []


def test_a_replay_shows_its_warnings_and_names_its_rows_and_overwrites_nothing(show, adept, tmp_path):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=4, before_round_data_depolarization=0.1
    )
    circuit.to_file(tmp_path / "c.stim")
    shots = circuit.compile_detector_sampler(seed=0).sample(3000)
    (tmp_path / "e.hits").write_text(
        "\n".join([*(",".join(map(str, np.flatnonzero(s))) for s in shots), "1"])
    )
    warning = adept("replay", "c.stim", "e.hits", "--out", "d", "--json").json["warnings"][0]
    page = show(tmp_path / "d" / "replay.html")
    assert warning in first_screen(page, "#conditions li")
    assert page.locator("#charts .chart").last.locator(".ytick text").all_text_contents()[0].startswith("m1")
    assert "replay.html" in adept("replay", "c.stim", "e.hits", "--out", "d").refusal


def test_frozen_is_what_the_run_started_from(healthy):
    chip = load_topology({**SURFACE, "simulation": {"start_excess": 0.3}})
    second = simulate(chip, sampler="statistical", drift="none", windows=20, start_from=healthy)
    first = read_run(healthy).summary()
    assert second.summary()["zeta_frozen"] < first["zeta_tuned"] < first["zeta_frozen"]
    assert first["excess_tuned"] < first["excess"]  # the reference windows are left out of the first
