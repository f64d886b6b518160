"""Run by `test_rack` with counter.c preloaded. Prints what the rack, then Python, allocated."""

import ctypes
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.rack import Rack
from rtsep.plugins.scan import cache
from rtsep.plugins.specs import Effect
from tests.plugins.playing import RATE, noise

cache.folder = lambda: Path(sys.argv[2])
watch = ctypes.CDLL(sys.argv[1]).watch
watch.argtypes, watch.restype = [ctypes.c_void_p] * 5, ctypes.c_long
rack = Rack(RATE, 1, 256, live=True)


def count():
    total = 0
    for samples in noise(256 * 60 / RATE).reshape(60, -1):
        rack.state.inputs[0] = samples
        total += watch(rack.state.function, rack.state.address, samples.ctypes.data, 256, 0)
    return total


built_in = [Effect(name) for name in BUILT_IN]
hosted = [Effect("ladspa:late"), Effect("lv2:urn:rtsep:needy"), Effect("pedalboard:Distortion")]
hosted += [Effect("clap:Strict"), Effect("vst3:MonoTrim"), Effect("clap:Strict", isolate=True)]
changed = [Effect("lv2:urn:rtsep:needy", {"gain": 0.5}), Effect("reverb", {"size": 0})]
changed += [Effect("clap:Strict", {"gain_db": -3}), Effect("vst3:MonoTrim", {"gain_db": -3})]
counted = 0
with ThreadPoolExecutor(1) as audio_thread:  # A new one, as PortAudio's is.
    for effects in (built_in, hosted + built_in, changed + built_in[::-1], []):
        rack.set_effects(0, effects)
        rack.set_effects(1, effects)
        counted += audio_thread.submit(count).result()
        assert not any(fault and "bypassed" in fault for fault in rack.faults(0))
in_python = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: len(bytearray(100000)))
print(counted, watch(ctypes.cast(in_python, ctypes.c_void_p), 0, 0, 0, 0))
