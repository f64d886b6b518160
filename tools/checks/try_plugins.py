"""Load and run every installed native effect in this one process, as a live rack would.

    python -m tools try_plugins [--rate HZ] [--rescan] [WORD...]

Words narrow it to the ids that hold one of them. Each effect is put on a bus in mid-stream, gets a
second of noise at its defaults, and is taken off again. It has run if it is never bypassed.
The status is 1 if under 95 % run. Instruments and meters are counted apart.
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np

from rtsep.dsp.native import as_python
from rtsep.plugins.catalogue import list_plugins, refused_plugins
from rtsep.plugins.rack import Rack
from rtsep.plugins.specs import Effect

BLOCK = 256
FORMATS = "LADSPA", "LV2", "CLAP", "VST3"
LEAST_SHARE = 0.95


def stream(rack, seconds):
    """Send noise to the bus, and return the peak of the last quarter of what comes out."""
    generator, state, peaks = np.random.default_rng(0), rack.state, []
    for _ in range(round(seconds * rack.sample_rate / BLOCK)):
        state.inputs[0] = generator.uniform(-0.25, 0.25, 2 * BLOCK)
        samples = np.zeros(2 * BLOCK, np.float32)
        as_python(state.function, 3)(state.address, samples.ctypes.data, BLOCK)
        peaks.append(np.abs(samples).max())
    if not np.isfinite(peaks).all():
        raise SystemExit("A bad sample left the rack.")
    return max(peaks[len(peaks) * 3 // 4 :])


def family(plugin):
    return plugin.split("/")[2] if "://" in plugin else plugin.partition(":")[0]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("words", nargs="*")
    parser.add_argument("--rate", type=int, default=48000)
    parser.add_argument("--rescan", action="store_true")
    args = parser.parse_args()

    def wanted(name):
        return not args.words or any(word in name for word in args.words)

    began = time.perf_counter()
    found = list_plugins(rescan=args.rescan)
    print(f"The listing took {time.perf_counter() - began:.1f} s.")
    listed = [info.id for info in found if info.format in FORMATS and wanted(info.id)]
    refused = {name: reason for name, reason in refused_plugins().items() if wanted(name)}
    others = [name for name, reason in refused.items() if "not an effect" in reason]
    failed = {name: reason for name, reason in refused.items() if name not in others}

    rack, ran, silent, needing = Rack(args.rate, 1, BLOCK, live=True), [], [], []
    rack.set_effects(1, [Effect("eq")])  # It is flat, and gives the rack a function to call.
    stream(rack, 0.1)
    for plugin in listed:
        rack.set_effects(0, [Effect(plugin)])
        promised_frames, peak = rack.latency_frames, stream(rack, 1)
        if rack.latency_frames != promised_frames:
            print(f"{plugin}: its latency moved from {promised_frames} to {rack.latency_frames}.")
        if (fault := rack.faults(0)[0]) and "is silent until" in fault:
            needing.append(plugin)
        elif fault:
            failed[plugin] = fault
        else:
            ran.append(plugin)
            silent += [plugin] * (not peak)
        rack.set_effects(0, [])
        stream(rack, 0.1)

    for name, reason in sorted(failed.items()):
        print(f"Refused: {name}: {reason}")
    print(f"Silent at their defaults: {', '.join(silent) or 'none'}")
    print(f"In need of a file: {', '.join(needing) or 'none'}")
    print(f"Not effects: {', '.join(sorted(others)) or 'none'}")
    good, tried = Counter(map(family, ran)), Counter(map(family, [*ran, *failed]))
    for name in sorted(tried):
        print(f"{name:24}{good[name]:4} of {tried[name]}")
    share = len(ran) / max(1, tried.total())
    print(f"{len(ran)} of {tried.total()} effects run: {100 * share:.1f} %.")
    return int(share < LEAST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
