"""Write constraints.txt from two environments in which the tests have passed.

    python -m tools constraints OLDEST/bin/python NEWEST/bin/python

The first has the oldest Python that rtsep supports, and the second the newest. Where their versions
of a library differ, each Python gets the newer one if that supports it.
"""

import json
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
EXTRAS = ("test", "lint", "plugin", "installers")
_HEADER = "# The versions that were tested. tools/upkeep/constraints.py writes this file."
_LIST = """
import importlib.metadata, json
print(json.dumps([
    (d.name, d.version, d.metadata.get("Requires-Python") or "", d.requires or [])
    for d in importlib.metadata.distributions()
]))
"""


class Package(NamedTuple):
    version: str
    pythons: str
    requires: list[str]


def needed_in(python: str) -> dict[str, Package]:
    """What rtsep needs, directly or not, of all that is installed there."""
    listed = json.loads(subprocess.check_output([python, "-I", "-c", _LIST]))
    installed = {str(canonicalize_name(name)): Package(*rest) for name, *rest in listed}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    waiting = list(project["dependencies"])
    for extra in EXTRAS:
        waiting += project["optional-dependencies"][extra]
    needed: dict[str, Package] = {}
    while waiting:
        requirement = Requirement(waiting.pop())
        name, optional = canonicalize_name(requirement.name), "extra" in str(requirement.marker)
        if name in installed and name not in needed and not optional:
            needed[name] = installed[name]
            waiting += installed[name].requires
    return needed


def main() -> None:
    old, new = map(needed_in, sys.argv[1:])
    lines = [_HEADER]
    for name in sorted(old | new):
        before, after = (new | old)[name], (old | new)[name]
        first = next(python for python in PYTHONS if python in SpecifierSet(after.pythons))
        if before.version == after.version or first == PYTHONS[0]:
            lines.append(f"{name}=={before.version}")
        else:
            lines.append(f"{name}=={before.version}; python_version < '{first}'")
            lines.append(f"{name}=={after.version}; python_version >= '{first}'")
    (ROOT / "constraints.txt").write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
