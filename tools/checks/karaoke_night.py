"""Try a whole karaoke night, with no sound card.

    python -m tools karaoke_night night FOLDER [--songs 50]
    python -m tools karaoke_night loudness FOLDER SONG...

`night` queues short songs for six singers, one singer's after another's. One song's file is
missing until the end, the songs' drive is pulled for a while, and the host's process is killed in
the middle of a song. It reports the order in which people sang, and the memory in use (on Linux).

`loudness` plays each song, and copies that are 15 dB louder and quieter, with the voice off. It
records the output, and FFmpeg's `ebur128` measures that. This takes as long as the songs do.
"""

import argparse
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from rtsep import DeviceSetup, Ended, Session
from rtsep.files.stemsets import open_input
from rtsep.karaoke.listening import hear_song
from rtsep.karaoke.loudness import estimate_backing_lufs
from rtsep.karaoke.night import read_night

SINGERS = ("Åsa", "Bo", "Chen", "Dana", "Eli", "Femi")
_RATE, _SONG_SECONDS, _TUNES = 16000, 1.5, 5
_SILENT = DeviceSetup(silent=True)


def _until(condition: Callable[[], object]) -> None:
    while not condition():
        time.sleep(0.02)


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20


def _host(folder: Path, count: int) -> None:
    """Run the night as its host would, who presses Play whenever it waits for that."""
    with Session(karaoke=True, interactive=True, devices=_SILENT) as session:
        session.remember_in(folder / "app")
        programme = session.programme
        if programme.interrupted or programme.turns:
            session.go_on()
            _until(lambda: programme.current)
            print(json.dumps({"resumed": session.singing.singer}), flush=True)
        else:
            programme.change_rules(break_seconds=0.2, break_music=folder / "lounge")
            for number in range(count):
                name = "missing" if number == 2 else number % _TUNES
                singer = SINGERS[number * len(SINGERS) // count]
                programme.enqueue(folder / "drive" / f"{name}.wav", singer, key=number % 3 - 1)
        while not (interlude := session.interlude) or interlude.turn:
            if interlude and interlude.seconds_left is None:
                session.play(wait=False)
            time.sleep(0.2)
            if any(isinstance(event, Ended) for event in session.events()):
                print(json.dumps({"megabytes": _megabytes()}), flush=True)


def _write_tune(path: Path, number: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    seconds = np.arange(round(_SONG_SECONDS * _RATE))[:, None] / _RATE
    chord = np.sin(2 * np.pi * seconds * np.array([110, 165]) * 2 ** (number / 12))
    soundfile.write(path, 0.5 ** (1 + number) * chord, _RATE)


def is_fair(order: list[str]) -> bool:
    """Whether nobody sang twice before everybody who still had a song had sung once."""
    for index, singer in enumerate(order):
        if singer in order[index + 1 :]:
            again = order.index(singer, index + 1)
            if not set(order[again:]) - {singer} <= set(order[index + 1 : again]):
                return False
    return True


def night(folder: Path, count: int) -> bool:
    folder.mkdir(parents=True)
    drive, pulled = folder / "drive", folder / "pulled"
    for number in range(_TUNES):
        _write_tune(drive / f"{number}.wav", number)
    _write_tune(folder / "lounge" / "lounge.wav", 1)
    command = [
        sys.executable,
        "-m",
        "tools",
        "karaoke_night",
        "host",
        str(folder),
        f"--songs={count}",
    ]
    memory: list[list[float]] = []
    for killed_after in (count // 3, None):
        memory.append([])
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as host:
            for report in map(json.loads, host.stdout or ()):
                if "resumed" in report:
                    print(f"After the kill, it went on with {report['resumed']}.")
                    continue
                memory[-1].append(report["megabytes"])
                if (sung := sum(map(len, memory))) == killed_after:
                    time.sleep(_SONG_SECONDS)
                    host.kill()
                elif sung == 2 * count // 3:
                    drive.rename(pulled)
                    time.sleep(4 * _SONG_SECONDS)
                    pulled.rename(drive)
                elif sung == count - 2 * len(SINGERS) // 3:
                    _write_tune(drive / "missing.wav", 0)
    kept = read_night(folder / "app" / "karaoke.json")
    order = [each.turn.singer for each in kept.history if not each.skipped]
    print(" ".join(order))
    print(f"{len(order)} of {count} songs were sung, {'fairly' if is_fair(order) else 'UNFAIRLY'}.")
    print("MB after each song of the second run:", *(f"{size:.0f}" for size in memory[1]))
    return len(order) == count and is_fair(order) and not kept.queue


def _copies(song: Path, folder: Path) -> Iterator[Path]:
    with open_input(song) as file:
        sound = np.concatenate(list(file.blocks()))
    for db in (0, 15, -15):
        path = folder / f"{song.parent.name} {song.stem} {db:+}.wav"
        if not path.exists():
            soundfile.write(path, sound * 10 ** (db / 20), file.sample_rate, "FLOAT")
        yield path


def _lufs(path: Path) -> float:
    command = ["ffmpeg", "-nostdin", "-i", str(path), "-af", "ebur128", "-f", "null", "-"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return float(re.findall(r"I: +(\S+) LUFS", printed)[-1])


def _played_lufs(song: Path, take: Path) -> float:
    with Session(karaoke=True, interactive=True, devices=_SILENT) as session:
        session.programme.change_rules(even_loudness=True)
        session.open(song)
        session.record(take, force=True)
        session.play()
        session.wait()
        session.stop()
    return _lufs(take)


def loudness(folder: Path, songs: list[Path]) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    levels = []
    for path in (copy for song in songs for copy in _copies(song, folder)):
        heard = hear_song(path).backing_lufs  # As happens while a song waits in the queue.
        miss = (heard or 0) - (estimate_backing_lufs(path) or 0)
        levels.append(_played_lufs(path, folder / "output.wav"))
        print(f"{path.stem}: {levels[-1]:.1f} LUFS ({miss:+.1f} until it is heard)", flush=True)
    print(f"They lie within {max(levels) - min(levels):.1f} LU.")
    return max(levels) - min(levels) <= 2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("night", "loudness", "host"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--songs", type=int, default=50)
    given = parser.parse_intermixed_args()
    if given.what == "host":
        _host(given.folder, given.songs)
        return 0
    if given.what == "night":
        return not night(given.folder, given.songs)
    return not loudness(given.folder, given.paths)


if __name__ == "__main__":
    sys.exit(main())
