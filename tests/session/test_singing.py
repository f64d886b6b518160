import json

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.files.lyrics import parse_lyrics
from rtsep.session import words
from tests.karaoke.material import COLOURS, TUNE, disc, sung
from tests.karaoke.test_songs import zipped
from tests.listening import RATE, hears, notes, until

TIMED = "[00:01]<00:01>Paper <00:02>boats<00:03>"


def test_the_queue_and_each_songs_ways_outlast_a_restart(start, stems, song, tmp_path):
    first = start(karaoke=True)
    first.programme.remember_in(tmp_path / "own")
    first.open(stems)
    first.semitones, first.tempo, first.singing.nudge_seconds = -2, 0.9, 0.3
    first.programme.add([song], "Åsa")
    first.programme.add([stems], "<b>Bo")
    first.queue = first.queue[::-1]
    first.close()
    second = start(karaoke=True)
    second.programme.remember_in(tmp_path / "own")
    turns = [(turn.path, turn.singer) for turn in second.programme.turns]
    assert turns == [(stems, "<b>Bo"), (song, "Åsa")]
    second.open(song)
    assert (second.semitones, second.tempo, second.singing.nudge_seconds) == (0, 1, 0)
    second.play_next()
    until(lambda: (second.singing.singer, second.semitones, second.tempo) == ("<b>Bo", -2, 0.9))
    second.pause()
    second.seek(2)
    assert second.singing.seconds == pytest.approx(1.7)


@pytest.mark.parametrize("content", ["{", json.dumps({"version": 99})])
def test_a_programme_that_cannot_be_read_is_not_lost(start, song, tmp_path, content):
    (tmp_path / "karaoke.json").write_text(content)
    session = start()
    session.programme.remember_in(tmp_path)
    assert [notice.topic for notice in session.notices] == [rtsep.Topic.PROGRAMME]
    session.queue = [song]
    session.close()
    assert content in [path.read_text() for path in tmp_path.glob("karaoke.*")]


def test_playlists_join_the_queue_and_folders_the_song_list(start, stems, song, tmp_path):
    (tmp_path / "party.m3u").write_text(f"{song.name}\ngone.mp3\n")
    (tmp_path / "all").mkdir()
    soundfile.write(tmp_path / "all" / "Åsa - Boats.wav", np.zeros(800), 8000)
    session = start()
    session.programme.add([tmp_path / "party.m3u", stems, tmp_path / "all"])
    session.settle()
    assert session.queue == (song, stems)
    assert "gone.mp3 is not there" in session.notices[0].text
    assert [each.title for each in session.programme.search("asa")] == ["Boats"]


def test_new_words_are_kept_but_never_over_somebody_elses(start, song, tmp_path, monkeypatch):
    monkeypatch.setattr(words, "check_extra", lambda: None)
    monkeypatch.setattr(words, "time_words", lambda *_: parse_lyrics(TIMED))
    session, lrc = start(karaoke=True), song.with_suffix(".lrc")
    session.programme.remember_in(tmp_path / "own")
    session.open(song)
    session.singing.time_words("Paper boats")
    assert parse_lyrics(lrc.read_text()).lines == session.singing.lyrics.lines != ()
    lrc.write_text("[00:01]Mine")
    session.singing.set_words("Pasted")
    session.open(song)
    session.settle()
    assert (lrc.read_text(), session.singing.lyrics.rows) == ("[00:01]Mine", ("Pasted",))


def test_a_zipped_disc_plays_with_its_picture(start, song, tmp_path):
    members = {song.name: song.read_bytes(), "a.cdg": disc((0, *COLOURS), (0.01, 1, [1]))}
    session = start("centre", "playback")
    session.open(zipped(tmp_path / "disc.zip", members), play=True)
    session.loop = 0, 5
    hears(session, tmp_path, 1, 1, 1)
    until(lambda: (shown := session.singing.picture()) and shown.pixels[0, 0, 2] == 255)


def test_the_voice_fader_works_on_a_stem_of_any_usual_name(start, stems, tmp_path):
    next(stems.glob("vocals.*")).rename(stems / "Vox.wav")
    session = start(karaoke=True)
    session.open(stems, play=True)
    session.loop = 0, 5
    hears(session, tmp_path, 1, 1, 0)
    assert session["vocals"].name == "Vox"


def test_an_ultrastar_song_plays_its_own_instrumental(start, tmp_path):
    soundfile.write(tmp_path / "audio.wav", notes().sum(axis=0), RATE)
    soundfile.write(tmp_path / "band.wav", notes()[1:].sum(axis=0), RATE)
    sheet = "#TITLE:Boats\n#MP3:audio.wav\n#INSTRUMENTAL:band.wav\n#BPM:150\n: 0 2 0 Pa"
    (tmp_path / "song.txt").write_text(sheet)
    session = start(karaoke=True)
    session.open(tmp_path / "audio.wav", play=True)
    session.loop = 0, 5
    hears(session, tmp_path, 0, 1, 1)
    assert (session.song.title, session.singing.lyrics.rows) == ("Boats", ("Pa",))


def test_any_song_gets_a_guide_and_its_singer_a_score(start, tmp_path, monkeypatch):
    (folder := tmp_path / "tune").mkdir()
    soundfile.write(folder / "vocals.wav", sung(TUNE, RATE), RATE)
    soundfile.write(folder / "band.wav", np.zeros(5 * RATE), RATE)
    session = start(karaoke=True, devices=rtsep.DeviceSetup(silent=True, microphone=1))
    voice = np.pad(sung(TUNE, RATE, 2 - 12), RATE)

    def recent(_, frames):
        """Somebody who sings in the new key, an octave down."""
        stop = RATE + round(session._player.stream.singer_seconds * RATE)
        return voice[stop - frames : stop]

    monkeypatch.setattr("rtsep.device.microphone.Microphone.recent", recent)
    session.open(folder, play=True)
    session.pause()
    session.semitones = 2
    until(lambda: session.singing.melody)
    assert session.singing.range == ("A3", "G4")
    session.seek(0)
    session.play()
    session.wait()
    assert session.singing.result.scores[0] > 85


def test_two_microphones_have_their_own_controls_and_are_recorded_apart(start, stems, tmp_path):
    session = start(karaoke=True)
    session.open(stems)
    session.devices = rtsep.DeviceSetup(silent=True, microphone=1, second_microphone=2)
    session.play()
    session.loop = 0, 5
    session["microphone-2"].gain_db = -6
    assert session["microphone"].gain_db == 0
    assert [effect.plugin for effect in session["microphone-2"].effects] == ["reverb"]
    session.record(tmp_path / "take", performance=True)
    until(lambda: session.status.recorded_seconds > 0.3)
    names = {path.stem for path in session.stop_recording()}
    assert names == {"mix", "backing", "microphone", "microphone-2"}
