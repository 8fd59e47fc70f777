import re
import subprocess
import sys
import time
from pathlib import Path

from tests.support import ENVIRONMENT


def best_seconds(action, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, env=ENVIRONMENT, check=True, capture_output=True, text=True).stdout


def memory_mb(field="VmRSS"):
    """Linux only. VmHWM is the peak."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text()).group(1)) / 1024


def report(what, value, *, at_most=None, at_least=None):
    bounds = {"at least": at_least, "at most": at_most}
    target = ", ".join(f"{words} {bound}" for words, bound in bounds.items() if bound is not None)
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = target and f"  ({target}: {'met' if met else 'MISSED'})"
    print(f"{what:<84}{value:>10.4g}{verdict}", flush=True)
