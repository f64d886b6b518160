"""The parts of the installers that can be tried without building one."""

import shutil
import subprocess
import sys

import pytest

from tests.conftest import need
from tools.installers import linux_desktop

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
