"""A JACK server with no sound card, and the means to send music through a client and time it."""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

RATE, PERIOD_FRAMES, DEVICE = 48000, 256, "system jack"
CLIENT, PLAYER = "PortAudio", "PortAudio-01"  # JACK numbers them in the order that they start.
_QUIET = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)


def start(*command):
    process = subprocess.Popen(command, **_QUIET)
    atexit.register(stop, process)
    return process


def stop(process):
    process.terminate()
    process.wait()


def start_server(name="rtsep-benchmark"):
    """Call it before PortAudio is first used. It stops at exit, after PortAudio has let go."""
    os.environ.update(
        JACK_DEFAULT_SERVER=name, JACK_NO_START_SERVER="1", JACK_NO_AUDIO_RESERVATION="1"
    )
    driver = ["-d", "dummy", "-r", str(RATE), "-p", str(PERIOD_FRAMES)]
    server = start("jackd", "-n", name, "-S", *driver)
    subprocess.run(["jack_wait", "-w", "-t", "10"], check=True, **_QUIET)
    return server


def _ports(client, kind):
    """PortAudio numbers a process's ports on from one stream to the next."""
    listed = subprocess.run(["jack_lsp"], capture_output=True, text=True).stdout.split()
    return [port for port in listed if port.startswith(f"{client}:{kind}_")]


def play_into_client(path, wait=time.sleep):
    """Start a second rtsep, which plays a file untouched into the inputs of the running first."""
    player = start(
        sys.executable, "-m", "rtsep", "play", path, "--method", "pan", "--output", DEVICE
    )
    for channel, port in enumerate(_ports(CLIENT, "in")):
        ports = f"{PLAYER}:out_{channel}", port
        while subprocess.run(["jack_connect", *ports], **_QUIET).returncode:
            if player.poll() is not None:
                raise SystemExit("The player failed.")
            wait(0.2)
    wait(1)
    return player


def measure_delay_frames(wait=time.sleep):
    """Record what goes into the client beside what comes out, and find the lag between them."""
    with tempfile.TemporaryDirectory() as folder:
        take, ports = Path(folder, "take.wav"), (f"{PLAYER}:out_0", _ports(CLIENT, "out")[0])
        recorder = subprocess.Popen(["jack_rec", "-f", take, "-d", "1", *ports], **_QUIET)
        while recorder.poll() is None:
            wait(0.1)
        sound = soundfile.read(take)[0]
    if not sound[:, 1].any():
        raise SystemExit("No sound comes out.")
    sent, heard = np.fft.rfft(sound.T, 2 * len(sound))
    cross = heard * sent.conj()
    return int(np.fft.irfft(cross / (np.abs(cross) + 1e-12))[: RATE // 2].argmax())
