import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "rtsep"
LAYERS = (
    *("errors", "system", "dsp", "locate", "methods", "plugins", "engine", "files", "device"),
    *("karaoke", "session", "library", "gui", "cli"),
)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((start + alias.name).split(".") for alias in node.names)


@pytest.mark.parametrize("path", sorted(PACKAGE.glob("[a-z]*")), ids=lambda path: path.name)
def test_imports_point_one_way(path):
    for module in path.rglob("*.py") if path.is_dir() else [path] * (path.suffix == ".py"):
        above = LAYERS[LAYERS.index(path.stem) + 1 :]
        for package, layer, *_ in ([*name, ""] for name in imports(module)):
            assert package != "rtsep" or layer not in above, module
            assert package not in ("PySide6", "pyqtgraph") or path.stem == "gui", module
