"""Runs each page's examples in order, in an empty folder.

A block whose first line is `# name.ext`, or that has such a name after its language, is saved as that file.
`sh` and other `python` blocks run.
"""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")
RUNNABLE = [page for page in PAGES if re.search(r"```(sh|python)\n", page.read_text())]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, adept, tmp_path):
    for language, name, text in BLOCK.findall(page.read_text()):
        named = FILE_NAME.match(text)
        if name or named:
            (tmp_path / (name or named[1])).write_text(text, encoding="utf-8")
        elif language == "python":
            done = subprocess.run(
                [sys.executable, "-c", text], env=ENVIRONMENT, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                outcome = adept(*arguments)
                assert (program, outcome.status) == ("adept", 0), f"{line}\n{outcome.err}"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
