"""Tells an LV2 plugin the tempo and the place in the bar, as a `time:Position` in a sequence."""

import struct

import numpy as np

from rtsep.dsp.kernel import kernel
from rtsep.dsp.native import address_of
from rtsep.dsp.state import Ints
from rtsep.plugins.clock import Timing, beats_of
from rtsep.plugins.formats.lv2_state import ATOM, EXT
from rtsep.plugins.formats.memory import copy_bytes, store
from rtsep.plugins.formats.urid import urid

_PROPERTIES = (
    ("frame", "Long"),
    ("speed", "Float"),
    ("bar", "Long"),
    ("barBeat", "Float"),
    ("beat", "Double"),
    ("beatsPerBar", "Float"),
    ("beatUnit", "Int"),
    ("beatsPerMinute", "Float"),
)
# The sequence's header, the event's time and the object's header take 40 bytes. Each property then
# takes 24, of which the last 8 hold its value.
_FRAME, _SPEED, _BAR, _BAR_BEAT, _BEAT, _PER_BAR, _UNIT, _BPM = range(56, 40 + 24 * 8, 24)


def make_position() -> Ints:
    """Return a sequence with one position at its first frame, whose values are still zero."""
    body = struct.pack("=II", 0, urid(f"{EXT}time#Position"))
    for name, kind in _PROPERTIES:
        size = 4 if kind in ("Float", "Int") else 8
        body += struct.pack("=IIII8x", urid(f"{EXT}time#{name}"), 0, size, urid(ATOM + kind))
    events = bytes(16) + struct.pack("=II", len(body), urid(f"{ATOM}Object")) + body
    sequence = struct.pack("=II", len(events), urid(f"{ATOM}Sequence")) + events
    return np.frombuffer(sequence, np.int64).copy()


@kernel
def write_position(position: Ints, timing: Timing, buffer: int) -> None:
    """Put the sequence in a port's buffer, with its values. Audio thread."""
    copy_bytes(address_of(position), buffer, 8 * len(position))
    store(np.int64, buffer + _FRAME, timing.frame)
    store(np.float32, buffer + _SPEED, timing.playing)
    store(np.int64, buffer + _BAR, timing.bar)
    store(np.float32, buffer + _BAR_BEAT, timing.beat_in_bar)
    store(np.float64, buffer + _BEAT, beats_of(timing))
    store(np.float32, buffer + _PER_BAR, timing.beats_per_bar)
    store(np.int32, buffer + _UNIT, 4)
    store(np.float32, buffer + _BPM, timing.bpm)
