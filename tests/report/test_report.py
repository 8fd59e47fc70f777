import csv
import io
import os
import pty
import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT, EXPLICIT

NAMES = ["=1+1", "<b>x</b>", "</script><i>$y$[red]"]
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")


def rendered(page, tmp_path):
    """The page's DOM once its script has run, without the data that the script read."""
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", *quiet]
    flags += [f"--user-data-dir={tmp_path / 'browser'}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    command = ["chromium", *flags, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return re.sub(r"(?s)<script.*?</script>", "", dom)


@pytest.fixture
def odd_names(adept, tmp_path):
    head, parameter = (
        EXPLICIT.replace("two checks", "<u>chip").replace('"a"', '"@<s>"').split("[[parameter]]")
    )
    tables = [parameter.replace("q1.frequency", name) for name in NAMES]
    (tmp_path / "odd.toml").write_text("[[parameter]]".join([head, *tables]))
    assert adept("run", "odd.toml", "--windows", 60, "--out", "r").status == 0


def test_names_stay_text_in_the_export_and_the_terminal(adept, odd_names):
    assert all(name in adept("status", "r").out for name in NAMES)
    rows = list(csv.reader(io.StringIO(adept("export", "r", "--table", "estimates").out)))
    assert [row[0] for row in rows[1:]] == ["'=1+1", *NAMES[1:]]
    assert rows[1][-3] == "stim"
    assert all(heading[0].isalpha() for heading in next(csv.reader(io.StringIO(adept("export", "r").out))))


@needs_chromium
def test_names_stay_text_in_the_report(adept, odd_names, tmp_path):
    adept("report", "r")
    dom = rendered(tmp_path / "r" / "report.html", tmp_path)
    assert "<figcaption>&lt;b&gt;x&lt;/b&gt;" in dom
    assert "<figcaption>=1+1" in dom
    assert not re.search(r"<[bius]>", dom)
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', dom))
    assert "Simulated, with the stim sampler" in dom


@needs_chromium
def test_the_report_of_a_thousand_qubits_is_small_and_paged(adept, tmp_path):
    adept("run", "surface", "--distance", 23, "--windows", 40, "--window-rounds", 2000, "--out", "r")
    adept("report", "r")
    page = tmp_path / "r" / "report.html"
    assert page.stat().st_size < 4e6
    dom = rendered(page, tmp_path)
    assert (dom.count("<figure>"), dom.count("<rect ")) == (48, 23**2 - 1)
    assert "1 to 24 of 528" in dom


def test_a_terminal_gets_a_live_view_and_a_pipe_plain_lines(adept, tmp_path):
    assert "\x1b" not in adept("run", "--windows", 20).err
    leader, follower = pty.openpty()
    command = [sys.executable, "-m", "adept_actors", "run", "--windows", "3"]
    environment = {**ENVIRONMENT, "TERM": "xterm"}
    subprocess.run(
        command, cwd=tmp_path, env=environment, stderr=follower, stdout=subprocess.DEVNULL, check=True
    )
    shown = os.read(leader, 65536).decode()
    os.close(leader)
    os.close(follower)
    assert "\x1b[" in shown
    assert "floor 0.1094" in shown
