"""Repeat what goes wrong on people's machines, with real servers and the real command. For Linux.

    python -m tools reliability [--times 20] [--only jack pulseaudio pipewire portaudio]

System audio: another program plays a song, `rtsep karaoke --system` runs, and what reaches the
speakers is compared with the backing alone. Afterwards the routing must be as it was.

Freezes: `rtsep play --record` runs, and its server is stopped for some seconds again and again, as
in a laptop's sleep. The last time, rtsep is told to quit before the server wakes. `portaudio` is
the way that Windows and macOS take: here it reaches PulseAudio through ALSA.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from scipy.signal import correlate

from rtsep.dsp.samples import Audio
from rtsep.session import demo_music
from tools.rigs.servers import RATE, Jack, PipeWire, Pulse, Server, promptly

LEAST_GAIN_DB = 3  # In the backing's SDR, over the song as it is.
TONE_HZ, TONE_PEAK = 440, 0.2
_PATIENCE_SECONDS = 300  # The first run compiles.


class TrialError(Exception):
    pass


def require(holds: object, fault: str) -> None:
    if not holds:
        raise TrialError(fault)


def wait_for(condition: Callable[[], object], fault: str, seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, fault)
        time.sleep(0.05)


class Command:
    """A running rtsep, and what it has said."""

    def __init__(self, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self.process, self._log = process, log

    @property
    def said(self) -> str:
        return self._log.read_text()

    def is_playing(self) -> bool:
        require(self.process.poll() is None, f"it ended: {self.said[-500:]}")
        last = self.said.rstrip().rpartition("\n")[2]
        return last.startswith("Sources") and "has stopped" not in last

    def quit(self, statuses: tuple[int, ...] = (0,)) -> None:
        self.process.terminate()
        wait_for(lambda: self.process.poll() is not None, "it did not quit")
        clean = self.process.returncode in statuses and "Traceback" not in self.said
        require(clean, f"exit status {self.process.returncode}: {self.said[-500:]}")


@contextmanager
def running(server: Server, *arguments: object) -> Iterator[Command]:
    log, line = server.folder / "rtsep.log", [sys.executable, "-m", "rtsep", *map(str, arguments)]
    with log.open("w") as file:
        pipes: dict[str, Any] = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.DEVNULL,
            "stderr": file,
        }
        with subprocess.Popen(line, env=server.environment, **pipes) as process:
            try:
                command = Command(process, log)
                wait_for(command.is_playing, "it did not start", _PATIENCE_SECONDS)
                yield command
            finally:
                process.kill()


def hear(server: Server, seconds: int) -> Audio:
    """What reaches the speakers."""
    if isinstance(server, Jack):
        path = server.folder / "heard.wav"
        line = ["jack_rec", "-b", "32", "-f", str(path), "-d", str(seconds), "rtsep:out_left"]
        subprocess.run(line, env=server.environment, capture_output=True, check=True, timeout=60)
        return soundfile.read(path, dtype="float32", always_2d=True)[0]
    line = ["parec", "-d", "speakers.monitor", "--format=float32le", f"--rate={RATE}"]
    line += ["--channels=2", "--latency-msec=100"]
    with subprocess.Popen(
        [*promptly(), *line], env=server.environment, stdout=subprocess.PIPE
    ) as recorder:
        assert recorder.stdout
        data = recorder.stdout.read(8 * RATE * seconds)
        recorder.kill()
    return np.frombuffer(data, np.float32).reshape(-1, 2)


def backing_sdr_db(heard: Audio, backing: Audio) -> float:
    """The median over short blocks, each found in the backing, since the machine drops some."""
    wanted, scores = np.tile(backing.mean(axis=1), 2), []
    for block in np.array_split(heard.mean(axis=1), len(heard) // (RATE // 4)):
        powers = np.convolve(wanted[::64] ** 2, np.ones(len(block) // 64), "same").repeat(64)
        likeness = correlate(wanted, block, "valid")
        start = (likeness / np.sqrt(powers[len(block) // 2 :][: len(likeness)] + 1e-9)).argmax()
        true = wanted[start : start + len(block)]
        scores.append(10 * np.log10(np.sum(true**2) / np.sum((block - true) ** 2)))
    return statistics.median(scores)


def start_song(server: Pulse, minutes: float) -> tuple[Audio, float]:
    """Another program plays the demo song. Return its backing, and the SDR of what is heard."""
    stretch = slice(demo_music.RATE, 5 * demo_music.RATE)  # The voice sings throughout.
    voice, backing = (soxr.resample(x[stretch], demo_music.RATE, RATE) for x in demo_music.song())
    with soundfile.SoundFile(server.folder / "song.wav", "w", RATE, 2) as file:
        for _ in range(round(15 * minutes)):
            file.write(voice + backing)
    server.play(server.folder / "song.wav")
    return backing, backing_sdr_db(hear(server, 4), backing)


def sing_over_system_audio(server: Pulse, backing: Audio, as_it_is_db: float, *flags: str) -> float:
    """Return by how many decibels the backing's SDR rose."""
    before = server.routing()
    with running(server, "karaoke", "--system", "--mic", *flags) as command:
        time.sleep(1)
        gain_db = backing_sdr_db(hear(server, 4), backing) - as_it_is_db
        command.quit()
    require(gain_db > LEAST_GAIN_DB, f"the backing's SDR rose by only {gain_db:.1f} dB")
    wait_for(lambda: server.routing() == before, "the routing was not put back", 5)
    return gain_db


