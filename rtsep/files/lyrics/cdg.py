"""CD+G: the words of a karaoke disc, as drawing commands in packets at a steady rate."""

import numpy as np
from numpy.typing import NDArray

PACKET_BYTES, PACKETS_PER_SECOND = 24, 300
MAX_BYTES = 32 * 2**20  # 77 minutes: a whole disc.
_GRAPHICS = 9


def commands_of(data: bytes) -> tuple[NDArray[np.intp], NDArray[np.uint8]]:
    """The packets that draw, and where each comes among all of them."""
    whole = len(data) // PACKET_BYTES * PACKET_BYTES
    packets = np.frombuffer(data[:whole], np.uint8).reshape(-1, PACKET_BYTES)
    places = np.flatnonzero(packets[:, 0] & 0x3F == _GRAPHICS)
    return places, packets[places] & np.uint8(0x3F)  # The top bits belong to other subcodes.


def retime_cdg(data: bytes, tempo: float) -> bytes:
    """No command is dropped: those that no longer fit in their time wait their turn."""
    places, commands = commands_of(data)
    order = np.arange(len(places))
    places = np.maximum.accumulate(np.round(places / tempo).astype(np.intp) - order) + order
    count = max(round(len(data) // PACKET_BYTES / tempo), places.max(initial=-1) + 1)
    packets = np.zeros((count, PACKET_BYTES), np.uint8)
    packets[places] = commands
    return packets.tobytes()
