"""The export refuses what it cannot carry."""

import ctypes

import numpy as np
import pytest

from rtsep.dsp.state import Address, Addresses, Floats, Ints, State, floats
from rtsep.errors import RtsepError
from rtsep.standalone.images import ZEROS, Image, Pool


class Leaf(State):
    whole: Floats
    part: Floats


class Root(State):
    declared: Address
    table: Addresses
    plain: int
    plain_array: Ints


def make_leaf():
    whole = floats(np.arange(5000))
    return Leaf(whole=whole, part=whole[4000:])


def make_root(table=(0,), plain_array=(0,), **numbers):
    return Root(table=np.array(table), plain_array=np.array(plain_array), **numbers)


def test_an_image_follows_addresses_and_keeps_views_of_one_array_together():
    leaf, pool = make_leaf(), Pool()
    root = make_root(table=[3, leaf.address], declared=leaf.whole[7:].ctypes.data)
    image = Image(root, pool)
    pointers = dict(image.pointers)
    memory = b"".join(
        bytes(length) if source == ZEROS else pool.content[source : source + length]
        for _, length, source in image.runs
    )
    assert len(memory) == image.size_bytes < 21000
    assert np.frombuffer(memory, np.float32, 1, pointers[image.offset_of(root.address)]) == 7
    table = image.offset_of(root.table.ctypes.data)
    assert np.frombuffer(memory, np.int64, 1, table) == 3
    assert pointers[table + 8] == image.offset_of(leaf.address)


def test_equal_arrays_are_kept_once():
    pool, leaves = Pool(), [make_leaf() for _ in range(16)]  # They lie at every alignment.
    Image(leaves[0], pool)
    size = len(pool.content)
    for leaf in leaves[1:]:
        Image(leaf, pool)
    assert size > 20000 > 500 > len(pool.content) - size


def test_an_address_in_a_plain_integer_is_refused():
    leaf = make_leaf()
    with pytest.raises(RtsepError, match=r"Root\.plain: .* Declare it as an Address"):
        Image(make_root(plain=leaf.address), Pool())
    with pytest.raises(RtsepError, match=r"Root\.plain_array"):
        Image(make_root(plain_array=[1, leaf.address]), Pool())


def test_an_address_of_anything_else_is_refused():
    foreign = ctypes.create_string_buffer(8)
    with pytest.raises(RtsepError, match=r"Root\.declared: it points to something"):
        Image(make_root(declared=ctypes.addressof(foreign)), Pool())
