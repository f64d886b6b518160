"""Run by `test_callback` with counter.c preloaded. Prints what each case allocated or locked."""

import ctypes
import json
import sys
import threading

import numpy as np

from rtsep.device.callback import CHUNK_FRAMES, RECORD_SOURCES, compile_callback, make_desk
from rtsep.dsp.rings import Ring
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Region
from rtsep.engine.settings import Settings
from rtsep.plugins.rack import Rack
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
    microphone = Rack(rate, 0, CHUNK_FRAMES, live=True)
    desk = make_desk(rate, processor.run_address, processor.core, microphone.state)
    ring = Ring(1 << 22)
    desk.recording, desk.record = ring.address, RECORD_SOURCES
    desk.input_channels, desk.input_left, desk.input_right, desk.microphone = 2, 0, 1, 0
    desk.output_channels, desk.output_right, desk.microphone_gain = 2, 1, 20
    processor.deliver, out, total = desk.messages.put, np.zeros((300, 2), np.float32), 0
    blocks = np.array_split(trio(1.5, rate).sum(axis=0), rate // 150)
    for index, block in enumerate(blocks):
        total += watch(
            compile_callback(), block.ctypes.data, out.ctypes.data, len(block), desk.address
        )
        if index == len(blocks) // 2:
            source = processor.sources()[0]
            source.pan, source.gain = 0.5, 0.5
            source.effects = processor.master.effects = [Effect("eq"), Effect("reverb")]
            microphone.set_effects(0, [Effect("reverb")])
        if index == len(blocks) * 5 // 8:
            source.effects = [Effect("reverb")]
        if index == len(blocks) * 3 // 4:
            desk.next_core = other.core.address
    assert desk.core == other.core.address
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