def recover_from_a_crash(server: Pulse) -> None:
    before = server.routing()
    with running(server, "live", "--system", "--method", "pan"):
        pass  # It is killed.
    require(server.routing() != before, "the system's sound was never diverted")
    line = [sys.executable, "-m", "rtsep", "devices"]
    subprocess.run(line, env=server.environment, check=True, capture_output=True)
    wait_for(lambda: server.routing() == before, "the next start did not put the routing back", 5)


def through_portaudio(server: Pulse) -> list[str]:
    """Return the flags that reach this server by way of ALSA."""
    (server.folder / "alsa").mkdir()
    (server.folder / "alsa/asoundrc").write_text('pcm.card { type pulse hint.description "Card" }')
    server.environment["XDG_CONFIG_HOME"] = os.fspath(server.folder)
    return ["--output", "card (ALSA)", "--buffer", "4096", "--sample-rate", str(RATE)]


def check_tone(sound: Audio, what: str) -> None:
    require(np.abs(sound).max() < 1.05 * TONE_PEAK, f"there is noise in {what}")
    blocks = sound[: len(sound) // 1200 * 1200, 0].reshape(-1, 1200)  # Whole cycles.
    peaks = np.abs(blocks @ np.exp(2j * np.pi * TONE_HZ * np.arange(1200) / RATE)) / 600
    require(abs(np.median(peaks) - TONE_PEAK) < 0.005, f"the tone is missing from {what}")


def outlast_freezes(server: Server, times: int, flags: list[str]) -> None:
    song, take = server.folder / "tone.wav", server.folder / "take.wav"
    second = TONE_PEAK * np.sin(2 * np.pi * TONE_HZ * np.arange(RATE) / RATE)
    with soundfile.SoundFile(song, "w", RATE, 2) as file:
        for _ in range(120 + 15 * times):
            file.write(np.c_[second, second])
    with running(server, "play", song, "--method", "pan", "--record", take, *flags) as command:
        check_tone(hear(server, 1), "the output")
        for number in range(times + 1):
            with server.frozen():
                wait_for(lambda: not command.is_playing(), "the freeze was not noticed")
                time.sleep(1 + number % 3)
                if number == times:
                    command.quit(statuses=(1,))
                    break
            wait_for(command.is_playing, "the sound did not come back")
            check_tone(hear(server, 1), "the output")
    recorded = soundfile.read(take, dtype="float32")[0]
    require(len(recorded) > (times + 1) * RATE, "part of the recording is lost")
    check_tone(recorded, "the recording")


def try_system_audio(name: str, server: Pulse, times: int) -> bool:
    song, gains_db = start_song(server, times + 2), []
    for _ in range(times):
        try:
            gains_db.append(sing_over_system_audio(server, *song))
        except TrialError as error:
            print(f"{name}: {error}", flush=True)
    least, median = min(gains_db, default=0), statistics.median(gains_db or [0])
    print(f"{name}: system audio worked {len(gains_db)} times of {times}.", end=" ")
    print(f"The backing's SDR rose by {median:.1f} dB, and at least {least:.1f}.", flush=True)
    recover_from_a_crash(server)
    return len(gains_db) == times


def main() -> None:
    kinds = {"jack": Jack, "pulseaudio": Pulse, "pipewire": PipeWire, "portaudio": Pulse}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--times", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=kinds, default=list(kinds))
    args, passed = parser.parse_args(), True
    for name in args.only:
        try:
            with kinds[name]() as server:
                flags = through_portaudio(server) if name == "portaudio" else []
                outlast_freezes(server, args.times, flags)
                print(f"{name}: outlasted {args.times} freezes of {args.times}.", flush=True)
                if name in ("pulseaudio", "pipewire"):
                    passed &= try_system_audio(name, server, args.times)
        except TrialError as error:
            passed = False
            print(f"{name}: {error}", flush=True)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
