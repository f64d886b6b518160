"""LV2's map from URIs to numbers. Some plugins call it as they run, so it never locks or allocates.

A URI's number is the place of its text in one block, and a hash table finds it again.
"""

import ctypes

import numpy as np
from numba import types

from rtsep.dsp.kernel import c_function, kernel
from rtsep.dsp.native import address_of, as_python, fence
from rtsep.dsp.state import Ints, State
from rtsep.plugins.formats.memory import byte_at, copy_bytes, swap_if

_BUCKETS, _TEXT_BYTES = 1 << 16, 1 << 22


class UridMap(State):
    buckets: Ints
    text: Ints
    used_bytes: Ints  # One word, which has an address.


@kernel
def _store(table: UridMap, uri: int, size: int) -> int:
    while True:
        fence()
        start = table.used_bytes[0]
        if start + size > _TEXT_BYTES:
            return 0
        if swap_if(address_of(table.used_bytes), start, start + size):
            copy_bytes(uri, address_of(table.text) + start, size)
            return start


def _map(table: UridMap, uri: int) -> int:
    if not uri:
        return 0
    length = code = stored = 0
    while byte_at(uri + length):
        code = (code * 31 + byte_at(uri + length)) & 0xFFFFFFFF
        length += 1
    for probe in range(_BUCKETS):
        bucket = (code * 40503 + probe) % _BUCKETS
        if not table.buckets[bucket]:
            stored = stored or _store(table, uri, length + 1)
            if not stored or swap_if(address_of(table.buckets) + 8 * bucket, 0, stored):
                return stored
        fence()
        known, same = address_of(table.text) + table.buckets[bucket], 0
        while same <= length and byte_at(known + same) == byte_at(uri + same):
            same += 1
        if same > length:
            return table.buckets[bucket]
    return 0


def _unmap(table: UridMap, number: int) -> int:
    return address_of(table.text) + number if 0 < number < table.used_bytes[0] else 0


_TABLE = UridMap(
    buckets=np.zeros(_BUCKETS, np.int64),
    text=np.zeros(_TEXT_BYTES // 8, np.int64),
    used_bytes=np.ones(1, np.int64),  # 0 is no URI's number.
)


def map_feature() -> tuple[int, int]:
    """The two words of LV2_URID_Map. All plugins share it, as some keep numbers between copies."""
    return _TABLE.address, c_function(_map, types.uint32(UridMap._numba_type_, types.int64)).address


def unmap_feature() -> tuple[int, int]:
    signature = types.int64(UridMap._numba_type_, types.uint32)
    return _TABLE.address, c_function(_unmap, signature).address


def urid(uri: str) -> int:
    table, function = map_feature()
    text = ctypes.create_string_buffer(uri.encode())
    return as_python(function, 2)(table, ctypes.addressof(text))
