"""Figure 4, from the start of the process to the saved picture."""

import tempfile

from tests.benchmarks.measuring import best_seconds, python, report

CODE = """
import sys
from adept_actors.cli._main import adept
from tests.benchmarks.measuring import memory_mb
adept(["reproduce", "4", "--json", "--out", sys.argv[1]], standalone_mode=False)
print(memory_mb("VmHWM"))
"""


def main():
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        seconds = best_seconds(lambda: peaks.append(float(python(CODE, folder).split()[-1])))
    report("Figure 4: the chip's 42 s over our time", 48e6 * 878e-9 / seconds, at_least=10)
    report("Figure 4: peak memory, MB", max(peaks), at_most=300)
