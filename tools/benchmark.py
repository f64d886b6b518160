"""Measure speed, start-up time and memory, each beside its yardstick in the same run.

    python -m tools.benchmark [hops] [commands] [memory]

The FFT floor is one 4096-point forward and inverse transform by rocket-fft for every 256 frames.
Each hop's time is its least over several runs, which removes the machine's noise. `commands`
compares with the ffmpeg program if there is one. `memory` needs 3 GB of scratch space.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import soundfile
from rocket_fft import c2c

from rtsep import piece
from rtsep.engine.planning import Plan
from rtsep.engine.rig import Rig
from rtsep.engine.settings import Settings

HOP_TARGETS = {"pan": 3, "duet": 3, "dasss": None, "ase": 6, "spatial": 10, "stems": 12}
RUNS = 7
RTSEP = [sys.executable, "-m", "rtsep"]


@numba.njit
def _fft_pairs(signal, spectrum, axes, count):
    for _ in range(count):
        c2c(signal, spectrum, axes, True, np.float32(1), 1)
        c2c(spectrum, signal, axes, False, np.float32(1 / 4096), 1)


def fft_floor():
    signal, times = np.random.default_rng(0).random(8192, np.float32).view(np.complex64), []
    arguments = signal, np.empty_like(signal), np.zeros(1, np.int64), 8
    for _ in range(200):
        start = time.perf_counter()
        _fft_pairs(*arguments)
        times.append((time.perf_counter() - start) / 8)
    return min(times)


def hop_times(method, audio):
    """Seconds for each hop, with one source turned down so that the mixer works too."""
    rig, out = Rig(piece.RATE, Plan(Settings(method, "live"))), np.empty((256, 2), np.float32)
    rig.residual.gain, times = 0.5, []
    for start in range(0, len(audio) - 256, 256):
        arguments = rig.core.address, audio[start:].ctypes.data, out.ctypes.data, 0, 256
        began = time.perf_counter()
        rig.run(*arguments)
        times.append(time.perf_counter() - began)
        if start == 1200 * 256 and len(rig.sources()) != 4:
            raise SystemExit(
                f"{method} hears {len(rig.sources())} sources, so this is no test of four."
            )
    return times


def hops(mix, _):
    audio = np.concatenate([mix, mix[: piece.RATE] * np.float32(1e-39), 0 * mix[: piece.RATE]])
    print("method    mean hop, us   in FFT floors   target   99.9th percentile over mean")
    for method, target in HOP_TARGETS.items():
        runs = [(hop_times(method, audio), fft_floor()) for _ in range(RUNS)]
        least, floor = np.min([run[0] for run in runs], axis=0), min(run[1] for run in runs)
        mean, worst = least[: len(mix) // 256].mean(), np.quantile(least, 0.999)
        print(
            f"{method:9} {1e6 * mean:12.0f} {mean / floor:15.1f} {target or '':>8} "
            f"{worst / mean:29.1f}"
        )
    print(f"The FFT floor is {1e6 * floor:.1f} us.")


def measure(*command, **environment):
    """Return wall seconds, processor seconds and peak memory in kilobytes."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def write_loop(path, mix, seconds):
    with soundfile.SoundFile(path, "w", piece.RATE, 2, "PCM_16") as file:
        while file.frames < seconds * piece.RATE:
            file.write(mix[: seconds * piece.RATE - file.frames])
    return path


def commands(mix, folder):
    short, out = write_loop(folder / "short.wav", mix, 1), ["-o", folder / "out.wav", "--force"]
    cache = {"RTSEP_CACHE_DIR": str(folder / "cache")}
    cold = measure(*RTSEP, "demo", "-o", folder / "demo", "--no-play", **cache)[0]
    warm = min(measure(*RTSEP, "remix", short, *out, **cache)[0] for _ in range(4))
    usage, bare = (
        min(measure(*c)[0] for _ in range(5))
        for c in ([*RTSEP, "--help"], [sys.executable, "-c", ""])
    )
    print(f"The demo's first run: {cold:.0f} s. Then a whole remix of one second: {warm:.2f} s.")
    print(f"--help: {usage:.2f} s, beside {bare:.2f} s for Python alone.")
    song, peer = write_loop(folder / "song.wav", mix, 1200), None
    if shutil.which("ffmpeg"):
        peer = measure("ffmpeg", "-y", "-i", song, "-af", "dialoguenhance", out[1])[1]
        print(f"ffmpeg dialoguenhance on 20 minutes: {1200 / peer:.0f} times real time")
    for job in (["remix", "--method", "duet"], ["remix", "--method", "spatial"], ["karaoke"]):
        measure(*RTSEP, *job, short, "--latency", "playback", *out)
        spent = measure(*RTSEP, *job, song, "--latency", "playback", *out)[1]
        beside = f", {peer / spent:.2f} of ffmpeg's speed" if peer else ""
        print(f"{' '.join(job)} --latency playback: {1200 / spent:.0f} times real time{beside}")


def memory(mix, folder):
    out, peaks = ["-o", folder / "out.wav", "--force", "--method", "spatial", "--mute", "1"], []
    for seconds in (1, 360, 3600):  # The first only compiles.
        peaks.append(
            measure(*RTSEP, "remix", write_loop(folder / "long.wav", mix, seconds), *out)[2]
        )
    print(
        f"Peak memory: {peaks[1] >> 10} MB on six minutes, and {peaks[2] / peaks[1]:.3f} "
        "times that on an hour."
    )


def main():
    parts = {part.__name__: part for part in (hops, commands, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    names = parser.parse_args().parts or parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    mix = sum(piece.band().values())
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            parts[name](mix, Path(folder))


if __name__ == "__main__":
    main()
