"""What the import-linter contract in pyproject.toml, which orders the layers, does not check."""

import ast
import subprocess
import sys

from tests.support import ENVIRONMENT, ROOT

PACKAGE = ROOT / "adept_actors"
TREES = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
CONTROLLER = {"api", "actors", "control", "detection", "optimizers"}
STANDARD_LIBRARY = {"_asdict", "_current_frames", "_exit", "_make", "_replace"}


def nodes(kind):
    """Each node of this kind, with its file and the package that the file is in."""
    for path, tree in TREES.items():
        package = path.relative_to(PACKAGE).parts[0]
        yield from ((node, path, package) for node in ast.walk(tree) if isinstance(node, kind))


def test_a_package_is_imported_through_its_init_alone():
    for node, path, package in nodes(ast.ImportFrom):
        root, *inside = node.module.split(".")
        if root == "adept_actors" and inside and inside[0] != package:
            assert len(inside) == 1, f"{path} imports {node.module}"
            assert not any(alias.name.startswith("_") for alias in node.names), f"{path}:{node.lineno}"


def test_private_attributes_are_read_only_in_the_package_that_defines_them():
    defined = {(package, node.name) for node, _, package in nodes(ast.FunctionDef | ast.AsyncFunctionDef)}
    defined |= {(package, node.id) for node, _, package in nodes(ast.Name) if isinstance(node.ctx, ast.Store)}
    defined |= {(own, node.attr) for node, _, own in nodes(ast.Attribute) if isinstance(node.ctx, ast.Store)}
    for node, path, package in nodes(ast.Attribute):
        private = node.attr.startswith("_") and not node.attr.startswith("__")
        if private and node.attr not in STANDARD_LIBRARY:
            assert (package, node.attr) in defined, f"{path}:{node.lineno} reads {node.attr}"


def test_the_controller_never_reads_the_files_simulation_table():
    for node, path, package in nodes(ast.Attribute):
        assert package not in CONTROLLER or node.attr != "document", path


def test_help_imports_nothing_heavy():
    code = "import sys, adept_actors.cli._main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT, text=True).split()
    assert not {"numpy", "stim", "trio", "scipy", "pydantic", "matplotlib", "rich"} & set(loaded)
