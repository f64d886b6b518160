"""Measure speed, delay and memory, each beside its yardstick in the same run.

    python -m tools benchmark [PART ...]

With no part, it prints the main table: delay hops periods split files cores feeder.
`all` adds: start compiling duet jobs length host offline.

The FFT floor is one 4096-point forward and inverse transform by rocket-fft for every 256 frames.
Each hop's time is its least over several runs, which removes the machine's noise. `files` and
`duet` need ffmpeg, `length` 3 GB of scratch space, and `delay` and `feeder` JACK.
"""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import soundfile

from rtsep import Session
from rtsep.device.stream import DeviceSetup, Stream
from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import StemSplit, keep_vocals
from rtsep.engine.settings import Settings
from rtsep.files.exporting import Export, Output, save_mix
from rtsep.files.reading import AudioFile
from rtsep.locate.scene import SLOTS
from rtsep.methods.registry import LATENCIES, STREAMING
from rtsep.session import demo_music
from tools.benchmarks.benchmark_offline import offline
from tools.benchmarks.benchmark_plugins import host
from tools.benchmarks.yardsticks import RUNS, fft_floor
from tools.rigs import jack
from tools.rigs.long_files import write_loop

HOP_TARGETS = {"pan": 2, "duet": 2, "dasss": None, "ase": 3, "spatial": 8, "stems": 12}
PERIODS = 64, 128, 256
FEEDER_SECONDS = 10
RTSEP = [sys.executable, "-m", "rtsep"]
# A child inherits its parent's peak memory, so a small Python stands between.
_LAUNCHER = """
import os, subprocess as s, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(s.Popen(sys.argv[1:], stdout=s.DEVNULL, stderr=s.DEVNULL).pid, 0)
print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


def hop_times(settings, audio, *, watching=False):
    """Seconds for each hop, with one source turned down so that the mixer works too."""
    processor, out = (
        Processor(demo_music.RATE, Plan(settings), watching=watching),
        np.empty((256, 2), np.float32),
    )
    processor.residual.gain, times = 0.5, []
    for first in range(0, len(audio) - 256, 256):
        arguments = processor.core.address, audio[first:].ctypes.data, out.ctypes.data, 0, 256
        began = time.perf_counter()
        processor.run(*arguments)
        times.append(time.perf_counter() - began)
        wanted = 4 + sum(len(each.pans) for each in settings.split)
        if first == 1200 * 256 and (heard := len(processor.sources())) != wanted:
            raise SystemExit(f"{settings.method} hears {heard} sources, and not {wanted}.")
    return times


def hops(mix, _):
    audio = np.concatenate(
        [mix, mix[: demo_music.RATE] * np.float32(1e-39), 0 * mix[: demo_music.RATE]]
    )
    print("method    mean hop, us   in FFT floors   target   99.9th percentile over mean")
    for method, target in HOP_TARGETS.items():
        runs = [(hop_times(Settings(method, "live"), audio), fft_floor()) for _ in range(RUNS)]
        least, floor = np.min([run[0] for run in runs], axis=0), min(run[1] for run in runs)
        mean, worst = least[: len(mix) // 256].mean(), np.quantile(least, 0.999)
        print(
            f"{method:9} {1e6 * mean:12.0f} {mean / floor:15.2f} {target or '':>8} "
            f"{worst / mean:29.1f}"
        )
    print(f"The FFT floor is {1e6 * floor:.1f} us.")


def longest_callback(settings: Settings, audio: Audio, period: int) -> float:
    """As a share of the period at 48 kHz, with one source turned down and each one recorded."""
    out, taps = np.empty((period, 2), np.float32), np.empty((SLOTS, period, 2), np.float32)
    times = np.zeros((3, len(audio) // period))
    for run in times:
        processor = Processor(jack.RATE, Plan(settings), live=True, watching=True)
        processor.residual.gain, core = 0.5, processor.core.address
        for index in range(len(run)):
            addresses = audio[index * period :].ctypes.data, out.ctypes.data, taps.ctypes.data
            began = time.thread_time()
            processor.run(core, *addresses, period)
            run[index] = time.thread_time() - began
    return float(times.min(axis=0).max() * jack.RATE / period)


def periods(mix: Audio, _: Path) -> None:
    audio = mix[4 * demo_music.RATE : 6 * demo_music.RATE]
    print("The longest callback, as a share of a period of 64, 128 and 256 frames (target 50 %):")
    print(" " * 9 + "".join(f"{latency:>14}" for latency in LATENCIES))
    for method in ("duet", "ase", "spatial", "stems"):
        cells = (
            "".join(
                f"{100 * longest_callback(Settings(method, x), audio, p):4.0f}" for p in PERIODS
            )
            for x in LATENCIES
        )
        print(f"{method:9}" + "".join(f"{cell:>14}" for cell in cells))


def split(mix: Audio, _: Path) -> None:
    """As a session runs `stems`: it watches all four stems, whichever is split."""
    print("sources in Other   live hop, in FFT floors (target 19)   longest callback of 128 frames")
    for pans in ((), (-0.7, 0.6), (-0.7, 0, 0.6), (-0.9, -0.3, 0.3, 0.9)):
        splits = (StemSplit("other", pans=pans),) if pans else ()
        live, playback = (Settings("stems", x, split=splits) for x in ("live", "playback"))
        runs = [(hop_times(live, mix, watching=True), fft_floor()) for _ in range(RUNS)]
        floors = np.min([run[0] for run in runs], axis=0).mean() / min(run[1] for run in runs)
        audio = mix[4 * demo_music.RATE : 6 * demo_music.RATE]
        shares = [longest_callback(each, audio, 128) for each in (live, playback)]
        print(f"{len(pans):16} {floors:25.1f} {shares[0]:20.0%} live, {shares[1]:.0%} playback")


def measure(*command, **environment):
    """Return wall seconds, processor seconds and peak memory in kilobytes."""
    launcher = sys.executable, "-I", "-c", _LAUNCHER, *command
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # Containers set it, and each run then compiles.
    done = subprocess.run(launcher, capture_output=True, env=os.environ | environment)
    if done.returncode:
        raise SystemExit(f"This failed: {' '.join(map(str, command))}")
    return [float(figure) for figure in done.stdout.split()]


def start(mix, folder):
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


def files(mix, folder):
    """Whole-process processor time on twenty minutes, the least of three turns."""
    song, out = write_loop(folder / "song.wav", mix, 1200), folder / "out.wav"
    common = song, "--latency", "playback", "-o", out, "--force"
    commands = {
        "ffmpeg dialoguenhance": ("ffmpeg", "-y", "-i", song, "-af", "dialoguenhance", out),
        "remix, duet (target 1.5)": (*RTSEP, "remix", *common, "--method", "duet"),
        "the same, one muted": (*RTSEP, "remix", *common, "--method", "duet", "--mute", "1"),
        "karaoke (target 0.15)": (*RTSEP, "karaoke", *common),
    }
    if not shutil.which("ffmpeg"):
        raise SystemExit("This needs the ffmpeg program.")

    def seconds_of(command):
        out.unlink(missing_ok=True)  # Or each would pay for discarding the last one's.
        return measure(*command)[1]

    spent = np.min([list(map(seconds_of, commands.values())) for _ in range(3)], axis=0)
    for name, seconds in zip(commands, spent, strict=True):
        print(f"{name:26}{1200 / seconds:5.0f} times real time, {spent[0] / seconds:.2f} of ffmpeg")


def duet(mix: Audio, folder: Path) -> None:
    """As `files`, but each of five turns counts."""
    song, out = write_loop(folder / "song.wav", mix, 1200), folder / "out.wav"
    ours = *RTSEP, "remix", "--latency", "playback", "--method", "duet", "-o", out
    measure(*ours, write_loop(folder / "short.wav", mix, 1))  # It may have to compile.
    for _ in range(5):
        seconds = []
        for command in (("ffmpeg", "-i", song, "-af", "dialoguenhance", out), (*ours, song)):
            out.unlink()
            seconds.append(measure(*command)[1])
        print(
            f"ffmpeg {seconds[0]:.2f} s, duet {seconds[1]:.2f} s: "
            f"{seconds[0] / seconds[1]:.2f} times as fast (target 1.5).",
            flush=True,
        )


def compiling(mix: Audio, folder: Path) -> None:
    """The processor time of a first command on one second of sound, each with an empty cache."""
    short, out = write_loop(folder / "short.wav", mix, 1), ["-o", folder / "out.wav", "--force"]
    for method, latency in (("spatial", "live"), ("spatial", "offline"), ("stems", "offline")):
        cache = {"RTSEP_CACHE_DIR": str(folder / f"{method}-{latency}")}
        flags = "--method", method, "--latency", latency
        seconds = measure(*RTSEP, "remix", short, *flags, *out, **cache)[1]
        print(f"{method} at {latency}: {seconds:.0f} s (target 30).", flush=True)


def cores(mix: Audio, folder: Path) -> None:
    """Without the start-up. The busier thread's time is what a quiet machine would take."""
    song, every = write_loop(folder / "song.wav", mix, 120), sorted(os.sched_getaffinity(0))
    settings = Settings("stems", rules=(keep_vocals(0),))

    def turn(count: int) -> tuple[float, float]:
        os.sched_setaffinity(0, every[:count])
        clocks = time.perf_counter, time.process_time, time.thread_time
        began = [clock() for clock in clocks]
        with AudioFile(song) as file:
            export = Export(file, settings, lambda *_: None)
            save_mix(export, Output(force=True), folder / f"{count}.wav")
        wall, both, own = (clock() - start for clock, start in zip(clocks, began, strict=True))
        os.sched_setaffinity(0, every)
        return wall, max(own, both - own)

    one, two = np.min([[turn(1), turn(2)] for _ in range(2)], axis=0)
    same = filecmp.cmp(folder / "1.wav", folder / "2.wav", shallow=False)
    print(
        f"karaoke on two cores (target 1.5): {one[0] / two[0]:.2f} times as fast as on one by the "
        f"clock, {one[1] / two[1]:.2f} by the busier thread. The samples "
        + ("are the same." if same else "DIFFER.")
    )


