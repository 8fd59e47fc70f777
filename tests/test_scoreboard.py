import json
import re
import subprocess
import sys

import pytest

from tests.benchmarks import manual
from tests.benchmarks.__main__ import RELEASED
from tests.benchmarks.rows import ROWS
from tests.support import ENVIRONMENT, ROOT

SCORES = json.loads(RELEASED.read_text(encoding="utf-8"))["scores"]
PAGE = manual.PAGE.read_text(encoding="utf-8")


def test_the_last_release_has_a_score_for_every_row_that_it_can_run():
    assert list(SCORES) == [name for name, row in ROWS.items() if not row.is_new]
    assert [name for name in SCORES if not dict(ROWS[name].at_most).keys() <= SCORES[name].keys()] == []


def test_the_manual_gives_every_row_once():
    assert sorted(re.findall(r"(?m)^\| `(\S+/\S+)` \|", PAGE)) == sorted(ROWS)


def test_a_table_is_replaced_only_if_all_its_rows_were_measured():
    page = "<!-- rows: forecast/* -->\n\n| old |\n\ntext\n"
    scores = {"forecast/color": {"factor between them": 2.5}}
    assert manual.with_scores(page, scores) == page
    written = manual.with_scores(page, scores | {"forecast/surface": {"factor between them": 1.5}})
    assert written.endswith("| `forecast/color` | 2.5 |\n| `forecast/surface` | 1.5 |\n\ntext\n")
    assert "old" not in written
    assert manual.missed("forecast/color", scores["forecast/color"]) == {"factor between them": 2}


def test_the_runner_measures_a_row_and_compares_it_with_the_last_release():
    command = [sys.executable, "-m", "tests.benchmarks", "hard/long-b*", "--seeds", "1"]
    done = subprocess.run(command, cwd=ROOT, env=ENVIRONMENT, capture_output=True, text=True, timeout=120)
    ratio, excess = re.search(
        r"hard/long-batches +(\S+) .* excess (\S+),", done.stdout + done.stderr
    ).groups()
    assert float(ratio) == pytest.approx(float(excess) / SCORES["hard/long-batches"]["excess"], abs=0.02)
