"""A JACK server with no sound card, and the means to send music through a client and time it."""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from tools.rigs.servers import RATE, Jack

PERIOD_FRAMES, DEVICE = 256, "system jack"
CLIENT, PLAYER = "rtsep", "rtsep-01"  # JACK numbers them in the order that they start.
_QUIET = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)


def start(*command):
    process = subprocess.Popen(command, **_QUIET)
    atexit.register(stop, process)
    return process


def stop(process):
    process.terminate()
    process.wait()


@cache
def start_server(period_frames: int = PERIOD_FRAMES, *, realtime: bool = True) -> Jack:
    """Lead this process to a server of its own, which stops at exit. Later calls share it."""
    server = Jack(period_frames, realtime=realtime).__enter__()
    atexit.register(server.__exit__)
    os.environ.update(server.environment)
    return server


def play_into_client(path, wait=time.sleep):
    """Start a second rtsep, which plays a file untouched into the inputs of the running first."""
    player = start(
        sys.executable, "-m", "rtsep", "play", path, "--method", "pan", "--output", DEVICE
    )
    for side in ("left", "right"):
        ports = f"{PLAYER}:out_{side}", f"{CLIENT}:music_{side}"
        while subprocess.run(["jack_connect", *ports], **_QUIET).returncode:
            if player.poll() is not None:
                raise SystemExit("The player failed.")
            wait(0.2)
    wait(1)
    return player


def measure_delay_frames(wait=time.sleep):
    """Record what goes into the client beside what comes out, and find the lag between them."""
    with tempfile.TemporaryDirectory() as folder:
        take, ports = Path(folder, "take.wav"), (f"{PLAYER}:out_left", f"{CLIENT}:out_left")
        recorder = subprocess.Popen(["jack_rec", "-f", take, "-d", "1", *ports], **_QUIET)
        while recorder.poll() is None:
            wait(0.1)
        sound = soundfile.read(take)[0]
    if not sound[:, 1].any():
        raise SystemExit("No sound comes out.")
    sent, heard = np.fft.rfft(sound.T, 2 * len(sound))
    cross = heard * sent.conj()
    return int(np.fft.irfft(cross / (np.abs(cross) + 1e-12))[: RATE // 2].argmax())