def jobs(mix, folder):
    (folder / "album").mkdir()
    for number in range(4):
        write_loop(folder / "album" / f"{number}.wav", mix, 240)
    command = *RTSEP, "karaoke", folder / "album", "--latency", "playback", "--force"
    turns = [
        [measure(*command, "-o", folder / "backing", "--jobs", count)[0] for count in "12"]
        for _ in range(2)
    ]
    one, two = np.min(turns, axis=0)
    print(f"karaoke on four songs: --jobs 2 is {one / two:.2f} times as fast as one (target 1.7).")


def length(mix, folder):
    out = "-o", folder / "out.wav", "--force", "--method", "duet", "--mute", "1"
    _, short, long = (  # The first only compiles.
        measure(*RTSEP, "remix", write_loop(folder / "long.wav", mix, seconds), *out)
        for seconds in (1, 360, 3600)
    )
    print(
        f"An hour takes {long[1] / short[1]:.1f} times the time of six minutes (target 11), and "
        f"{long[2] / short[2]:.3f} times their {short[2] / 1024:.0f} MB."
    )


def delay(mix, folder):
    jack.start_server()
    music = write_loop(folder / "music.wav", mix, 300)
    cases = [(method, "minimal") for method in STREAMING]
    for method, latency in (*cases, ("spatial", "live"), ("stems", "live"), ("stems", "playback")):
        with Stream(
            Plan(Settings(method, latency)), DeviceSetup(jack.DEVICE, jack.DEVICE)
        ) as stream:
            player = jack.play_into_client(music)
            measured, reported = jack.measure_delay_frames(), stream.processing_seconds * jack.RATE
            buffers = stream.latency_seconds * jack.RATE - reported
            jack.stop(player)
        print(
            f"{method} {latency}: {measured} frames ({1000 * measured / jack.RATE:.2f} ms) from "
            f"port to port, and {reported:.0f} reported. The devices declare {buffers:.0f} more."
        )


