import csv
import io
import os
import pty
import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT, EXPLICIT

NAMES = ["=1+1", "<b>x</b>", "</script><i>$y$[red]"]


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
