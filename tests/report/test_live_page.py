import http.client
import shutil
import signal
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from adept_actors import load_topology, open_blocking_controller
from adept_actors.report import _live_page
from tests.report.browser import tab, watching
from tests.support import Hardware, adept_process, close_loop_blocking

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
NAME = '<img src=x onerror="alert(1)">$&'
ENTRY = {"name": NAME, "unit": "<i>", "initial": 0.0, "scale": 1.0, "range": 9.0, "checks": ["<s>"]}
ODD = load_topology({"format": 2, "name": "<u>chip", "code": {"checks": ["<s>"]}, "parameter": [ENTRY]})
expect.set_options(timeout=60_000)


@needs_chromium
def test_a_running_lab_is_followed_without_a_reload(tmp_path):
    flags = "--sampler statistical --batch 40 --reference-every 10 --forever --pace 1 --out r"
    with adept_process("run", "lab", *flags.split(), cwd=tmp_path) as writer:
        while writer.poll() is None and not (tmp_path / "r" / "run.sqlite").exists():
            time.sleep(0.1)
        with watching(tmp_path / "r") as (_, url), tab() as (page, errors):
            page.goto(url)
            page.evaluate("window.unreloaded = true")
            state = page.locator("#state")
            expect(state).to_contain_text("Running")
            expect(state).not_to_have_text(state.text_content())
            expect(page.locator(".chip rect")).to_have_count(24)
            expect(page.get_by_text("ζ reference")).to_be_visible()
            name = load_topology("lab").parameters[700].name
            page.fill("#search", name.upper())
            expect(page.locator("#found h3")).to_have_text(name)
            expect(page.locator("#found img")).to_be_visible()
            expect(page.locator("#found th")).to_contain_text(["uncertainty", "bounds"])
            writer.kill()
            expect(state).to_contain_text("has stopped")
            assert (page.evaluate("window.unreloaded"), errors) == (True, [])


@needs_chromium
def test_names_stay_text_on_the_live_page(tmp_path):
    with open_blocking_controller(ODD, folder=tmp_path / "r") as controller:
        close_loop_blocking(controller, Hardware(ODD, [1]), 20)
    with watching(tmp_path / "r") as (_, url), tab() as (page, errors):
        page.goto(url)
        page.fill("#search", "<img")
        expect(page.locator("#found h3")).to_have_text(NAME)
        assert (page.locator("i, s, u, img[src=x]").count(), errors) == (0, [])


def test_the_server_only_reads_checks_the_host_and_ends_cleanly(tmp_path):
    def status(method, path, **headers):
        connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            connection.close()
            return response.status

    open_blocking_controller(ODD, folder=tmp_path / "r").close()
    before = {file: file.read_bytes() for file in (tmp_path / "r").iterdir()}
    with watching(tmp_path / "r") as (process, url):
        assert urlsplit(url).hostname == "127.0.0.1"
        assert [status("GET", path) for path in ("/", "/news", "/search?name=img", "/run.sqlite")] == [
            200
        ] * 3 + [404]
        assert (status("GET", "/", Host="elsewhere.invalid"), status("POST", "/")) == (400, 405)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert {file: file.read_bytes() for file in (tmp_path / "r").iterdir()} == before


def test_it_says_when_the_run_goes_quiet_and_when_its_folder_is_gone(tmp_path, monkeypatch):
    def reaches(state):
        return any(page.news("")["state"] == state or time.sleep(0.05) for _ in range(1200))

    monkeypatch.setattr(_live_page, "QUIET_AFTER_S", 0.3)
    with open_blocking_controller(ODD, folder=tmp_path / "r") as controller:
        close_loop_blocking(controller, Hardware(ODD, [1]), 5)
        page = _live_page.LivePage(tmp_path / "r")
        assert reaches("quiet")
    assert reaches("stopped")
    shutil.rmtree(tmp_path / "r")
    assert reaches("unreadable")
