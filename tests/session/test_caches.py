"""A session with a cache that is empty or damaged."""

import os
import subprocess
import sys

import pytest

from rtsep.dsp.kernel_cache import kernel_folder
from tests.children import child_commands
from tests.listening import hears, until


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_closing_ends_the_compiler_s_children_before_they_finish(
    start, song, tmp_path, monkeypatch
):
    def compilers():
        return [command for command in child_commands() if "answer_calls" in command]

    session = start("spatial", "live")
    session.open(song)
    monkeypatch.setenv("RTSEP_CACHE_DIR", str(tmp_path / "cache"))
    session.play(wait=False)
    until(compilers)
    session.stop()
    session.close()
    until(lambda: not compilers())
    assert not list(kernel_folder().glob("room.*"))


@pytest.mark.skipif(sys.platform == "win32", reason="it makes symbolic links")
def test_a_session_starts_with_cut_and_zeroed_kernels(start, song, tmp_path):
    program = """
import sys, rtsep
with rtsep.Session("centre", "playback", devices=rtsep.DeviceSetup(silent=True)) as session:
    session.open(sys.argv[1], play=True)
    session.settle()
    assert session.status
"""
    subprocess.run([sys.executable, "-c", program, song], check=True)
    (folder := tmp_path / "cache" / "kernels").mkdir(parents=True)
    damaged = {}
    for path in kernel_folder().glob("*.kernel"):
        if path.name.startswith("controls.hand_over"):
            damaged[folder / path.name] = path.read_bytes()[:1000]
        elif path.name.startswith("snapshots.publish"):
            damaged[folder / path.name] = bytes(path.stat().st_size)
        else:
            (folder / path.name).symlink_to(path)
    for path, content in damaged.items():
        path.write_bytes(content)
    environment = os.environ | {"RTSEP_CACHE_DIR": str(folder.parent)}
    subprocess.run([sys.executable, "-c", program, song], check=True, env=environment)
    assert sum(path.read_bytes() != content for path, content in damaged.items()) == 2


def test_zeroed_stems_are_separated_again(start, song, slow_model, stem_cache, tmp_path):
    def sing(runs):
        session = start("stems", karaoke=True)
        session.studio = True
        session.open(song, play=True)
        session.loop = 0, 5
        until(lambda: session.studio_progress and session.studio_progress.heard)
        hears(session, tmp_path, 0.6, 0.6, 0.6)
        # Damage is found when a segment is first read, so the share can be 1 before then.
        until(lambda: len(slow_model.runs()) >= runs and session.studio_progress.share == 1)
        session.close()

    slow_model.allow()
    sing(1)
    for path in (segments := list(stem_cache.glob("*/*.segment"))):
        path.write_bytes(bytes(path.stat().st_size))
    sing(2 * len(segments))
    assert len(slow_model.runs()) == 2 * len(segments)
