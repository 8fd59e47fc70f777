"""Runs the examples of all pages in one folder, in the order of the index, as a reader would.

- A block whose first line is `# name.ext`, or that has such a name after its language, is saved as that file.
- `sh` and other `python` blocks run. The Python blocks of a page share their variables, as in a notebook.
- A `sh background` block starts a server for the rest of its page, on a free port in place of the default one.
- A `text output` block shows what the block before it printed. Its numbers may differ, within `RELIED_ON`.

`ADEPT_REFRESH_DOCS=1 pytest tests/test_docs.py` writes the real outputs into the pages.
"""

import ast
import contextlib
import inspect
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import adept_actors
from tests.support import ROOT, server_process

DOCS = ROOT / "docs"
TEXTS = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]}
IN_ORDER = [
    DOCS / name for name in re.findall(r"^- \[.*?\]\((.*?\.md)\)", TEXTS[DOCS / "index.md"], re.MULTILINE)
]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")
NUMBER = re.compile(r"[-+]?\d+(,\d{3})*(\.\d*)?(e[-+]?\d+)?")
DEFAULT_ADDRESS = "127.0.0.1:7463"

# The figures that a page's sentences rely on: where each stands in the outputs, and the range that keeps them true.
RELIED_ON = {
    "long-runs.md": [
        (r"excess (\S+)%", 0, 15),
        (r"ζ frozen +(\S+)", 0.3, 0.4),
        (r"(\S+) s of rounds", 10, 10),
    ],
    "new-code.md": [(r"(\d+) checks", 4, 4), (r"(\d+) patterns", 3, 3), (r"(?m)^1 +(\d+)", 4, 4)],
    "embedding.md": [
        (r"frequency: (\S+)", 1.7, 2.3),
    ],
    "qiskit.md": [(r"(\d+) detectors", 14, 14), (r"q2.X.amplitude: (\S+)", 0.45, 0.485)],
    "forecast.md": [(r"after (\d+) windows", 1, 600), (r"start +(\S+)%", 3.9, 4.1)],
    "your-chip.md": [(r'"D1": {"frequency": (\d+),', 5.1009e9, 5.1011e9)],
    "first-day.md": [(r"lower by (\S+)", 0.0015, 0.01)],
    "drift.md": [(r"stuck, since setting (\d+)", 120, 240)],
    "compare.md": [(r"adaptive +(\S+)", 0, 3), (r"parabolic +(\S+)", 9, 12)],
    "logical-errors.md": [(r"frozen +(\S+e-\d+)", 0.02, 0.026), (r"tuned +(\S+e-\d+)", 0.003, 0.008)],
    "records.md": [(r"shot ([\d,]+):", 4500, 5500), (r"suspects: q(\d+)", 4, 4)],
    "own-optimizer.md": [(r"excess (\S+)%", 0, 5)],
}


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
        if program == "adept":
            outcome = adept(*arguments)
            assert outcome.status == 0, f"{line}\n{outcome.err}"
            printed += outcome.out
        else:
            subprocess.run([program, *arguments], check=True)
    return printed


def masked(output):
    return [re.sub("─+", "─", NUMBER.sub("#", line)).split() for line in output.strip().splitlines()]


def forget_modules(folder):
    for module in folder.glob("*.py"):
        sys.modules.pop(module.stem, None)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def outputs_of(page, adept, folder, capsys):
    """Runs a page's examples. Each `text output` block, with what was really printed."""
    variables, printed, address, outputs = {"__name__": "__main__"}, "", DEFAULT_ADDRESS, []
    with contextlib.ExitStack() as stack:
        stack.callback(forget_modules, folder)
        for block in BLOCK.finditer(TEXTS[page]):
            language, label, text = block[1], block[2], block[3].replace(DEFAULT_ADDRESS, address)
            if save_if_file(block, folder):
                continue
            if label == "output":
                assert printed, "an output is shown, but nothing was printed"
                outputs.append((block, "".join(f"{line.rstrip()}\n" for line in printed.splitlines())))
            elif label == "background":
                _, address = stack.enter_context(server_process(*shlex.split(text)[2:], cwd=folder))
            elif language == "python":
                exec(compile(text, page.name, "exec"), variables)
                printed = capsys.readouterr().out
            elif language == "sh":
                printed = run_commands(text, adept)
    return outputs


def assert_figures_hold(page, output):
    for pattern, low, high in RELIED_ON.get(page.name, ()):
        figures = [float(own.replace(",", "")) for own in re.findall(pattern, output)]
        assert figures and all(low <= own <= high for own in figures), f"{page.name}: {pattern}\n{output}"


def test_examples_run_in_one_folder_and_print_what_is_shown(adept, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "tests/fixtures/released/format-2/simulated-adaptive", tmp_path / "old-run")
    assert set(RELIED_ON) <= {page.name for page in IN_ORDER}
    for page in IN_ORDER:
        outputs = outputs_of(page, adept, tmp_path, capsys)
        assert_figures_hold(page, "".join(real for _, real in outputs))
        if os.environ.get("ADEPT_REFRESH_DOCS"):
            text = TEXTS[page]
            for block, real in reversed(outputs):
                text = text[: block.start(3)] + real + text[block.end(3) :]
            page.write_text(text, encoding="utf-8")
        else:
            assert_figures_hold(page, "".join(block[3] for block, _ in outputs))
            for block, real in outputs:
                assert masked(block[3]) == masked(real), (
                    f"{page.name}: ADEPT_REFRESH_DOCS=1 would show:\n{real}"
                )


def test_masking_hides_numbers_and_spacing_but_not_words():
    assert masked("ζ  0.11 ± 2e-05, 1,000 windows\n───") == masked("ζ -3 ± 0.1, 950 windows\n─────")
    assert masked("lower by 0.1") != masked("higher by 0.1")


def links(page):
    return {(page.parent / target).resolve() for target in re.findall(r"\]\((?!http)([^)#]+)", TEXTS[page])}


def test_links_lead_somewhere_and_the_index_reaches_every_page():
    assert [(page.name, target) for page in TEXTS for target in links(page) if not target.exists()] == []
    assert {*DOCS.glob("*.md"), *DOCS.glob("*/*.md")} == {DOCS / "index.md", *IN_ORDER}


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
