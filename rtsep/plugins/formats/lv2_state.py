"""LV2's state: properties that a plugin is given through `restore`, or as messages on a port.

In a state, each URI has the number that `portable_id` gives it, and the list of those URIs comes
with it, since every process numbers them in its own way.
"""

import base64
import ctypes
import json
import os
import struct
import sys
import zlib
from collections.abc import Callable, Iterable
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int32, c_size_t, c_uint32, c_void_p
from typing import Any

from rtsep.errors import RtsepError
from rtsep.plugins.formats.binaries import Keeper, c_library

EXT = "http://lv2plug.in/ns/ext/"
ATOM, PATH, STATE_INTERFACE = f"{EXT}atom#", f"{EXT}atom#Path", f"{EXT}state#interface"
RETRIEVE = c_void_p, c_void_p, c_uint32, POINTER(c_size_t), POINTER(c_uint32), POINTER(c_uint32)
"""The result and the arguments of the function through which a plugin asks for a property."""

Properties = dict[str, tuple[str, bytes]]
"""Each key's type and value."""

_WITH_URIS = {ATOM + name for name in ("URID", "Literal", "Vector", "Tuple", "Object", "Sequence")}
_PLAIN_AND_PORTABLE = 3


def portable_id(uri: str) -> int:
    """Its top bits make it a float too vast to be data, so it can be found again in any value."""
    return 0x7E000000 | zlib.crc32(uri.encode()) & 0xFFFFFF


def encode(properties: Properties, uris: Iterable[str]) -> str:
    if not properties:
        return ""
    rows = [(key, kind, value.hex()) for key, (kind, value) in sorted(properties.items())]
    inner = b"".join(value for kind, value in properties.values() if kind in _WITH_URIS)
    used = sorted(uri for uri in uris if struct.pack("=I", portable_id(uri)) in inner)
    return base64.b64encode(json.dumps([1, rows, used]).encode()).decode()


def decode(state: str, urid: Callable[[str], int]) -> Properties:
    if not state:
        return {}
    try:
        (_, rows, uris), properties = json.loads(base64.b64decode(state)), {}
        numbers = {portable_id(uri): urid(uri) for uri in uris}
        for key, kind, text in rows:
            value = bytearray.fromhex(text)
            words = memoryview(value)[: len(value) // 4 * 4].cast("I")
            for index in range(len(words) if kind in _WITH_URIS else 0):
                words[index] = numbers.get(words[index], words[index])
            properties[str(key)] = str(kind), bytes(value)
    except (ValueError, TypeError, AttributeError):
        raise RtsepError("its saved state is damaged") from None
    return properties


def path_value(path: str) -> tuple[str, bytes]:
    return PATH, os.fsencode(path) + b"\0"


def path_features(keeper: Keeper) -> dict[str, int]:
    """Paths are whole already, so mapping one is copying it."""
    library = c_library()
    duplicate = getattr(library, "_strdup" if sys.platform == "win32" else "strdup")
    duplicate.restype, library.free.argtypes = c_void_p, [c_void_p]
    copy = keeper.function(lambda _, path: duplicate(path or b""), c_void_p, c_void_p, c_char_p)
    free = keeper.function(lambda _, path: library.free(path), None, c_void_p, c_void_p)
    return {
        f"{EXT}state#mapPath": keeper.pointers([0, copy, copy]),
        f"{EXT}state#freePath": keeper.pointers([0, free]),
    }


def restore(
    interface: int, handle: int, properties: Properties, urid: Callable[[str], int], features: int
) -> None:
    keeper = Keeper()
    values = {
        urid(key): (keeper.address(ctypes.create_string_buffer(value)), len(value), urid(kind))
        for key, (kind, value) in properties.items()
    }

    def retrieve(_: int, key: int, *results: Any) -> int | None:
        address, *facts = values.get(key, (None, 0, 0))
        for result, fact in zip(results, (*facts, _PLAIN_AND_PORTABLE), strict=True):
            if result:
                result[0] = fact
        return address

    signature = CFUNCTYPE(c_int32, c_void_p, c_void_p, c_void_p, c_uint32, c_void_p)
    function = signature((c_void_p * 2).from_address(interface)[1] or 0)
    function(handle, keeper.function(retrieve, *RETRIEVE), None, 0, features)


def set_message(key: str, path: str, urid: Callable[[str], int]) -> bytes:
    """A sequence whose one event, at the first frame, is a `patch:Set` of a file."""

    def atom(kind: str, body: bytes) -> bytes:
        return struct.pack("=II", len(body), urid(ATOM + kind)) + body + bytes(-len(body) % 8)

    def item(name: str) -> bytes:
        return struct.pack("=II", urid(f"{EXT}patch#{name}"), 0)

    body = struct.pack("=II", 0, urid(f"{EXT}patch#Set"))
    body += item("property") + atom("URID", struct.pack("=I", urid(key)))
    body += item("value") + atom("Path", path_value(path)[1])
    return atom("Sequence", bytes(16) + atom("Object", body))
