"""The few calls of lilv that read LV2's descriptions. Only the scanner's child makes them.

That process is short-lived, so nothing is freed.
"""

import ctypes
import ctypes.util
import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from ctypes import c_bool, c_char_p, c_float, c_uint32, c_void_p
from typing import Any

from rtsep.errors import RtsepError

_NAMES = "liblilv-0.so.0", "liblilv-0.0.dylib", "/opt/homebrew/lib/liblilv-0.dylib", "lilv-0.dll"
_RESULTS: dict[str, Any] = {  # The others return a pointer, or nothing.
    "node_as_string": c_char_p,
    "node_get_path": c_char_p,
    "node_as_float": c_float,
    "plugin_get_num_ports": c_uint32,
    **dict.fromkeys(("node_is_float", "node_is_int", "plugin_verify"), c_bool),
    **dict.fromkeys(("plugins_is_end", "nodes_is_end", "scale_points_is_end"), c_bool),
}


class LilvMissingError(RtsepError):
    pass


@functools.cache
def _library() -> ctypes.CDLL:
    for name in _NAMES:
        with suppress(OSError):
            return ctypes.CDLL(name)
    if found := ctypes.util.find_library("lilv-0"):
        return ctypes.CDLL(found)
    raise LilvMissingError("lilv is not installed (Debian: liblilv-0-0; Homebrew: lilv)")


@functools.cache
def _function(name: str, arguments: int) -> Any:
    function = getattr(_library(), f"lilv_{name}")
    function.restype, function.argtypes = _RESULTS.get(name, c_void_p), [c_void_p] * arguments
    return function


def lilv(name: str, *arguments: Any) -> Any:
    """Call `lilv_NAME` on pointers, small integers and bytes."""
    return _function(name, len(arguments))(*arguments)


def each(kind: str, collection: int | None) -> Iterator[int]:
    """Go through a collection of "plugins", "nodes" or "scale_points"."""
    place = lilv(f"{kind}_begin", collection) if collection else None
    while place and not lilv(f"{kind}_is_end", collection, place):
        yield lilv(f"{kind}_get", collection, place)
        place = lilv(f"{kind}_next", collection, place)


def text(node: int | None) -> str:
    return lilv("node_as_string", node).decode(errors="replace") if node else ""


def texts(nodes: int | None) -> set[str]:
    return {text(node) for node in each("nodes", nodes)}


def number(node: int | None) -> float:
    is_number = node and (lilv("node_is_float", node) or lilv("node_is_int", node))
    return lilv("node_as_float", node) if is_number else math.nan


def path(node: int | None) -> str:
    return os.fsdecode((node and lilv("node_get_path", node, None)) or b"")


class World:
    def __init__(self, folders: tuple[str, ...]) -> None:
        os.environ["LV2_PATH"] = os.pathsep.join(folders)
        self.pointer = lilv("world_new")
        self._uris: dict[str, int] = {}
        lilv("world_load_all", self.pointer)
        found = each("plugins", lilv("world_get_all_plugins", self.pointer))
        self.plugins = {text(lilv("plugin_get_uri", plugin)): plugin for plugin in found}

    def uri(self, uri: str) -> int:
        if uri not in self._uris:
            self._uris[uri] = lilv("new_uri", self.pointer, uri.encode())
        return self._uris[uri]

    def get(self, subject: int | None, predicate: str) -> int | None:
        return subject and lilv("world_get", self.pointer, subject, self.uri(predicate), None)


open_world = functools.cache(World)


def installed_plugins(folders: list[str]) -> dict[str, str]:
    """Map each plugin's URI to its bundle. This reads only the manifests."""
    plugins = open_world(tuple(folders)).plugins
    return {uri: path(lilv("plugin_get_bundle_uri", plugin)) for uri, plugin in plugins.items()}
