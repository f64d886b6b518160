"""Has an installed Python import its modules from one file of bytecode, which bytecode.py packs.

The app imports over a thousand modules, and each would cost several visits to the file system.
Those are slow on Windows. Python runs this file as it starts, so it imports almost nothing.
"""

import marshal
import mmap
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader

PACK_NAME = "bytecode.pack"
LENGTH_BYTES = 4
"""The pack starts with the length of its index. Then come the index, and each module's .pyc."""


class PackedLoader(SourceFileLoader):
    """The source stays where it is, for tracebacks and for the data files beside it."""

    def __init__(self, name: str, path: str, pack: mmap.mmap, span: slice) -> None:
        super().__init__(name, path)
        self._pack, self._span = pack, span

    def path_stats(self, path: str) -> dict[str, int]:
        return {"mtime": 0}  # The bytecode is of the kind that is not checked against its source.

    def get_data(self, path: str) -> bytes:
        return self._pack[self._span] if path.endswith(".pyc") else super().get_data(path)


class PackedFinder:
    def __init__(self, folder: str) -> None:
        with open(os.path.join(folder, PACK_NAME), "rb") as file:
            self._pack = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._start = LENGTH_BYTES + int.from_bytes(self._pack[:LENGTH_BYTES], "little")
        self._index = marshal.loads(self._pack[LENGTH_BYTES : self._start])
        self._folder = folder

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in self._index:
            return None
        source, start, end = self._index[name]
        source = os.path.join(self._folder, *source.split("/"))
        span = slice(self._start + start, self._start + end)
        spec = ModuleSpec(name, PackedLoader(name, source, self._pack, span), origin=source)
        spec.has_location = True
        if os.path.basename(source) == "__init__.py":
            spec.submodule_search_locations = [os.path.dirname(source)]
        return spec


def use_pack(folder: str) -> None:
    sys.meta_path.insert(sys.meta_path.index(PathFinder), PackedFinder(folder))


if __name__ == "sitecustomize":
    use_pack(sys.prefix)
