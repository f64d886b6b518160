"""Install, open a song, mute the voice, listen, export and uninstall, as a person would. For Linux.

    python -m tools try_installer INSTALLER FOLDER

A `.exe` runs under Wine. FOLDER must be new: it becomes the home, and gets the screenshots.
"""

import argparse
import os
import re
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

from rtsep.dsp.samples import Audio
from rtsep.session import demo_music
from tools.checks.reliability import backing_sdr_db, hear, require, wait_for
from tools.checks.wine import OVERRIDES
from tools.rigs.servers import RATE, Pulse, promptly

SONG = "Zoë's 歌 (live).flac"
_SONG_REPEATS = 30
_PATIENCE_SECONDS = 600
_MOST_LISTENS = 8
_LEAST_GAIN_DB = 3  # How much nearer to the backing the sound must come.
_QUIET = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Computer:
    """A home, a screen and a sound server. Only what runs here has this `HOME`."""

    def __init__(self, folder: Path, display: str, server: Pulse) -> None:
        self.folder, self.home, self.server = folder, folder / "home", server
        self.home.mkdir()
        (folder / "bin").mkdir()
        for program in Path("/usr/bin").iterdir():
            if not program.name.startswith(("python", "pip", "pypy")):
                (folder / "bin" / program.name).symlink_to(program)
        self.environment = {
            "HOME": str(self.home),
            "USER": "singer",
            "PATH": str(folder / "bin"),
            "LANG": "C.UTF-8",
            "DISPLAY": display,
            "PULSE_SERVER": server.environment["PULSE_SERVER"],
        }

    def run(self, *command: object) -> str:
        line = list(map(str, command))
        done = subprocess.run(line, env=self.environment, input=b"", capture_output=True)
        said = (done.stdout + done.stderr).decode(errors="replace")
        require(done.returncode == 0, f"{line} ended with status {done.returncode}: {said}")
        return said

    def start(self, *command: object) -> None:
        subprocess.Popen(list(map(str, command)), env=self.environment, **_QUIET)

    def processes(self) -> list[Path]:
        found, mark = [], b"\0HOME=" + bytes(self.home) + b"\0"
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if mark in b"\0" + (process / "environ").read_bytes():
                    found.append(process)
        return found

    def processor_seconds(self) -> float:
        """Of all that runs here, with the children that have ended. Other work does not add."""
        ticks = 0
        for process in self.processes():
            with suppress(OSError):
                ticks += sum(map(int, (process / "stat").read_text().split(")")[-1].split()[11:15]))
        return ticks / os.sysconf("SC_CLK_TCK")

    def windows(self, title: str) -> list[str]:
        line = ["xdotool", "search", "--onlyvisible", "--name", title]
        return subprocess.run(line, env=self.environment, capture_output=True).stdout.split()

    def press(self, title: str, *keys: str) -> None:
        """Wait for the window whose title matches."""
        wait_for(lambda: self.windows(title), f"no window is called {title}", _PATIENCE_SECONDS)
        self.run("xdotool", "windowactivate", "--sync", int(self.windows(title)[-1]), "sleep", 1)
        self.run("xdotool", "key", "--delay", 500, *keys)

    def photograph(self, name: str) -> None:
        self.run("import", "-window", "root", self.folder / f"{name}.png")


class Linux:
    def __init__(self, computer: Computer) -> None:
        self._computer, self.home = computer, computer.home

    def install(self, installer: Path) -> None:
        print(self._computer.run("sh", installer, "--nox11", "--noprogress"))
        offered = self._computer.run("gio", "mime", "audio/flac")
        require("rtsep.desktop" in offered, "rtsep is not offered for songs")

    def open_with(self, song: Path) -> None:
        entry = self.home / ".local/share/applications/rtsep.desktop"
        self._computer.start("gio", "launch", entry, song)

    def report(self) -> str:
        return self._computer.run(self.home / ".local/bin/rtsep", "report")

    def uninstall(self) -> None:
        self._computer.run(self.home / ".local/opt/rtsep/uninstall")
        offered = self._computer.run("gio", "mime", "audio/flac")
        require("rtsep" not in offered, "rtsep is still offered for songs")


