"""Measure the exported plugins beside the app's own callback.

    rtsep make-plugin -o FOLDER
    python -m tools benchmark_standalone FOLDER

Each block's time is the least processor time of several runs, which removes the machine's noise.
The plugins run as LV2, since both formats hold the same code. It needs Linux.
"""

import argparse
import itertools
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import soxr

from rtsep.device.callback import MAIN_OUTPUT, Patch, compile_callback, make_callback_state
from rtsep.device.gate import Gate, admit, make_ticket
from rtsep.device.microphone import Microphone
from rtsep.dsp.native import as_python
from rtsep.dsp.samples import Audio
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import MICROPHONE_NAMES
from rtsep.session import demo_music
from rtsep.standalone.products import PRODUCTS, Product
from tools.rigs.bare_lv2 import BareLv2

RATE, BLOCK_FRAMES, RUNS, INSTANCES = 48000, 128, 5, 16
LATENCIES = ("minimal", "live", "playback")
_SPLITTING_FADER = "other_left_gain"
_SOURCES = {"vocals_gain": "vocals", _SPLITTING_FADER: "other-1", "residual_gain": "residual"}

# In a process of its own, so that the file has not been opened before.
_LOAD = """
import sys, time, pathlib
from tools.rigs.bare_lv2 import BareLv2
def resident():
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
binary, rate, count = pathlib.Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
before, began = resident(), time.process_time()
plugins = [BareLv2(binary, rate)]
seconds, first = time.process_time() - began, resident()
plugins += [BareLv2(binary, rate) for _ in range(count - 1)]
print(seconds, first - before, (resident() - first) / (count - 1))
"""


def _timed(call: Callable[[], object]) -> float:
    began = time.thread_time()
    call()
    return time.thread_time() - began


def time_app(product: Product, chosen: Mapping[str, str], fader: str, blocks: Audio) -> list[float]:
    """The sound card's callback on the same settings, with one fader down. It also finds notes."""
    settings = replace(product.make_settings(chosen), regions=())
    if fader != _SPLITTING_FADER:
        settings = replace(settings, split=())
    processor = Processor(RATE, Plan(settings), live=True)
    processor.find(_SOURCES[fader])[0].gain_db = -6
    microphones = [Microphone(name, RATE) for name in MICROPHONE_NAMES]
    idle = [microphone.state for microphone in microphones]
    state = make_callback_state(RATE, processor.run_address, processor.core, idle)
    patch = Patch(
        inputs=np.array([[0, 0], [0, 1], *[[0, -1]] * len(idle)]),
        outputs=np.array([[0, 1]] * (MAIN_OUTPUT + 1)),
        bridges=np.zeros(0, np.int64),
    )
    ticket = make_ticket(Gate(state=state.address), 2, 2)
    ticket.patch = patch.address
    admit(ticket)
    callback, out = as_python(compile_callback(), 6), np.zeros_like(blocks[0])
    arguments = out.ctypes.data, BLOCK_FRAMES, 0, 0, ticket.address
    times = [_timed(partial(callback, block.ctypes.data, *arguments)) for block in blocks]
    assert out.any()
    return times


def time_plugin(
    binary: Path,
    product: Product,
    chosen: Mapping[str, str],
    fader: str,
    blocks: Audio,
    *,
    switch: bool = False,
) -> list[float]:
    """With `switch`, the latency changes halfway."""
    with BareLv2(binary, RATE) as plugin:
        for parameter in product.parameters:
            if parameter.choices:
                plugin[parameter.symbol] = parameter.choices.index(chosen[parameter.symbol])
        plugin[fader] = -6
        rows, times = plugin.connect(BLOCK_FRAMES), []
        run = partial(plugin.descriptor.run, plugin.handle)
        run(0)
        for index, block in enumerate(blocks):
            if switch and index == len(blocks) // 2:
                plugin["latency"] = (plugin["latency"] + 1) % len(LATENCIES)
            rows[:2] = block.T
            times.append(_timed(partial(run, BLOCK_FRAMES)))
        assert rows[2:].any()
    return times


def compare_speed(binary: Path, product: Product, blocks: Audio) -> None:
    period = BLOCK_FRAMES / RATE
    choices = {p.symbol: p.choices for p in product.parameters if p.choices}
    faders = [p.symbol for p in product.parameters if p.symbol in _SOURCES]
    for fader, *values in itertools.product(faders, *choices.values()):
        chosen = dict(zip(choices, values, strict=True))
        runs = [
            (
                time_app(product, chosen, fader, blocks),
                time_plugin(binary, product, chosen, fader, blocks),
            )
            for _ in range(RUNS)
        ]
        app, plugin = np.min(runs, axis=0)
        changes = [
            time_plugin(binary, product, chosen, fader, blocks[:200], switch=True) for _ in range(3)
        ]
        name = " ".join(["split", *values] if fader == _SPLITTING_FADER else values)
        print(
            f"{product.name:9}{name:18}{plugin.mean() / period:8.1%}"
            f"{plugin.sum() / app.sum():13.2f}{plugin.max() / period:15.0%}"
            f"{np.min(changes, axis=0).max() / period:21.0%}",
            flush=True,
        )


def measure_loading(binary: Path) -> None:
    for rate in (RATE, 192000):
        command = [sys.executable, "-c", _LOAD, str(binary), str(rate), str(INSTANCES)]
        seconds, first, further = map(float, subprocess.check_output(command).split())
        print(f"{binary.stem:9}{rate:8}{seconds:9.3f}{first:22.1f}{further:18.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder / "rtsep.lv2"
    binaries = {path: PRODUCTS[path.stem] for path in sorted(folder.glob("*.so"), reverse=True)}
    if not binaries:
        parser.error(f"there are no plugins in {folder}")
    mix = soxr.resample(sum(demo_music.band().values()), demo_music.RATE, RATE)
    blocks = mix[: 1000 * BLOCK_FRAMES].astype(np.float32).reshape(-1, BLOCK_FRAMES, 2)
    print(
        f"At {RATE} Hz, in blocks of {BLOCK_FRAMES}. The target is 1.15 times the app's callback."
    )
    print(f"{'':26}of a core   of the app  longest block  as latency changes")
    for binary, product in binaries.items():
        compare_speed(binary, product, blocks)
    print("The targets are 0.2 s and 20 MB.")
    print(f"{'':13}rate  load, s  MB: first, with file  each further one")
    for binary in binaries:
        measure_loading(binary)


if __name__ == "__main__":
    main()