def feeder(mix: Audio, folder: Path) -> None:
    """The thread that decodes a song and resamples it for the card, beside the whole process."""
    jack.start_server()
    for name, key in (("song.flac", 0), ("song.mp3", 0), ("song.mp3", 2)):
        soundfile.write(folder / name, np.tile(mix, (2, 1)), demo_music.RATE)
        with Session("stems", devices=DeviceSetup(output=jack.DEVICE)) as session:
            session.open(folder / name, play=True)
            session.semitones = key
            while session.seconds < 1:
                time.sleep(0.1)
            thread = next(each for each in threading.enumerate() if each.name == "rtsep feeder")
            clocks = time.pthread_getcpuclockid(thread.ident or 0), time.CLOCK_PROCESS_CPUTIME_ID
            before = np.array([time.clock_gettime(clock) for clock in clocks])
            time.sleep(FEEDER_SECONDS)
            own, whole = ([time.clock_gettime(clock) for clock in clocks] - before) / FEEDER_SECONDS
        print(
            f"The feeder, on {name} at {key:+} semitones: {own:.2%} of a core (target 1 % in its "
            f"own key), and the whole player {whole:.1%}."
        )


def main():
    table = delay, hops, periods, split, files, cores, feeder
    parts = {
        part.__name__: part
        for part in (*table, start, compiling, duet, jobs, length, host, offline)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    names = parser.parse_args().parts or [part.__name__ for part in table]
    names = list(parts) if names == ["all"] else names
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    mix = sum(demo_music.band().values())
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](mix, Path(folder))


if __name__ == "__main__":
    main()
