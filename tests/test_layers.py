import ast
import graphlib
from pathlib import Path

import pytest

import rtsep

PACKAGE = Path(__file__).parents[1] / "rtsep"
LAYERS = (
    *("errors", "system", "dsp", "music", "locate", "methods", "plugins", "engine", "files"),
    *("device", "karaoke", "session", "library", "gui", "cli"),
)
FOR_FACES = ("errors", "system", "dsp", "music", "methods.registry", "session", "gui", "cli")
"""Beside the public names. `dsp` is for the kernels that draw."""

MACHINERY = ("player", "channels", "connection", "edits", "analysis", "selectors", "interface")
"""The parts of `rtsep.session` that only `Session` itself may use."""


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imports(module):
    """With those inside functions, and those for the type checker."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in named)


def within(module, *packages):
    return any(f"{module}.".startswith(f"rtsep.{package}.") for package in packages)


def test_only_public_modules_lie_loose_at_the_top():
    assert {p.stem for p in PACKAGE.glob("*.py")} == {"__init__", "__main__", "errors", "library"}


@pytest.mark.parametrize(
    "layer", sorted({name.split(".")[1] for name in MODULES if "." in name} - {"__main__"})
)
def test_imports_point_one_way(layer):
    above = LAYERS[LAYERS.index(layer) + 1 :]
    for module in filter(lambda name: within(name, layer), MODULES):
        for name in imports(module):
            assert not within(name, *above), module
            assert name.split(".")[0] not in ("PySide6", "pyqtgraph") or layer == "gui", module


def test_there_are_no_import_circles():
    graphlib.TopologicalSorter({m: set(imports(m)) for m in MODULES}).prepare()


def test_the_faces_reach_the_engine_devices_and_files_only_through_the_session():
    for module in filter(lambda name: within(name, "gui", "cli"), MODULES):
        for name in filter(lambda name: name.startswith("rtsep."), imports(module)):
            assert within(name, *FOR_FACES), f"{module} imports {name}"
            assert not within(name, *(f"session.{part}" for part in MACHINERY)), module
        for node in ast.walk(MODULES[module]):
            if isinstance(node, ast.ImportFrom) and node.module == "rtsep":
                assert {alias.name for alias in node.names} <= {*rtsep.__all__, "__version__"}
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
                owner = ast.unparse(node.value)
                assert not owner.endswith(("session", "channel")), f"{module}: {owner}.{node.attr}"
