"""PortAudio's lock-free ring of floats, for one writer and one reader, from Python or a kernel."""

import numpy as np
import pa_ringbuffer
from _rtmixer import ffi, lib  # Not `rtmixer`, whose import would load PortAudio itself.

from rtsep.dsp.kernel import inline
from rtsep.dsp.native import address_of, call
from rtsep.dsp.state import Address, Floats, State

_RingBuffer = pa_ringbuffer.init(ffi, lib)


def _address(pointer: object) -> int:
    return int(ffi.cast("intptr_t", pointer))


class Ring(State):
    """The ring's address, and those of its functions: cached machine code cannot hold them."""

    pointer: Address
    read_function: Address
    write_function: Address
    count_function: Address
    room_function: Address

    def __init__(self, least_floats: int) -> None:
        self._ring = _RingBuffer(4, 1 << (least_floats - 1).bit_length())
        super().__init__(
            pointer=_address(self._ring._ptr),
            read_function=_address(ffi.addressof(lib, "PaUtil_ReadRingBuffer")),
            write_function=_address(ffi.addressof(lib, "PaUtil_WriteRingBuffer")),
            count_function=_address(ffi.addressof(lib, "PaUtil_GetRingBufferReadAvailable")),
            room_function=_address(ffi.addressof(lib, "PaUtil_GetRingBufferWriteAvailable")),
        )

    def count(self) -> int:
        return int(self._ring.read_available)

    def room(self) -> int:
        return int(self._ring.write_available)

    def put(self, values: Floats) -> None:
        """The caller has checked that there is room."""
        self._ring.write(np.ascontiguousarray(values, np.float32).reshape(-1))

    def take(self, count: int) -> Floats:
        values = np.empty(count, np.float32)
        return values[: self._ring.readinto(values)]


@inline
def read_ring(ring: Ring, values: Floats) -> int:
    """Fill `values` as far as possible, and return how far. Audio thread."""
    return int(call(ring.read_function, (ring.pointer, address_of(values), len(values))))


@inline
def write_ring(ring: Ring, values: Floats) -> int:
    return int(call(ring.write_function, (ring.pointer, address_of(values), len(values))))


@inline
def ring_count(ring: Ring) -> int:
    return int(call(ring.count_function, (ring.pointer,)))


@inline
def ring_room(ring: Ring) -> int:
    return int(call(ring.room_function, (ring.pointer,)))
