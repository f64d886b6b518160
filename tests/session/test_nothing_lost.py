"""Queues, remixes and exports outlast moved files, other instances and the end of the program."""

import gc
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import mutagen.flac
import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect, Topic
from rtsep.files.remixes import MissingAudioError, read_remix
from tests.listening import RATE, notes, until


def write_songs(folder, count, frames=RATE // 4):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{n}.wav" for n in range(count)]
    for path in paths:
        soundfile.write(path, notes().sum(axis=0)[:frames], RATE)
    return paths


def remembering(start, folder, *given, **options):
    session = start(*given, **options)
    session.remember_in(folder)
    return session


def test_a_queue_whose_folder_has_gone_stops_and_is_kept(start, tmp_path):
    songs = write_songs(tmp_path / "music", 4)
    session = remembering(start, tmp_path / "own", "centre")
    session.programme.add(songs, "Åsa")
    (tmp_path / "music").rename(tmp_path / "elsewhere")
    session.play_next()
    session.wait()
    (notice,) = session.notices
    assert (notice.topic, "4 songs" in notice.text) == (Topic.OPENING, True)
    session.close()
    again = remembering(start, tmp_path / "own", "centre")
    assert [(turn.path, turn.singer) for turn in again.programme.turns] == [
        (song, "Åsa") for song in songs
    ]
    (tmp_path / "elsewhere").rename(tmp_path / "music")
    songs[1].unlink()
    again.play_next()
    again.wait()
    played = [event.path for event in again.events() if isinstance(event, rtsep.Ended)]
    assert (played, again.queue) == ([songs[0], *songs[2:]], (songs[1],))


def test_a_song_that_was_still_opening_goes_back_to_the_queue(start, stems, song, monkeypatch):
    session, let_go, find = start(), threading.Event(), rtsep.session.opener.find_song
    monkeypatch.setattr(
        "rtsep.session.opener.find_song", lambda *a, **k: let_go.wait() and find(*a, **k)
    )
    session.queue = [song, stems]
    session.play_next(1)
    session.open_input()
    let_go.set()
    assert session.queue == (song, stems)


def test_two_instances_keep_each_others_queue_and_keys(start, tmp_path):
    a, b, c, old = write_songs(tmp_path / "music", 4)
    with remembering(start, tmp_path / "own") as before:
        before.queue = [old]
    first, second = (remembering(start, tmp_path / "own", karaoke=True) for _ in range(2))
    for session, song, key in ((first, a, 2), (second, b, -3)):
        session.open(song)
        session.semitones = key
        session.programme.add([song])
    first.queue = [a, c]
    first.close()
    second.close()
    third = remembering(start, tmp_path / "own", karaoke=True)
    assert sorted(third.queue) == [a, b, c]
    assert [third.open(song) or third.semitones for song in (a, b)] == [2, -3]


def test_a_remix_finds_its_renamed_song_and_takes_no_other_for_it(start, tmp_path):
    song, renamed, remix = (tmp_path / name for name in ("a.flac", "b.flac", "mine.rtsep"))
    soundfile.write(song, notes().sum(axis=0), RATE)
    session = start("centre")
    session.open(song)
    song.rename(renamed)
    session.save(remix)
    assert read_remix(remix).audio == renamed
    soundfile.write(song, notes()[0], RATE)
    session.save()
    assert read_remix(remix).audio == renamed
    sound = renamed.read_bytes()
    renamed.unlink()
    with pytest.raises(MissingAudioError):
        session.open(remix)
    song.write_bytes(sound)
    tags = mutagen.flac.FLAC(song)
    tags["title"] = "New tags " * 2000
    tags.save()
    assert read_remix(remix).audio == song


@pytest.mark.parametrize("name", ["hall.wav", "renamed.wav"])
def test_a_moved_project_keeps_its_effects_files(start, song, tmp_path, name):
    (project := tmp_path / "project" / "responses").mkdir(parents=True)
    soundfile.write(project / "hall.wav", np.ones(9), RATE)
    session = start("centre")
    session.open(shutil.copy(song, project.parent))
    session["vocals"].effects = [Effect("lv2:urn:convolver", {"ir": str(project / "hall.wav")})]
    session.save(project.parent / "mine.rtsep")
    (project / "hall.wav").rename(project / name)
    moved = project.parent.rename(tmp_path / "moved")
    session.open(moved / "mine.rtsep")
    assert session["vocals"].effects[0].values == {"ir": str(moved / "responses" / name)}


def test_unsaved_work_is_offered_once_its_session_has_ended(start, stems, tmp_path):
    first = remembering(start, tmp_path / "own")
    first.open(stems)
    first["bass"].mute = True
    until(lambda: list((tmp_path / "own" / "recovery").glob("*.rtsep")))
    assert not remembering(start, tmp_path / "own").recovery.offer
    first.close()
    second = remembering(start, tmp_path / "own")
    assert [notice.topic for notice in second.notices] == [Topic.RECOVERY]
    second.open(second.recovery.offer)
    assert (second["bass"].mute, second.unsaved, second.path) == (True, True, None)
    assert not second.notices
    second.save(tmp_path / "mine.rtsep")
    second.close()
    assert not remembering(start, tmp_path / "own").recovery.offer


@pytest.mark.parametrize("ending", ["", "session.close()"])
def test_an_export_is_finished_when_the_script_ends(stems, tmp_path, ending):
    (tmp_path / "taken.wav").write_text("mine")
    script = f"""import rtsep, sys
session = rtsep.Session()
session.open(sys.argv[1])
session.export("mix.wav", wait=False)
session.export("taken.wav", wait=False)
{ending}"""
    command = [sys.executable, "-c", script, stems]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert soundfile.info(tmp_path / "mix.wav").frames == 6 * RATE
    assert "taken.wav already exists" in said


@pytest.mark.parametrize("playing", [False, True])
def test_stop_does_not_wait_for_the_compiler(start, song, monkeypatch, playing):
    session, began, finished = start("centre", "playback"), threading.Event(), threading.Event()
    session.open(song, play=playing)

    def slow(_):
        began.set()
        finished.wait(60)

    monkeypatch.setattr("rtsep.engine.processor.compile_together", slow)
    session.configure(latency="live") if playing else session.play(wait=False)
    until(began.is_set)
    before = time.monotonic()
    session.stop()
    waited = time.monotonic() - before
    finished.set()
    assert (waited < 30, session.status) == (True, None)
    session.play()
    assert session.status


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_songs_leave_nothing_behind_for_the_collector(start, stems, song):
    def held():
        kinds = [type(each).__name__ for each in gc.get_objects()]
        counts = map(kinds.count, ("Processor", "Rack", "Feeder", "Tape", "Stream", "Channel"))
        return (
            *counts,
            len(os.listdir("/proc/self/fd")),
            len(list(Path("/proc/self/task").iterdir())),
        )

    def play(count):
        for path in [stems, song] * count:
            session.open(path)
            session["vocals"].effects = [Effect("eq")]
            session.play()
            session.settle()
            session.stop() if path == stems else None
        return np.array(held())

    session = start("centre", "playback")
    gc.collect()
    gc.disable()
    try:
        early = play(2)
        assert (play(6) - early).max() <= 4  # A thread or a file may be on its way out.
    finally:
        gc.enable()
