"""Run the file tests, karaoke and playing on Windows's Python, under Wine. For Linux.

    python -m tools wine FOLDER [--song FILE] [--only tests karaoke play]

It needs Wine, micromamba and PulseAudio. FOLDER keeps Python and Wine's files from run to run.
"""

import argparse
import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile
from packaging.requirements import Requirement

from rtsep.session import demo_music
from tools.checks.reliability import TONE_HZ, TONE_PEAK, check_tone, hear, require, wait_for
from tools.rigs.servers import RATE, Pulse

ROOT = Path(__file__).parents[2]
PYTHON = "3.12"
# Wine 8's C library lacks what NumPy needs, and its WMI crashes Python's `platform`.
OVERRIDES = "ucrtbase=n,b;wbemprox=d"
_FILE_TESTS = ("tests/cli/test_files.py", "tests/test_windows.py")
_FOR_TESTS = ("pytest", "hypothesis", "colorama", "tzdata")
_FOR_THE_APP = ("PySide6-Essentials", "pyqtgraph")  # Qt 6.9 and later need more than Wine 8 has.


def install(folder: Path) -> None:
    create = ["micromamba", "create", "-qy", "--platform", "win-64", "-c", "conda-forge"]
    if not (folder / "python/python.exe").exists():
        subprocess.run([*create, "-p", folder / "python", f"python={PYTHON}"], check=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = [r for r in map(Requirement, project["dependencies"]) if r.name not in _FOR_THE_APP]
    target = ["--platform", "win_amd64", "--python-version", PYTHON, "--only-binary", ":all:"]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-compile", *target]
    if not (folder / "packages").exists():
        names = [str(requirement) for requirement in needed if not requirement.marker]
        subprocess.run([*pip, "--target", folder / "packages", *names, *_FOR_TESTS], check=True)


def _windows_path(path: Path) -> str:
    return f"Z:{path.resolve()}".replace("/", "\\")


class Wine:
    def __init__(self, folder: Path) -> None:
        self.python = ["wine", str(folder / "python/python.exe")]
        self.variables = {
            "WINEPREFIX": str(folder.resolve() / "prefix"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": OVERRIDES,
            "WINEPATH": _windows_path(folder / "python/Library/bin"),
            "PYTHONPATH": ";".join(map(_windows_path, (ROOT, folder / "packages"))),
        }
        version = "wine", "winecfg", "-v", "win10"
        subprocess.run(version, env=os.environ | self.variables, capture_output=True, check=True)

    def run(self, *arguments: object, cwd: Path) -> None:
        """Through pipes, since Wine cannot hand a file of Linux's to Python as its console."""
        line, environment = [*self.python, *map(str, arguments)], os.environ | self.variables
        done = subprocess.run(line, cwd=cwd, env=environment, input=b"", capture_output=True)
        print((done.stdout + done.stderr).decode(errors="replace"), flush=True)
        require(done.returncode == 0, f"{arguments} ended with status {done.returncode}")


def save_karaoke(wine: Wine, folder: Path, song: Path | None) -> None:
    """By a wildcard, as a Windows shell leaves it, and beside the same command on Linux."""
    for old in folder.glob("song.*"):
        old.unlink()
    given = folder / f"song{song.suffix if song else '.flac'}"
    if song:
        given.write_bytes(song.read_bytes())
    else:
        soundfile.write(given, sum(demo_music.song()), demo_music.RATE)
    wine.run("-m", "rtsep", "karaoke", "song.*", "-o", "windows.wav", "--force", cwd=folder)
    line = [sys.executable, "-m", "rtsep", "karaoke", given, "-o", folder / "linux.wav", "--force"]
    subprocess.run(line, check=True)
    there, here = (soundfile.read(folder / f"{name}.wav")[0] for name in ("windows", "linux"))
    difference = np.abs(there - here).max()
    print(f"Karaoke: {len(there)} frames, at most {difference:.1e} from Linux's.", flush=True)
    require(difference < 1e-3, "the two differ")


def play(wine: Wine, folder: Path) -> None:
    """Through PortAudio's WASAPI, at a rate that it has to convert, with a microphone."""
    tone = TONE_PEAK * np.sin(2 * np.pi * TONE_HZ * np.arange(60 * RATE) / RATE)
    soundfile.write(folder / "tone.wav", np.c_[tone, tone], RATE)
    command = "karaoke tone.wav --keep 1 --mic --sample-rate 44100 --buffer 8192 --seconds 20"
    with Pulse() as server:
        wine.variables["PULSE_SERVER"] = server.environment["PULSE_SERVER"]
        wine.run("-m", "rtsep", "devices", cwd=folder)
        with ThreadPoolExecutor(1) as threads:
            player = threads.submit(wine.run, "-m", "rtsep", *command.split(), cwd=folder)
            wait_for(lambda: player.done() or hear(server, 1).any(), "it did not play", 900)
            heard = hear(server, 3)
            player.result()
    check_tone(heard, "the output")
    print("Playing: the tone reached the speakers, clean.")


def main() -> None:
    steps = "tests", "karaoke", "play"
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--song", type=Path)
    parser.add_argument("--only", nargs="+", choices=steps, default=steps)
    args = parser.parse_args()
    install(args.folder)
    wine = Wine(args.folder)
    if "karaoke" in args.only:
        save_karaoke(wine, args.folder, args.song)
    if "play" in args.only:
        play(wine, args.folder)
    if "tests" in args.only:
        wine.run(
            "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *_FILE_TESTS, cwd=ROOT
        )


if __name__ == "__main__":
    main()
