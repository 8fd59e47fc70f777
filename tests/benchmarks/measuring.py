import contextlib
import io
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from tests.support import ENVIRONMENT, ROOT

RELEASES = {
    "0.1.0": "371183ac72260a5472e94df0275b58fbc57ae052",
    "0.2.0": "195509a2c62a36417dbcafb4a3e50770a3fc4eb7",
}


@contextlib.contextmanager
def release(version):
    """A folder with that version's source, from the repository's history."""
    archive = subprocess.run(["git", "archive", RELEASES[version]], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield folder


def best_seconds(action, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def python(code, *arguments, root=ROOT):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    environment = {**ENVIRONMENT, "PYTHONPATH": str(root)}
    return subprocess.run(
        command, cwd=root, env=environment, check=True, capture_output=True, text=True
    ).stdout


def memory_mb(field="VmRSS"):
    """Linux only. VmHWM is the peak."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text()).group(1)) / 1024


def report(what, value, *, at_most=None, at_least=None):
    bounds = {"at least": at_least, "at most": at_most}
    target = ", ".join(f"{words} {bound}" for words, bound in bounds.items() if bound is not None)
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = target and f"  ({target}: {'met' if met else 'MISSED'})"
    print(f"{what:<84}{value:>10.4g}{verdict}", flush=True)
