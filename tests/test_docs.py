"""Runs each page's examples in order, in a folder of its own, and compares what they print with what it shows.

- A block whose first line is `# name.ext`, or that has such a name after its language, is saved as that file.
  A tutorial starts with no files. Any other page starts with those of the tutorials.
- `sh` and other `python` blocks run. The Python blocks of a page share their variables, as in a notebook.
- A `text output` block shows what the block before it printed. Numbers and spacing may differ.

`ADEPT_REFRESH_DOCS=1 pytest tests/test_docs.py` writes the real outputs into the pages.
"""

import ast
import inspect
import itertools
import os
import re
import shlex
import sys

import pytest

import adept_actors
from tests.support import ROOT

DOCS = ROOT / "docs"
TEXTS = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]}
RUNNABLE = [page for page, text in TEXTS.items() if re.search(r"```(sh|python)\n", text)]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")
NUMBER = re.compile(r"[-+]?\d+(,\d{3})*(\.\d*)?(e[-+]?\d+)?")


def save_if_file(block, folder):
    _, label, text = block.groups()
    named = FILE_NAME.match(text)
    name = named[1] if named else label
    if "." in name:
        (folder / name).write_text(text, encoding="utf-8")
    return "." in name


def run_commands(text, adept):
    printed = ""
    for line in text.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        outcome = adept(*arguments)
        assert (program, outcome.status) == ("adept", 0), f"{line}\n{outcome.err}"
        printed += outcome.out
    return printed


def masked(output):
    return [re.sub("─+", "─", NUMBER.sub("#", line)).split() for line in output.strip().splitlines()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Its modules can be imported, and are forgotten afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for module in tmp_path.glob("*.py"):
        sys.modules.pop(module.stem, None)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, adept, folder, capsys):
    if page.parent.name != "tutorials":
        for tutorial in (DOCS / "tutorials").glob("*.md"):
            for block in BLOCK.finditer(TEXTS[tutorial]):
                save_if_file(block, folder)

    variables, printed, outputs = {"__name__": "__main__"}, "", []
    for block in BLOCK.finditer(TEXTS[page]):
        language, label, text = block.groups()
        if save_if_file(block, folder):
            continue
        if label == "output":
            assert printed, "an output is shown, but nothing was printed"
            outputs.append((block, "".join(f"{line.rstrip()}\n" for line in printed.splitlines())))
        elif language == "python":
            exec(compile(text, page.name, "exec"), variables)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_commands(text, adept)

    if os.environ.get("ADEPT_REFRESH_DOCS"):
        text = TEXTS[page]
        for block, real in reversed(outputs):
            text = text[: block.start(3)] + real + text[block.end(3) :]
        page.write_text(text, encoding="utf-8")
    else:
        for block, real in outputs:
            assert masked(block[3]) == masked(real), f"ADEPT_REFRESH_DOCS=1 would show:\n{real}"


def test_masking_hides_numbers_and_spacing_but_not_words():
    assert masked("ζ  0.11 ± 2e-05, 1,000 windows\n───") == masked("ζ -3 ± 0.1, 950 windows\n─────")
    assert masked("lower by 0.1") != masked("higher by 0.1")


def links(page):
    return {(page.parent / target).resolve() for target in re.findall(r"\]\((?!http)([^)#]+)", TEXTS[page])}


def test_links_lead_somewhere_and_the_index_reaches_every_page():
    assert [(page.name, target) for page in TEXTS for target in links(page) if not target.exists()] == []
    assert {page.resolve() for page in DOCS.glob("*/*.md")} <= links(DOCS / "index.md")
    assert list(DOCS.glob("*.md")) == [DOCS / "index.md"]


def test_the_pages_that_code_names_exist():
    files = [file for top in ("adept_actors", "tests", "topologies") for file in (ROOT / top).rglob("*.*")]
    texts = {
        file: file.read_text(encoding="utf-8") for file in files if file.suffix in (".py", ".js", ".toml")
    }
    named = [(file, path) for file, text in texts.items() for path in re.findall(r"docs/[\w/-]+\.\w+", text)]
    assert [(file, path) for file, path in named if not (ROOT / path).exists()] == []


def undocumented_members(kind):
    """An attribute's docstring is the string below it, which only the source holds."""
    for owner in kind.__mro__:
        if owner.__module__.startswith("adept_actors"):
            body = ast.parse(inspect.getsource(owner)).body[0].body
            for node, below in itertools.pairwise([*body, None]):
                if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and not ast.get_docstring(node):
                    yield node.name
                elif isinstance(node, ast.AnnAssign | ast.Assign) and not isinstance(below, ast.Expr):
                    yield ast.unparse(node.target if isinstance(node, ast.AnnAssign) else node.targets[0])


@pytest.mark.parametrize("name", adept_actors.__all__)
def test_a_public_name_is_in_the_reference_with_docstrings(name):
    """The reference shows each member of a listed class that has a docstring."""
    listed = re.findall(r"^\.\. auto\w+:: (\w+)$", TEXTS[DOCS / "reference" / "api.md"], re.MULTILINE)
    assert name in listed
    thing = getattr(adept_actors, name)
    assert ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])
    if inspect.isclass(thing):
        assert [member for member in undocumented_members(thing) if not member.startswith("_")] == []