class Windows:
    def __init__(self, computer: Computer) -> None:
        self._computer, self._prefix = computer, computer.folder / "prefix"
        self._command: list[str] = []
        computer.environment |= {
            "WINEPREFIX": str(self._prefix),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": f"{OVERRIDES};winemenubuilder.exe,winebus.sys,mscoree,mshtml=d",
        }
        self._prefix.mkdir()
        computer.start("wineserver", "--persistent", "--foreground")
        time.sleep(2)
        subprocess.run(["wine", "winecfg", "-v", "win10"], env=computer.environment, **_QUIET)
        self.home = self._prefix / "drive_c/users/singer"
        self._folder = self.home / "AppData/Local/Programs/rtsep"
        for link in filter(Path.is_symlink, list(self.home.iterdir())):  # To the home on Linux.
            link.unlink()
            link.mkdir()

    def install(self, installer: Path) -> None:
        computer = self._computer
        computer.start("wine", installer)
        computer.press("rtsep Setup", "Return", "Return", "Return")
        kernels = self.home / "AppData/Local/rtsep/rtsep/Cache/kernels"
        wait_for(kernels.exists, "it compiles nothing", _PATIENCE_SECONDS)
        computer.photograph("installing")
        wait_for(lambda: any(kernels.glob("all-*")), "it did not finish", 4 * _PATIENCE_SECONDS)
        time.sleep(10)
        computer.photograph("installed")
        computer.press("rtsep Setup", "alt+r", "Return")  # Without running it.
        # Wine's own shell ignores a user's classes, so this follows them as Explorer would.
        query = "wine", "reg", "query"
        offered = computer.run(*query, r"HKCU\Software\Classes\.flac\OpenWithProgids")
        require("rtsep.song" in offered, "rtsep is not offered for songs")
        command = computer.run(*query, r"HKCU\Software\Classes\rtsep.song\shell\open\command")
        self._command = re.findall(r'"(.+?)"', command.partition("REG_SZ")[2].splitlines()[0])
        require((self.home / "Desktop/rtsep.lnk").exists(), "there is no icon")

    def open_with(self, song: Path) -> None:
        name = "\\".join(["C:", *song.relative_to(self._prefix / "drive_c").parts])
        self._computer.start("wine", *(word.replace("%1", name) for word in self._command))

    def report(self) -> str:
        return self._computer.run("wine", self._folder / "program/rtsep.com", "report")

    def uninstall(self) -> None:
        self._computer.start("wine", self._folder / "Uninstall.exe")
        self._computer.press("rtsep Uninstall", "Return")
        wait_for(lambda: not self._folder.exists(), "its folder stays", _PATIENCE_SECONDS)
        self._computer.photograph("uninstalled")
        self._computer.press("rtsep Uninstall", "Return")
        registry = self._computer.run("wine", "reg", "query", r"HKCU\Software", "/s")
        require("rtsep" not in registry, "rtsep is still in the registry")


@contextmanager
def _computer(folder: Path) -> Iterator[Computer]:
    with ExitStack() as stack:
        line = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x800x24", "-nolisten", "tcp"]
        screen = stack.enter_context(subprocess.Popen(line, **_QUIET | {"stdout": subprocess.PIPE}))
        stack.callback(screen.terminate)
        assert screen.stdout
        computer = Computer(
            folder, f":{int(screen.stdout.readline())}", stack.enter_context(Pulse())
        )
        computer.start("openbox")
        try:
            yield computer
        except BaseException:
            computer.photograph("failure")
            raise
        finally:
            for process in computer.processes():
                with suppress(OSError):
                    os.kill(int(process.name), 9)


