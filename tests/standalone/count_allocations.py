"""Run by `test_running` with counter.c preloaded. Prints what each plugin, then Python, took."""

import ctypes
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from tests.standalone.bare_vst3 import BareVst3
from tools.rigs.bare_lv2 import BareLv2

watch = ctypes.CDLL(sys.argv[1]).watch
watch.argtypes, watch.restype = [ctypes.c_void_p] * 5, ctypes.c_long
bundles = Path(sys.argv[2])
noise = np.random.default_rng(0).uniform(-0.3, 0.3, (4000, 2)).astype(np.float32)


def count_lv2(name, index, control):
    with BareLv2(bundles / f"rtsep.lv2/{name}.so", 48000, index) as plugin:
        rows, total = plugin.connect(len(noise)), 0
        rows[:2] = noise.T
        for step in range(15):
            plugin["latency"], plugin[control] = step // 5, step % 2
            run = ctypes.cast(plugin.descriptor.run, ctypes.c_void_p)
            total += watch(run, plugin.handle, len(noise), 0, 0)
        assert rows[2:].any()
    return total


def count_vst3():
    with BareVst3(bundles / "rtsep-stems.vst3", 48000, [1, 4]) as plugin:
        data, sounds = plugin.block(noise)
        processor = plugin.processor
        total = watch(processor.function("process"), processor.address, ctypes.byref(data), 0, 0)
        total += watch(processor.function("set_processing"), processor.address, 1, 0, 0)
        assert sounds[4].any()
    return total


for job in (
    (count_lv2, "stems", 1, "bass_pan"),
    (count_lv2, "position", 0, "region_on"),
    (count_vst3,),
):
    with ThreadPoolExecutor(1) as new_thread:
        print(new_thread.submit(*job).result())
in_python = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: len(bytearray(100000)))
print(watch(ctypes.cast(in_python, ctypes.c_void_p), 0, 0, 0, 0))
