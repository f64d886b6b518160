"""Run by `test_callback` with counter.c preloaded. Prints what each case allocated or locked."""

import ctypes
import json
import sys
import threading

import numpy as np

from rtsep.device.bridge import compile_capture, make_bridge
from rtsep.device.callback import (
    CHUNK_FRAMES,
    MAIN_OUTPUT,
    RECORD_PERFORMANCE,
    RECORD_SOURCES,
    Patch,
    RecordingState,
    compile_callback,
    make_callback_state,
)
from rtsep.device.feed import make_feed, offer_jump, write_feed
from rtsep.device.gate import Gate, admit, make_ticket
from rtsep.device.microphone import Microphone
from rtsep.dsp.rings import Ring
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Region
from rtsep.engine.settings import Settings
from rtsep.plugins.specs import Effect
from tests.signals import METHODS, trio

watch = ctypes.CDLL(sys.argv[1]).watch
watch.argtypes, watch.restype = [ctypes.c_void_p] * 5, ctypes.c_long
counts = {}


def count(method, latency, rate):
    processor, other = (
        Processor(rate, Plan(Settings(m, latency, regions=(Region("low", hz=(0, 99)),))))
        for m in (method, "stems")
    )
    microphones = [Microphone(name, rate) for name in "ab"]
    states = [microphone.state for microphone in microphones]
    state = make_callback_state(rate, processor.run_address, processor.core, states)
    tracks = RECORD_SOURCES if latency == "live" else RECORD_PERFORMANCE
    recording, feed = RecordingState(tracks=tracks, ring=Ring(1 << 22)), make_feed(rate, live=True)
    bridge = make_bridge(2, rate + 10, rate, 0.01, CHUNK_FRAMES)
    outputs = np.array([[0, 1]] * (MAIN_OUTPUT + 1))
    patch = Patch(
        core=processor.core.address,
        inputs=np.array([[0, 0], [0, 1], [0, 0], [bridge.address, 1]]),
        outputs=outputs,
        bridges=np.array([bridge.address]),
    )
    ticket = make_ticket(Gate(state=state.address), 2, 2)
    ticket.patch, state.recording, states[0].gain = patch.address, recording.address, 20
    admit(ticket)
    processor.deliver, out, total = state.messages.put, np.zeros((300, 2), np.float32), 0
    blocks = np.array_split(trio(1.5, rate).sum(axis=0), rate // 150)
    for index, block in enumerate(blocks):
        for function, data in ((compile_capture(), bridge), (compile_callback(), ticket)):
            total += watch(function, block.ctypes.data, out.ctypes.data, len(block), data.address)
        if index == len(blocks) * 11 // 16:
            write_feed(feed, np.concatenate(blocks))
            offer_jump(feed, to=1000, origin=-1, seeks=0)
            state.feed = feed.address
        if index == len(blocks) // 2:
            source = processor.sources()[0]
            source.pan, source.gain = 0.5, 0.5
            source.effects = processor.master.effects = [Effect("eq"), Effect("reverb")]
            microphones[0].effects = [Effect("reverb")]
        if index == len(blocks) * 5 // 8:
            source.effects = [Effect("reverb")]
        if index == len(blocks) * 3 // 4:
            state.next_core = other.core.address
    assert state.core == other.core.address
    assert out.any()
    counts[f"{method} {latency} {rate}"] = total


cases = [(method, latency, 48000) for method in METHODS for latency in ("live", "playback")]
for case in [*cases, *(("spatial", "live", rate) for rate in (8000, 44100, 96000, 192000))]:
    thread = threading.Thread(target=count, args=case)  # A new one, as PortAudio's is.
    thread.start()
    thread.join()
in_python = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: len(bytearray(100000)))
print(
    json.dumps(
        {"callback": counts, "python": watch(ctypes.cast(in_python, ctypes.c_void_p), 0, 0, 0, 0)}
    )
)
