"""Compiles the modules of an installer's Python, and packs them for sitecustomize.py."""

import marshal
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from tools.installers import sitecustomize

_COMPILED_SUFFIXES = ".so", ".pyd"


def _modules(root: Path) -> Iterator[tuple[str, Path]]:
    """Each name, with its source. A module with machine code beside it is left to Python."""
    native = {
        path.with_name(path.name.partition(".")[0])
        for suffix in _COMPILED_SUFFIXES
        for path in root.rglob(f"*{suffix}")
    }
    # Longer paths come later, so that a package replaces a module of the same name.
    for source in sorted(root.rglob("*.py"), key=lambda path: (len(path.parts), path)):
        parts = source.relative_to(root).with_suffix("").parts
        if all(map(str.isidentifier, parts)) and source.with_suffix("") not in native:
            yield ".".join(parts).removesuffix(".__init__"), source


def pack_bytecode(folder: Path, site_packages: Path, python: Path) -> None:
    """`python` runs on this machine, and is of the same version as the one in `folder`."""
    library = site_packages.parent
    options = "-q", "-f", "-j0", "--invalidation-mode", "unchecked-hash", "-s", str(folder)
    subprocess.run(
        [python, "-I", "-W", "ignore", "-m", "compileall", *options, library], check=True
    )
    index, content = {}, bytearray()
    for name, source in (dict(_modules(site_packages)) | dict(_modules(library))).items():
        (compiled,) = source.parent.glob(f"__pycache__/{source.stem}.*.pyc")
        start = len(content)
        content += compiled.read_bytes()
        index[name] = source.relative_to(folder).as_posix(), start, len(content)
    head = marshal.dumps(index, 4)
    length = len(head).to_bytes(sitecustomize.LENGTH_BYTES, "little")
    (folder / sitecustomize.PACK_NAME).write_bytes(length + head + content)
    for cache in list(library.rglob("__pycache__")):
        shutil.rmtree(cache)
    shutil.copy(sitecustomize.__file__, site_packages)
