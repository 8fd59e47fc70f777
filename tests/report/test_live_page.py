import http.client
import shutil
import signal
import time
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import expect

from adept_actors import open_blocking_controller
from adept_actors.report import _live_page
from tests.miswired import CHAIN
from tests.report.browser import needs_chromium, tab, watching
from tests.report.test_page import ODD
from tests.support import Hardware, adept_process, close_loop_blocking


@needs_chromium
def test_a_run_is_followed_in_place(tmp_path):
    flags = "--distance 3 --sampler statistical --batch 20 --reference-every 10 --forever --pace 1 --out r"
    with adept_process("run", "surface", *flags.split(), cwd=tmp_path) as writer:
        while writer.poll() is None and not (tmp_path / "r" / "run.sqlite").exists():
            time.sleep(0.1)
        with watching(tmp_path / "r") as (watcher, url), tab() as (page, errors):
            page.goto(url)
            expect(state := page.locator("#state")).to_contain_text("tuning")
            page.fill("#search", "q10.gates")
            page.wait_for_selector("#items .main-svg", timeout=60_000)
            page.locator("#items summary").first.focus()
            page.evaluate("getSelection().selectAllChildren(document.querySelector('h1')); scrollTo(0, 200)")
            # The browser scrolls by itself when the verdict above gains or loses a line.
            place = "(scrollY > 0) + Math.round(document.activeElement.getBoundingClientRect().top)"
            kept = f"document.activeElement.parentNode.entry.key + getSelection() + {place}"
            before = page.evaluate(kept)
            for _ in range(2):
                expect(time_shown := page.locator("#figures div", has_text="Device time")).to_be_attached()
                expect(time_shown).not_to_have_text(time_shown.text_content())
            assert page.evaluate(kept) == before and before.startswith("q10.gatessurfacetrue")
            writer.kill()
            expect(state).to_contain_text("stopped. Carry on with: adept resume")
            assert errors == []
            psutil.Process(watcher.pid).suspend()
            expect(state).to_contain_text("does not answer", timeout=8000)
            psutil.Process(watcher.pid).resume()
            expect(state).to_contain_text("stopped")
            watcher.kill()
            expect(state).to_contain_text("does not answer")


def test_a_page_of_another_server_gets_all_of_the_new_run(tmp_path):
    for name, chip in ("a", CHAIN), ("b", ODD):
        open_blocking_controller(chip, folder=tmp_path / name).close()
    old, new = (_live_page.LivePage(tmp_path / name) for name in "ab")
    version = old.news("")["version"]
    assert old.news(version)["body"] is None
    assert new.news(version)["head"]["name"] == ODD.name
    assert new.news(version)["body"]["items"][0]["key"] == "<s>"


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
        assert [status("GET", path) for path in ("/", "/news", "/run.sqlite")] == [200, 200, 404]
        assert (status("GET", "/", Host="elsewhere.invalid"), status("POST", "/")) == (400, 405)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert {file: file.read_bytes() for file in (tmp_path / "r").iterdir()} == before


def test_it_says_when_the_run_goes_quiet_and_when_its_folder_is_gone(tmp_path, monkeypatch):
    def reaches(state):
        return any(page.news("")["head"]["state"].startswith(state) or time.sleep(0.05) for _ in range(1200))

    monkeypatch.setattr(_live_page, "QUIET_AFTER_S", 0.3)
    with open_blocking_controller(ODD, folder=tmp_path / "r") as controller:
        close_loop_blocking(controller, Hardware(ODD, [1]), 5)
        page = _live_page.LivePage(tmp_path / "r")
        assert reaches("quiet")
    assert reaches("stopped")
    monkeypatch.setattr(_live_page, "QUIET_AFTER_S", 60)
    page._last_progress -= 1000
    with open_blocking_controller(ODD, folder=tmp_path / "r", resume=True):
        assert reaches("tuning")
    shutil.rmtree(tmp_path / "r")
    assert reaches("unreadable")
