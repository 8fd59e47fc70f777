import json
import os
import subprocess
import sys

import jsonschema
import pytest

from adept_actors import load_topology
from tests.support import ENVIRONMENT, EXPLICIT

FAMILY = 'format = 2\n[code]\nfamily = "repetition"\ndistance = 3\n'
CIRCUIT = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n"


def test_no_command_writes_over_an_input(adept, tmp_path):
    files = {"c.toml": 'format = 2\ncode = { circuit = "c.stim" }', "c.stim": CIRCUIT, "zeta.csv": "0\n1\n"}
    files["compare.json"] = "time_s,q0.gates\n0,0\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.png").symlink_to("c.stim")
    for arguments in (
        "patterns c.toml --out c.toml",
        "patterns c.toml --out link.png",
        "discover c.toml --out c.toml",
        "init c.stim --out c.stim",
        "replay c.stim zeta.csv --format 01 --out .",
        "compare c.toml --drift-csv compare.json --out .",
    ):
        assert "left as it is" in adept(*arguments.split()).refusal
    assert {name: (tmp_path / name).read_text() for name in files} == files


def test_discover_keeps_the_path_of_a_trace(adept, tmp_path):
    (tmp_path / "d.csv").write_text("time_s,q1.frequency\n0,0\n")
    (tmp_path / "c.toml").write_text(EXPLICIT + '[[simulation.drift]]\nkind = "trace"\nfile = "d.csv"\n')
    assert adept("discover", "c.toml", "--out", "elsewhere/found.toml").status == 0
    assert adept("run", "elsewhere/found.toml", "--windows", 2, "--json").json["drift"] == ["trace"]


@pytest.mark.parametrize("noise", [0.5, 0.7])
def test_a_code_that_cannot_work_is_refused(adept, tmp_path, noise):
    (tmp_path / "c.toml").write_text(f"{FAMILY}noise = {noise}")
    assert "noise" in adept("check", "c.toml").refusal


def test_a_real_validator_holds_every_bound_of_the_schema(adept):
    text = adept("schema").out
    assert not any(f'"{key}"' in text for key in ("lt", "le", "gt", "ge"))
    jsonschema.Draft202012Validator.check_schema(schema := json.loads(text))
    base, validator = (
        {"format": 2, "code": {"family": "surface", "distance": 3}},
        jsonschema.Draft202012Validator(schema),
    )
    floors = [validator.is_valid({**base, "simulation": {"floor": floor}}) for floor in (0, 0.1, 0.5)]
    assert floors == [False, True, False]


@pytest.mark.parametrize("odd", ["\u2028", "\u2029", "\x85", "\x0c", "\x1c"])
def test_what_python_takes_for_a_line_end_may_stand_in_a_tag(tmp_path, odd):
    (tmp_path / "c.stim").write_text(CIRCUIT.replace("M 0", f"M[a{odd}b] 0"), encoding="utf-8")
    assert len(load_topology(tmp_path / "c.stim").checks) == 1


@pytest.mark.long(except_for=["targets"])
@pytest.mark.parametrize(
    "text",
    [
        "H 0\nS 0\n" * 5_100_000,
        "H" + " 0" * 11_000_000 + "\n",
        "REPEAT 9 {\n" + "CX 0 1\nCX 1 0\n" * 1_800_000 + "}\n",
    ],
    ids=["lines", "targets", "loop"],
)
def test_a_circuit_past_the_limit_is_refused_in_a_gigabyte(tmp_path, text):
    (tmp_path / "c.stim").write_text(text + CIRCUIT)
    code = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)); import adept_actors.__main__"
    environment = {**ENVIRONMENT, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code, "check", tmp_path / "c.stim"], env=environment, capture_output=True
    )
    assert (done.returncode, b"limit of 20,000,000" in done.stderr) == (2, True)


@pytest.mark.parametrize("cluster", [None, "local"])
def test_a_script_without_a_main_guard_is_told_so(tmp_path, cluster):
    call = (
        f"simulate('surface', distance=9, window_rounds=500_000, windows=1, workers=2, cluster={cluster!r})"
    )
    (tmp_path / "own.py").write_text(f"from adept_actors import simulate\n{call}\n")
    done = subprocess.run(
        [sys.executable, "own.py"], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert "main guard" in done.stderr.splitlines()[-1]
    assert done.stderr.count("Traceback") == 1


def test_a_windows_code_page_loses_no_name(adept, tmp_path):
    (tmp_path / "c.toml").write_text(EXPLICIT.replace("q1", "量子"), encoding="utf-8")
    assert adept("run", "c.toml", "--windows", 2, "--out", "r").status == 0
    command = [sys.executable, "-m", "adept_actors", "export", "r", "--table", "estimates"]
    done = subprocess.run(command, env={**ENVIRONMENT, "PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert "量子.frequency" in done.stdout.decode()


def test_without_unix_sockets_the_message_says_what_to_use(adept, monkeypatch):
    monkeypatch.delattr("socket.AF_UNIX")
    assert "127.0.0.1:PORT" in adept("wiring", "--connect", f"unix:{os.getcwd()}/s").refusal
