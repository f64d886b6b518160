"""Play song after song with the garbage collector off, and show what the process holds.

    python -m tools many_songs [--songs 200] [--method stems] [--effect clap:NAME] [--isolate]

Every song gets an effect and a move, and plays for a moment. It needs Linux.
"""

import argparse
import gc
import os
import tempfile
import time
from pathlib import Path

import soundfile

import rtsep
from rtsep.session import demo_music

_OWN = Path("/proc/self")
_RATES = (44100, 48000)


def holdings() -> tuple[int, int, int, int]:
    """Megabytes of memory, threads, file descriptors and child processes."""
    pages = int((_OWN / "statm").read_text().split()[1])
    threads = list((_OWN / "task").iterdir())
    children = sum(_parent_of(process) == os.getpid() for process in Path("/proc").glob("[0-9]*"))
    megabytes = pages * os.sysconf("SC_PAGESIZE") // 10**6
    return megabytes, len(threads), len(os.listdir(_OWN / "fd")), children


def _parent_of(process: Path) -> int | None:
    try:
        return int((process / "stat").read_text().rpartition(")")[2].split()[1])
    except OSError:  # It has just ended.
        return None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--songs", type=int, default=200)
    parser.add_argument("--method", default="stems")
    parser.add_argument("--effect", default="reverb")
    parser.add_argument("--isolate", action="store_true")
    args = parser.parse_args()
    music, silent = sum(demo_music.band().values()), rtsep.DeviceSetup(silent=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        rtsep.Session(args.method, "playback", devices=silent) as session,
    ):
        songs = [Path(folder, f"{rate}.wav") for rate in _RATES]
        for song, rate in zip(songs, _RATES, strict=True):
            soundfile.write(song, music, rate)
        gc.disable()
        print("songs  memory, MB  threads  descriptors  children")
        for number in range(1, args.songs + 1):
            session.open(songs[number % len(songs)])
            session["vocals"].effects = [rtsep.Effect(args.effect, isolate=args.isolate)]
            session["vocals"].set_moves("gain_db", [(0, 0), (1, -12, True)])
            session.play()
            session.settle()
            time.sleep(0.1)
            if number % max(args.songs // 10, 1) == 0:
                print("{:5}{:12}{:9}{:13}{:10}".format(number, *holdings()), flush=True)


if __name__ == "__main__":
    main()
