"""Run the app live over JACK for a long time, with its controls and plugins changing throughout.

    xvfb-run -a -s "-screen 0 1920x1080x24" python -m tools soak [--minutes 30]

A bare pass-through runs beside it, on a second server, since a server's dropouts hit all of its
clients. Each minute, the delay is measured by correlation, with the bypass on. Midway, while
the app records, the server is stopped and then started again. Dropouts are counted for both over
the same busy minutes, and not between them, when clients come and go.
It needs Linux and swh-plugins.
"""

import argparse
import multiprocessing
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numba
import numpy as np
import soundfile
from numpy.typing import NDArray

from rtsep import Topic
from rtsep.device.devices import find_device
from rtsep.device.hosts.driver import DeviceChannel, Request
from rtsep.device.hosts.jack_driver import JackDriver
from rtsep.gui.application import Window, make_application
from rtsep.session import demo_music
from tools.benchmarks.benchmark_app import BusyHands, resident_megabytes, wait, wait_until
from tools.rigs import jack
from tools.rigs.long_files import write_loop

EFFECTS = ("eq", "compressor", "gate", "reverb", "delay", "width", "ladspa:plate", "ladspa:sc4")
NOTICE_SECONDS = 2


@numba.cfunc("int32(CPointer(int64), CPointer(int64), ulong, voidptr, ulong, voidptr)")
def _pass_through(given, heard, frames, _times, _status, _data):
    for frame in range(frames):
        heard[frame] = given[2 * frame]  # Two floats at a time, of the four that come in.
    return 0


def pass_through(pipe: Connection) -> None:
    """In a process of its own. It reports its dropouts whenever it is asked, until told False."""
    server = jack.start_server()
    card = find_device(jack.DEVICE, "output")
    driver = JackDriver(Request(jack.RATE, output=card), 0)
    driver.connect_inputs([DeviceChannel(card, 0), DeviceChannel(card, 1), None, None])
    driver.connect_outputs((0, 1), {})
    driver.start(_pass_through.address, 0)
    pipe.send(None)
    while pipe.recv():
        pipe.send(driver.xruns)
    driver.close()
    server.terminate()


def go_live(window):
    for kind in ("input", "output"):
        window.preferences.set(kind, str(find_device(jack.DEVICE, kind)))
    window.choices.may_monitor = lambda *_, **__: True  # There is no microphone to howl.
    window.resize(1280, 720)
    window.show()
    window.opening.enter("live")
    window.opening.toggle()
    wait_until(window, lambda: window.session.status and not window.session.tasks)
    return window.session


def delay_frames(window):
    window.session.bypass = True
    wait(0.3)
    measured = jack.measure_delay_frames(wait)
    window.session.bypass = False
    return measured, round(window.session.status.processing_seconds * jack.RATE)


def is_lost(session):
    return any(notice.topic is Topic.DEVICE_LOST for notice in session.notices)


def restart_server(session, server, player, take):
    session.record(take)
    wait(3)
    jack.stop(player)
    began = time.monotonic()
    server.terminate()
    while not is_lost(session) and time.monotonic() < began + 5 * NOTICE_SECONDS:
        wait(0.02)
    if not is_lost(session):
        raise SystemExit("The server's stop was not noticed.")
    noticed = time.monotonic() - began
    server.start()
    began = time.monotonic()
    while is_lost(session):
        wait(0.02)
    print(f"The stop was noticed in {noticed:.1f} s, and the stream was back", end=" ")
    print(f"{time.monotonic() - began:.1f} s after the server.")
    sound = soundfile.read(session.stop_recording()[0])[0]
    level_db = 10 * np.log10(np.mean(sound[: 2 * jack.RATE] ** 2) + 1e-20)
    print(f"The recording kept {len(sound) / jack.RATE:.1f} s, starting at {level_db:.0f} dB.")


def soak(window, server, minutes, folder, bare):
    music = write_loop(folder / "music.wav", sum(demo_music.band().values()), 70 * minutes + 300)
    session, hands = go_live(window), BusyHands(window, effects=EFFECTS)
    player = jack.play_into_client(music, wait)

    def dropouts() -> NDArray[np.int64]:
        bare.send(True)
        return np.array([session.status.dropouts, bare.recv()])

    totals = np.zeros(2, np.int64)
    print("minute  dropouts  and the bare one's  memory, MB  delay measured  and reported, frames")
    for minute in range(1, minutes + 1):
        totals -= dropouts()
        with hands:
            wait(60)
        totals += dropouts()
        (ours, theirs), (measured, reported) = totals, delay_frames(window)
        memory = f"{resident_megabytes():12.0f}"
        print(f"{minute:6}{ours:10}{theirs:20}{memory}{measured:16}{reported:14}", flush=True)
        if minute == minutes // 2:
            restart_server(session, server, player, folder / "take.wav")
            player = jack.play_into_client(music, wait)
    jack.stop(player)
    print("Gestures:", dict(hands.done))
    print(f"Dropouts: {ours}, beside {theirs} for the bare pass-through.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--minutes", type=int, default=30)
    args = parser.parse_args()
    processes = multiprocessing.get_context("spawn")
    bare, its_end = processes.Pipe()
    processes.Process(target=pass_through, args=[its_end]).start()
    bare.recv()
    make_application()
    server = jack.start_server()
    with tempfile.TemporaryDirectory() as folder:
        window = Window(folder=Path(folder))
        try:
            soak(window, server, args.minutes, Path(folder), bare)
        finally:
            bare.send(False)
            window.shut_down()


if __name__ == "__main__":
    main()
