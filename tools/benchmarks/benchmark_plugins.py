"""Measure what the plugin host costs, and each built-in effect, in FFT floors.

    python -m tools benchmark_plugins

The host's own cost is that of eight slots whose plugin only copies its input. Each call has 256
frames, and its time is its least over several runs. See `benchmark` for the floor.

The formats are compared on ZamAutoSat from `zam-plugins`, which does next to nothing, so that the
time is the host's. Its wrapper for each format counts against rtsep too.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from rtsep.dsp.native import as_python
from rtsep.plugins.catalogue import register_file
from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect
from tools.benchmarks.yardsticks import RUNS, fft_floor

RATE, FRAMES, CALLS = 44100, 256, 600
WIRE = """
from rtsep.plugins.kit import Parameter, State

HAS_LATENCY = True
PARAMETERS = [Parameter("claimed_frames", "Claimed latency", 0, 1000, 0)]

class Nothing(State):
    pass

def prepare(sample_rate):
    return Nothing()

def process(ports, nothing, frames):
    ports.latency_frames = ports.values[0]
    for channel in range(2):
        for frame in range(frames):
            ports.outputs[channel, frame] = ports.inputs[channel, frame]
"""
BUSY = {"eq": {"highpass_hz": 80, "low_db": 3, "bell1_db": -3, "bell3_db": 4, "high_db": 2}}


def call_seconds(chains):
    """The mean time of a call. The last chain is the master's."""
    rack = Rack(RATE, len(chains) - 1, FRAMES, live=True)
    for index, effects in enumerate(chains):
        rack.set_effects(index, effects)
        if any(rack.faults(index)):
            raise SystemExit(rack.faults(index))
    noise = np.random.default_rng(0).uniform(-0.25, 0.25, 2 * FRAMES).astype(np.float32)
    rack.state.inputs[:], samples, times = noise, noise.copy(), np.empty((RUNS, CALLS))
    run, arguments = as_python(rack.state.function, 3), (rack.state.address, samples.ctypes.data)
    for index in np.ndindex(times.shape):
        samples[:] = noise
        began = time.perf_counter()
        run(*arguments, FRAMES)
        times[index] = time.perf_counter() - began
    return times.min(axis=0).mean()


def host(*_):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wire.py")
        path.write_text(WIRE)
        wire = Effect(register_file(path))
        late = Effect(wire.plugin, {"claimed_frames": 300}, wet=0.5)
        cases = {
            "host: 8 slots on one bus": [[wire] * 8, []],
            "host: 8 slots on 8 buses": [*[[wire]] * 8, []],
            "the same, late and half wet": [*[[late]] * 8, []],
        } | {name: [[Effect(name, BUSY.get(name, {}))]] for name in BUILT_IN}
        seconds = {name: (call_seconds(chains), fft_floor()) for name, chains in cases.items()}
    floor = min(floor for _, floor in seconds.values())
    print(f"{'':30}a call, us   in FFT floors (the host's target is 1)")
    for name, (spent, _) in seconds.items():
        print(f"{name:30}{1e6 * spent:10.1f} {spent / floor:15.2f}")
    print(f"The FFT floor is {1e6 * floor:.1f} us.")


def formats() -> None:
    """Eight slots of each, in turns, so that the machine's load falls on all alike."""
    cases = {
        "LV2": Effect("lv2:urn:zamaudio:ZamAutoSat"),
        "CLAP": Effect("clap:ZamAutoSat"),
        "VST3": Effect("vst3:ZamAutoSat"),
    }
    turns = [[call_seconds([[effect] * 8]) / 8 for effect in cases.values()] for _ in range(3)]
    seconds = np.min(turns, axis=0)
    print(f"{'':30}a slot, us   in LV2 slots (the target is 2)")
    for name, spent in zip(cases, seconds, strict=True):
        print(f"{name:30}{1e6 * spent:10.2f} {spent / seconds[0]:15.2f}")


def main() -> None:
    host()
    formats()


if __name__ == "__main__":
    main()
