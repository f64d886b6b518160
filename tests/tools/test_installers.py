"""The parts of the installers that can be tried without building one."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import need
from tools.installers import linux_desktop
from tools.installers.bytecode import pack_bytecode

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they join a Linux desktop")


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("XDG_DATA_HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path


@pytest.fixture
def program(home):
    folder = home / 'Zoë\'s $100 "apps"' / "program"
    for name in ("bin", "plugins/rtsep-stems.vst3", "plugins/rtsep.lv2"):
        (folder / name).mkdir(parents=True)
    (folder / "rtsep.png").write_bytes(b"icon")
    (folder / "bin/rtsep").write_text('#!/bin/sh\nprintf %s "$1"\n')
    (folder / "bin/rtsep").chmod(0o755)
    return folder


def test_the_desktop_can_open_a_song_with_it_wherever_it_is(home, program):
    need(shutil.which("gio"), "GLib's gio is absent")
    linux_desktop.install(program, plugins=False)
    entry, song = home / ".local/share/applications/rtsep.desktop", home / "a song.mp3"
    opened = subprocess.run(["gio", "launch", entry, song], capture_output=True, text=True)
    assert opened.stdout == str(song)
    assert not (home / ".vst3").exists()


def test_uninstalling_leaves_what_people_made(home, program):
    theirs = [
        home / ".lv2/rtsep.lv2/stems.so",
        home / ".config/rtsep/presets/mine.toml",
        program.with_name("song.mp3"),
    ]
    for path in (*theirs, home / ".cache/rtsep/kernels/one.kernel"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    for _ in range(2):  # The second is an update.
        linux_desktop.install(program, plugins=True)
    assert (home / ".vst3/rtsep-stems.vst3").resolve() == program / "plugins/rtsep-stems.vst3"
    linux_desktop.uninstall(program)
    left = [path for path in home.rglob("*") if path.is_symlink() or path.is_file()]
    desktops_own = home / ".local/share"
    assert {path for path in left if desktops_own not in path.parents} == set(theirs)
    assert not [p for p in left if "rtsep" in p.name or b"rtsep" in p.read_bytes()]


def test_modules_come_from_the_pack_and_still_find_their_source_and_data(tmp_path):
    built, packages = tmp_path / "built", "lib/site-packages"
    files = {
        "band/__init__.py": "from band import drums",
        "band/drums.py": "def hit():\n    raise ValueError('packed')",
        "band/kit.txt": "snare",
        "band/fast.py": "",
        "band/fast.abi3.so": "",
    }
    (built / packages / "band").mkdir(parents=True)
    for name, text in files.items():
        (built / packages / name).write_text(text)
    pack_bytecode(built, built / packages, Path(sys.executable))
    moved = built.rename(tmp_path / "Zoë's programs")
    (moved / packages / "band/drums.py").write_text("def hit():\n    the_source_is_only_shown")
    script = f"""
import importlib.resources, importlib.util, runpy
runpy.run_path({str(moved / packages / "sitecustomize.py")!r})["use_pack"]({str(moved)!r})
import band
print((importlib.resources.files(band) / "kit.txt").read_text())
print(importlib.util.find_spec("band.fast").origin)
band.drums.hit()
"""
    done = subprocess.run([sys.executable, "-I", "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["snare", str(moved / packages / "band/fast.abi3.so")]
    assert str(moved / packages / "band/drums.py") in done.stderr
    assert "the_source_is_only_shown" in done.stderr
    assert done.stderr.endswith("ValueError: packed\n")
    assert not list(moved.rglob("*.pyc"))
