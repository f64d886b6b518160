import ast
import dataclasses
import graphlib
import importlib
from pathlib import Path

import pytest

import rtsep

PACKAGE = Path(__file__).parents[1] / "rtsep"
LAYERS = (
    *("errors", "system", "dsp", "music", "locate", "methods", "plugins", "engine", "standalone"),
    *("files", "device", "karaoke", "session", "library", "remote", "gui", "cli"),
)
FACES = ("remote", "gui", "cli")
FOR_FACES = ("errors", "system", "dsp", "music", "methods.registry", "session", *FACES)
"""Beside the public names. `dsp` is for the kernels that draw."""

PLAIN_FUNCTIONS = ("engine.rules", "files.naming", "files.writing", "plugins.values")
"""They work on names, numbers and paths alone."""
FORMATTERS = ("clock", "music_tags", "to_lrc", "verdict_on")
"""Functions that only put a value into words."""

CONSTANT = int | float | str | tuple | dict | frozenset | Path

MACHINERY = (
    *("player", "stream_owner", "analyst", "analysis", "history", "opener"),
    *("channels", "selectors", "edits", "studio", "takes"),
)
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


def is_plain_data(module, name):
    """A constant, an error or an immutable record, none of which can reach the sound."""
    thing = getattr(importlib.import_module(module), name)
    if not isinstance(thing, type):
        return name.isupper() and isinstance(thing, CONSTANT)
    is_frozen = dataclasses.is_dataclass(thing) and thing.__dataclass_params__.frozen
    return is_frozen or issubclass(thing, Exception | tuple)


def test_the_faces_reach_the_engine_devices_and_files_only_through_the_session():
    for module in filter(lambda name: within(name, *FACES), MODULES):
        for name in filter(lambda name: name.startswith("rtsep."), imports(module)):
            assert not within(name, *(f"session.{part}" for part in MACHINERY)), module
        for node in ast.walk(MODULES[module]):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("rtsep.") for alias in node.names), module
            is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("rtsep.")
            if is_ours and not within(node.module, *FOR_FACES, *PLAIN_FUNCTIONS):
                for alias in node.names:
                    is_allowed = alias.name in FORMATTERS or is_plain_data(node.module, alias.name)
                    assert is_allowed, f"{module}: {alias.name}"
            if isinstance(node, ast.ImportFrom) and node.module == "rtsep":
                assert {alias.name for alias in node.names} <= {*rtsep.__all__, "__version__"}
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
                owner = ast.unparse(node.value)
                assert not owner.endswith(("session", "channel")), f"{module}: {owner}.{node.attr}"
