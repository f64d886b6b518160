"""A take on disk: never over another, and never lost to a crash or a full disk."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from rtsep.errors import RtsepError
from rtsep.files.naming import names_a_folder, unused_name
from rtsep.files.takes import MIX, IncompleteTakeError, Take, unfinished_takes

RATE = 8000
SOUND = np.random.default_rng(0).uniform(-0.3, 0.3, (2 * RATE, 2)).astype(np.float32)


def begun(path, *, force=False, performance=False):
    take = Take(path, RATE, folder=names_a_folder(path), force=force)
    take.begin(MIX, sums_the_others=performance)
    return take


@contextmanager
def room_for(file_bytes):
    """No file can grow past this size, as on a disk that is full."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["Take 2026-01-02 19.30.05", "Mr. Big", "v1.2", "take"])
def test_a_dot_does_not_make_a_folder_a_file(tmp_path, name):
    assert names_a_folder(tmp_path / name)
    assert not names_a_folder(tmp_path / f"{name}.m4a")
    (tmp_path / name).mkdir()
    (tmp_path / f"{name}.rtsep").touch()
    assert unused_name(tmp_path / name).name == f"{name} (2)"
    assert unused_name(tmp_path / f"{name}.rtsep").name == f"{name} (2).rtsep"


@pytest.mark.parametrize("name", ["t.wav", "t.flac", "t"])
def test_two_takes_at_once_with_one_name_are_both_kept(tmp_path, name):
    takes = [begun(tmp_path / name), begun(tmp_path / name)]
    for take, level in zip(takes, (1, 0.5), strict=True):
        take.write(MIX, SOUND * level, 0)
    assert not unfinished_takes()
    (first,), (second,) = (take.finish() for take in takes)
    assert soundfile.read(first)[0] == pytest.approx(SOUND, abs=1e-5)
    assert soundfile.read(second)[0] == pytest.approx(SOUND / 2, abs=1e-5)
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {first, second}


def test_force_replaces_a_file_but_only_with_sound(tmp_path):
    (path := tmp_path / "t.wav").write_text("old")
    assert begun(path, force=True).finish() == []
    assert path.read_text() == "old"
    take = begun(path, force=True)
    take.write(MIX, SOUND, 0)
    assert take.finish() == [path] == list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not delete an open file")
def test_a_take_whose_folder_is_deleted_meanwhile_is_still_saved(tmp_path):
    take = begun(path := tmp_path / "gone" / "t.wav")
    take.write(MIX, SOUND, 0)
    shutil.rmtree(path.parent)
    assert soundfile.read(*take.finish())[0] == pytest.approx(SOUND)


KILLED = """
import os, sys
from pathlib import Path
from tests.files.test_takes import *
take = begun(Path(sys.argv[1]), performance=True)
take.write("backing", SOUND, 0)
take.write("microphone", SOUND[:RATE], 0)
take.flush()
os._exit(0)
"""


def test_a_killed_performance_has_playable_files_and_is_finished_later(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "t.flac"], check=True)
    assert soundfile.read(tmp_path / "t backing (unfinished).wav")[0] == pytest.approx(SOUND)
    (take,) = unfinished_takes()
    assert (take.path, take.seconds) == (tmp_path / "t.flac", 2)
    assert take.recover() == [tmp_path / "t.flac"] == list(tmp_path.iterdir())
    mix = np.r_[2 * SOUND[:RATE], SOUND[RATE:]]
    assert soundfile.read(tmp_path / "t.flac")[0] == pytest.approx(mix, abs=1e-5)
    assert (unfinished_takes(), take.recover()) == ([], [])


def test_what_fitted_on_a_full_disk_is_kept_and_the_message_says_how_much(tmp_path):
    take = begun(tmp_path / "t.wav")
    with room_for(8 * RATE + 47):  # A second, the header, and part of a frame.
        with pytest.raises(RtsepError) as stopped:
            take.write(MIX, np.tile(SOUND, (8, 1)), 0)  # More than Python holds back in a buffer.
        with pytest.raises(IncompleteTakeError, match=r"stopped at 0:01.*kept in.*t\.wav$"):
            take.finish(stopped.value)
    assert soundfile.read(tmp_path / "t.wav")[0] == pytest.approx(SOUND[:RATE])


def test_an_empty_take_is_not_called_kept(tmp_path):
    take = begun(tmp_path / "t.wav")
    with pytest.raises(IncompleteTakeError, match=r"Full\. Nothing was recorded\.$"):
        take.finish(RtsepError("Full."))
    assert not list(tmp_path.iterdir())


def test_a_take_with_no_room_to_be_encoded_is_kept_as_a_wav(tmp_path):
    take = begun(tmp_path / "t.flac")
    take.write(MIX, SOUND, 0)
    take.flush()
    with room_for(1000), pytest.raises(IncompleteTakeError, match="whole recording") as failure:
        take.finish()
    assert failure.value.kept == [tmp_path / "t.wav"] == list(tmp_path.iterdir())
    assert soundfile.read(tmp_path / "t.wav")[0] == pytest.approx(SOUND)
