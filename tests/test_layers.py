import ast
import subprocess
import sys

from tests.support import ENVIRONMENT, ROOT

LAYERS = [
    {"__init__", "__main__"},
    {"cli"},
    {"report", "experiments"},
    {"simulation", "wire", "cluster", "analysis"},
    {"doors"},
    {"store"},
    {"actors"},
    {"optimizers", "topology"},
    {"messages", "errors", "_state", "_text", "_checked", "_codec"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
PACKAGE = ROOT / "adept_actors"


def test_imports_point_down_so_the_controller_never_sees_the_simulation():
    for path in PACKAGE.rglob("*.py"):
        own = DEPTH[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("adept_actors."):
                assert DEPTH[node.module.split(".")[1]] >= own, f"{path} imports {node.module}"


def test_the_controller_never_reads_the_files_simulation_table():
    for path in [*PACKAGE.glob("actors/*.py"), *PACKAGE.glob("optimizers/*.py")]:
        assert "_document" not in path.read_text(), path


def test_help_imports_nothing_heavy():
    code = "import sys, adept_actors.cli._main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT, text=True).split()
    assert not {"numpy", "stim", "trio", "scipy", "pydantic", "matplotlib", "rich"} & set(loaded)