def _write_song(path: Path) -> tuple[Audio, Audio]:
    """Return the mix and the backing of the stretch that it repeats."""
    stretch = slice(demo_music.RATE, 5 * demo_music.RATE)  # The voice sings throughout.
    voice, backing = (soxr.resample(x[stretch], demo_music.RATE, RATE) for x in demo_music.song())
    soundfile.write(path, np.tile(voice + backing, (_SONG_REPEATS, 1)), RATE)
    return voice + backing, backing


def _time_first_sound(computer: Computer, system: Linux | Windows, song: Path) -> None:
    line = ["parec", "-d", "speakers.monitor", "--format=s16le", "--latency-msec=20"]
    with subprocess.Popen(
        [*promptly(), *line], env=computer.server.environment, stdout=subprocess.PIPE
    ) as recorder:
        assert recorder.stdout
        recorder.stdout.read(4096)
        worked, began = computer.processor_seconds(), time.monotonic()
        system.open_with(song)
        while not any(recorder.stdout.read(4096)) and time.monotonic() < began + _PATIENCE_SECONDS:
            pass
        waited, worked = time.monotonic() - began, computer.processor_seconds() - worked
        recorder.kill()
    require(waited < _PATIENCE_SECONDS, "it did not play")
    print(f"First sound: after {waited:.1f} s, and {worked:.1f} s of processor time.", flush=True)


def _mute_and_export(computer: Computer, home: Path, mix: Audio, backing: Audio) -> None:
    window = "live.*rtsep$"
    untouched = backing_sdr_db(mix, backing)
    computer.press(window, "1", "m")
    for count in range(_MOST_LISTENS):  # A busy machine drops out until the buffer has grown.
        time.sleep(5)
        heard = backing_sdr_db(hear(computer.server, 4), backing)
        print(f"Listen {count + 1}: {heard:.1f} dB.", flush=True)
        if heard > untouched + _LEAST_GAIN_DB:
            break
    computer.photograph("muted")
    computer.press(window, "space", "ctrl+e")
    computer.press("^Export$", "shift")
    computer.photograph("exporting")
    computer.press("^Export$", "Return")
    wait_for(lambda: any(home.rglob("*remix.wav")), "it exported nothing", _PATIENCE_SECONDS)
    time.sleep(2)
    computer.photograph("exported")
    exported = soundfile.read(next(home.rglob("*remix.wav")), dtype="float32")[0]
    saved = backing_sdr_db(exported[len(mix) : 2 * len(mix)], backing)
    print(f"Backing SDR: {untouched:.1f} dB in the song, {heard:.1f} heard, {saved:.1f} exported.")
    require(min(heard, saved) > untouched + _LEAST_GAIN_DB, "the voice is still there")
    computer.press(window, "ctrl+q")
    computer.press("Unsaved work", "Tab", "space")
    wait_for(lambda: not computer.windows(window), "it did not quit", _PATIENCE_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("installer", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    args.folder.mkdir(parents=True)
    with _computer(args.folder.resolve()) as computer:
        system = Windows(computer) if args.installer.suffix == ".exe" else Linux(computer)
        mix, backing = _write_song(song := system.home / SONG)
        system.install(args.installer.resolve())
        kernels = set(system.home.rglob("*.kernel"))
        _time_first_sound(computer, system, song)
        _mute_and_export(computer, system.home, mix, backing)
        late = sorted(path.name for path in set(system.home.rglob("*.kernel")) - kernels)
        print(f"Compiled only after installing: {', '.join(late) or 'nothing'}.")
        print(report := system.report())
        require("singer" not in report and str(system.home) not in report, "the report names them")
        system.uninstall()
        files = [p for p in system.home.rglob("*") if p.is_symlink() or p.is_file()]
        left = [path for path in files if "rtsep" in str(path.relative_to(system.home))]
        print("Left:", ", ".join(str(path.relative_to(system.home)) for path in left))
        require(song.exists() and any(system.home.rglob("*remix.wav")), "people's files are gone")
        require(all(path.suffix in (".json", ".lock") for path in left), "more than settings stay")


if __name__ == "__main__":
    main()
