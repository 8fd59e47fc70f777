"""Runs the program that is being scored, which may be the last release."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import adept_actors

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(adept_actors.__file__).parents[1])}
PROGRAM = [sys.executable, "-m", "adept_actors"]


def adept(*arguments, cwd):
    command = [*PROGRAM, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)


def printed(command):
    """With --json."""
    with tempfile.TemporaryDirectory() as folder:
        done = adept(*command.split(), "--json", cwd=folder)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def long_tests(seed):
    """Those that the usual tests leave out. They have their own seeds."""
    command = [sys.executable, "-m", "pytest", "--long", "-q"]
    printed = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    counts = {word: int(count) for count, word in re.findall(r"(\d+) (\w+)", printed.splitlines()[-1])}
    failed = sum(counts.get(word, 0) for word in ("failed", "error", "errors"))
    if failed:
        print(printed)
    return {"failed": failed, "passed": counts.get("passed", 0)}
