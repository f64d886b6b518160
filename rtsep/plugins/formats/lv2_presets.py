"""Reads LV2 presets, and a plugin's default state. Only the scanner's child does."""

import ctypes
import struct
from ctypes import CFUNCTYPE, byref, c_char_p, c_int32, c_size_t, c_uint32, c_void_p

from rtsep.plugins.formats.binaries import Keeper, decoded
from rtsep.plugins.formats.lilv import World, each, lilv, text
from rtsep.plugins.formats.lv2_state import ATOM, EXT, RETRIEVE, Properties, portable_id

LABEL = "http://www.w3.org/2000/01/rdf-schema#label"
_NUMBERS = {
    f"{ATOM}{k}": code
    for k, code in zip(("Float", "Double", "Int", "Long", "Bool"), "fdiqi", strict=True)
}


def presets_of(world: World, plugin: int) -> dict[str, str]:
    """Map each name to its URI."""
    found = {}
    for node in each(
        "nodes", lilv("plugin_get_related", plugin, world.uri(f"{EXT}presets#Preset"))
    ):
        if not world.get(node, LABEL):
            lilv("world_load_resource", world.pointer, node)
        found[text(world.get(node, LABEL)) or text(node)] = text(node)
    return dict(sorted(found.items()))


class StoredState:
    """lilv gives a state's properties only to a plugin, so this poses as one and asks for all."""

    def __init__(self, world: World, uri: str) -> None:
        self.values: dict[str, float] = {}  # By the port's symbol.
        self.properties: Properties = {}
        self.uris: dict[int, str] = {}
        keeper, node = Keeper(), world.uri(uri)
        uri_map = keeper.pointers([0, keeper.function(self._map, c_uint32, c_void_p, c_char_p)])
        lilv("world_load_resource", world.pointer, node)
        if state := lilv("state_new_from_world", world.pointer, uri_map, node):
            restore = keeper.function(self._restore, c_int32, c_void_p, c_void_p, c_void_p)
            interface = keeper.pointers([0, restore])
            descriptor = keeper.pointers([0] * 7 + [keeper.function(lambda: interface, c_void_p)])
            arguments = c_char_p, c_void_p, c_void_p, c_uint32, c_uint32
            set_value = keeper.function(self._set_value, None, *arguments)
            instance = keeper.pointers([descriptor, 0, 0])
            lilv("state_restore", state, instance, set_value, None, 0, keeper.pointers([0]))

    def _map(self, _: int, uri: bytes) -> int:
        self.uris[number := portable_id(uri.decode())] = uri.decode()
        return number

    def _set_value(self, symbol: bytes, _: int, value: int, size: int, kind: int) -> None:
        if code := _NUMBERS.get(self.uris.get(kind, "")):
            self.values[decoded(symbol)] = struct.unpack(code, ctypes.string_at(value, size))[0]

    def _restore(self, _: int, function: int, handle: int) -> int:
        retrieve, size, kind = CFUNCTYPE(*RETRIEVE)(function), c_size_t(), c_uint32()
        for number, key in self.uris.items():
            if value := retrieve(handle, number, byref(size), byref(kind), byref(c_uint32())):
                self.properties[key] = self.uris[kind.value], ctypes.string_at(value, size.value)
        return 0
