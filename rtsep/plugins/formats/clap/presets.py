"""Lists the presets that a CLAP library offers through preset discovery."""

import os
from collections.abc import Iterator
from ctypes import POINTER, c_bool, c_char_p, c_void_p
from pathlib import Path
from typing import Any

from rtsep.plugins.formats.binaries import Keeper, decoded
from rtsep.plugins.formats.clap import layouts

_FACTORIES = b"clap.preset-discovery-factory/2", b"clap.preset-discovery-factory/draft-2"
_OTHER_RECEIVERS = 7  # The functions that take a preset's author, tags and the like.
_MOST_FILES = 5000


class _Crawl:
    """One provider's presets."""

    def __init__(self) -> None:
        self.presets: list[tuple[str, list[object], set[str]]] = []  # Name, key and plugins.
        self._extensions: list[str] = []
        self._locations: list[tuple[int, str]] = []
        self._place: tuple[int, str] = layouts.IN_PLUGIN, ""
        self._keeper = keeper = Keeper()
        nothing = keeper.function(lambda _: None, c_void_p, c_void_p)
        functions = (
            keeper.function(self._add_type, c_bool, c_void_p, POINTER(layouts.FileType)),
            keeper.function(self._add_location, c_bool, c_void_p, POINTER(layouts.Location)),
            keeper.function(lambda _: True, c_bool, c_void_p),
            nothing,
        )
        texts = b"rtsep", b"", b"", b""
        self.indexer = keeper.address(layouts.Indexer(layouts.VERSION, texts, None, functions))
        begin = keeper.function(self._begin, c_bool, c_void_p, c_char_p, c_char_p)
        add = keeper.function(self._add_plugin, None, c_void_p, POINTER(layouts.PluginId))
        self._receiver = keeper.pointers([0, nothing, begin, add, *[nothing] * _OTHER_RECEIVERS])

    def _add_type(self, _: int, kind: Any) -> bool:
        self._extensions.append(decoded(kind.contents.extension))
        return True

    def _add_location(self, _: int, place: Any) -> bool:
        self._locations.append((place.contents.kind, os.fsdecode(place.contents.location or b"")))
        return True

    def _begin(self, _: int, name: bytes | None, key: bytes | None) -> bool:
        title = decoded(name) or Path(self._place[1]).stem
        self.presets.append((title, [*self._place, key and os.fsdecode(key)], set()))
        return True

    def _add_plugin(self, _: int, plugin: Any) -> None:
        if self.presets and plugin.contents.abi == b"clap":
            self.presets[-1][2].add(decoded(plugin.contents.id))

    def _places(self) -> Iterator[tuple[int, str]]:
        for kind, location in self._locations:
            if kind == layouts.IN_PLUGIN or not Path(location).is_dir():
                yield kind, location
                continue
            anything = not all(self._extensions) or not self._extensions
            for path in sorted(Path(location).rglob("*"))[:_MOST_FILES]:
                if path.is_file() and (anything or path.suffix[1:] in self._extensions):
                    yield kind, str(path)

    def read(self, address: int) -> None:
        provider = layouts.Provider.from_address(address)
        if provider.init(address):
            for kind, location in self._places():
                self._place = kind, location
                provider.get_metadata(address, kind, os.fsencode(location) or None, self._receiver)
        provider.destroy(address)


def discover(entry: Any, plugin: str) -> dict[str, object]:
    """Map each name to the kind of its place, the place, and its key there."""
    address = next(filter(None, map(entry.get_factory, _FACTORIES)), None)
    if not address:
        return {}
    factory, found = layouts.PresetFactory.from_address(address), dict[str, object]()
    for index in range(factory.count(address)):
        crawl, descriptor = _Crawl(), factory.descriptor(address, index)
        if provider := descriptor and factory.create(address, crawl.indexer, descriptor[0].id):
            crawl.read(provider)
        for name, key, plugins in crawl.presets:
            if plugin in plugins or not plugins:
                found.setdefault(name, key)
    return found
