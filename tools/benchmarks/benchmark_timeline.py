"""Measure how fast the timeline draws a ten-minute song with twelve sources, at 1280 by 720.

    python -m tools benchmark_timeline [--minutes 10] [--sources 12]

The song plays in silence, with a loop, markers, muted bars and lanes. Each frame is the window's
whole refresh and its painting, timed in the drawing thread's processor time, beside that of the
plane. It needs no screen.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication

from rtsep import Marker
from rtsep.gui.application import Window, make_application
from rtsep.gui.shell.window import FRAME_MILLISECONDS
from rtsep.music.grid import Grid
from tools.benchmarks.benchmark_app import wait

RATE, BPM, FRAMES, WARM_UP_FRAMES = 44100, 120, 150, 5


def write_stems(folder: Path, sources: int, seconds: int) -> None:
    """Each repeats a bar of noise that dies away after every beat."""
    random, beat_frames = np.random.default_rng(0), 60 * RATE // BPM
    for number in range(sources):
        envelope = np.tile(np.exp(-np.linspace(0, 2 + number, beat_frames)), 4)
        bar = 0.08 * random.uniform(-1, 1, (4 * beat_frames, 2)) * envelope[:, None]
        with soundfile.SoundFile(folder / f"part {number + 1:02}.wav", "w", RATE, 2) as file:
            for _ in range(seconds * RATE // len(bar)):
                file.write(bar)


def arrange(window: Window, seconds: int) -> None:
    session = window.session
    session.markers = [Marker(at, f"Section {at // 32 + 1}") for at in range(0, seconds, 32)]
    for number, channel in enumerate(c for c in session.channels.values() if c.is_source):
        for start in range(4 * number, seconds - 8, 64):
            channel.mute_span(start, start + 8)
        if number < 2:
            channel.set_moves("gain_db", [(at, -(at % 12), True) for at in range(0, seconds, 2)])
    session.loop = 0, seconds / 2


def milliseconds_per_frame(window: Window, act: Callable[[int], object]) -> list[float]:
    times = []
    for frame in range(FRAMES):
        start = time.thread_time()
        act(frame)
        window.refresh()
        QApplication.processEvents()
        times.append(1000 * (time.thread_time() - start))
        time.sleep(FRAME_MILLISECONDS / 1000)
    return times


def benchmark(window: Window, folder: Path, seconds: int) -> None:
    session = window.session
    for timer in window.findChildren(QTimer):  # Each frame is drawn on demand, and only once.
        if timer.interval() == FRAME_MILLISECONDS:
            timer.stop()
    window.resize(1280, 720)
    window.show()
    session.open(folder)
    session.grid = Grid.steady(BPM, seconds)  # Before the window asks for a search.
    session.settle()
    session.waveforms()
    session.settle()
    session.play()
    while window.frame < WARM_UP_FRAMES or window.workers.pending:
        window.refresh()
        wait(0.05)
    arrange(window, seconds)
    axis = window.timeline.axis
    cases: dict[str, tuple[str, Callable[[int], object]]] = {
        "the plane, for comparison": ("plane", lambda _: None),
        "the whole song, playing": ("timeline", lambda _: None),
        "zooming to one beat": ("timeline", lambda n: axis.show(60, seconds * 0.953**n)),
        "scrolling through 16 bars": ("timeline", lambda n: axis.show(n / 2, 32)),
    }
    print(f"{'':28}mean ms  worst ms  frames/s that this allows")
    for name, (view, act) in cases.items():
        window.stage.choose(view)
        times = milliseconds_per_frame(window, act)[WARM_UP_FRAMES:]
        mean = statistics.fmean(times)
        print(f"{name:28}{mean:7.1f}{max(times):10.1f}{1000 / mean:10.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--sources", type=int, default=12)
    parser.add_argument("--picture", type=Path, help="also save a picture of the window")
    arguments = parser.parse_args()
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    make_application()
    with tempfile.TemporaryDirectory() as name:
        (stems := Path(name, "Twelve sources")).mkdir()
        write_stems(stems, arguments.sources, 60 * arguments.minutes)
        window = Window(silent=True, folder=Path(name))
        try:
            benchmark(window, stems, 60 * arguments.minutes)
            if arguments.picture:
                window.grab().save(str(arguments.picture))
        finally:
            window.shut_down()


if __name__ == "__main__":
    main()
