import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.files.lyrics import parse_lyrics
from rtsep.karaoke.listening import Hearing
from rtsep.karaoke.loudness import VOICE_LU, LoudnessMeter
from rtsep.session import preparing, words
from rtsep.session.song import find_song
from tests.karaoke.lrclib_stand_in import lrclib_stand_in, track
from tests.karaoke.material import TUNE
from tests.listening import RATE, listen, notes, until


@pytest.fixture(autouse=True)
def heard(monkeypatch):
    """Stands in for the separation, which takes a process. A song waits for its entry."""
    hearings = {}

    def hear(song, task):
        until(lambda: task.progress(0) or song in hearings)
        return hearings[song]

    monkeypatch.setattr(preparing, "_hear", hear)
    monkeypatch.setattr(words, "has_extra", lambda: False)
    return hearings


@pytest.fixture
def host(start, tmp_path):
    def host(**rules):
        session = start("centre", "playback", karaoke=True, interactive=True)
        session.remember_in(tmp_path / "own")
        session.programme.change_rules(**rules)
        return session

    return host


def tune(path, seconds=0.3, db=0):
    """Two notes at the sides, which stay when the centre goes."""
    path.parent.mkdir(exist_ok=True)
    sound = np.tile(notes()[0] + notes()[2], (10, 1))[: round(seconds * RATE)]
    soundfile.write(path, sound * 10 ** (db / 20), RATE, "FLOAT")
    return path


def lufs_of(sound, rate):
    meter = LoudnessMeter(rate)
    meter.hear(sound)
    return meter.lufs


def first_second(session, path):
    session.open(path)
    session.record(path.with_suffix(".heard.wav"), force=True)
    session.play()
    until(lambda: session.status.recorded_seconds > 1)
    sound, rate = soundfile.read(*session.stop_recording())
    session.stop()
    return lufs_of(sound, rate)


def order(session):
    return [each.turn.singer for each in session.programme.history if not each.skipped]


def test_loud_and_quiet_songs_start_equally_loud_and_follow_the_volume(host, start, tmp_path):
    loud, quiet = (tune(tmp_path / f"{db}.wav", 9, db) for db in (15, -10))
    session = host()
    levels = [first_second(session, path) for path in (loud, quiet)]
    assert levels == pytest.approx([levels[0]] * 2, abs=0.5)
    session.programme.change_rules(music_db=-10)
    assert first_second(session, loud) == pytest.approx(levels[0] - 10, abs=0.5)
    plain = start("centre", "playback", karaoke=True)
    assert first_second(plain, loud) - first_second(plain, quiet) == pytest.approx(25, abs=1)
    session.karaoke = False
    own = lufs_of(*soundfile.read(quiet))
    assert first_second(session, quiet) == pytest.approx(own, abs=0.5)


def test_a_late_measurement_moves_the_level_slowly(host, heard, tmp_path):
    session, path = host(), tune(tmp_path / "a.wav", 6)
    session.open(path, play=True)
    session.loop = 0, 6
    until(lambda: session.seconds > 0.3)
    before, began = lufs_of(*listen(session, tmp_path, 0.5)), time.monotonic()
    heard[path] = Hearing((), lufs_of(*soundfile.read(path)) - VOICE_LU + 12)
    after = lufs_of(*listen(session, tmp_path, 0.5))
    assert before - after < time.monotonic() - began + 0.5
    assert first_second(session, path) == pytest.approx(before - 12, abs=1)


def test_a_night_calls_each_singer_in_turn_and_starts_nothing_unasked(host, tmp_path):
    session, path = host(break_seconds=0.3), tune(tmp_path / "a.wav")
    assert session.interlude.turn is None
    for singer in "AAABC":
        session.programme.enqueue(path, singer)
    time.sleep(0.5)
    assert (session.song, session.interlude.turn.singer) == (None, "A")
    session.play()
    until(lambda: (now := session.interlude) and now.seconds_left and now.turn.singer == "B")
    assert session.seconds == 0
    until(lambda: len(order(session)) == 5)
    assert order(session) == list("ABCAA")
    assert session.interlude.turn is None
    session.programme.enqueue(path, "D")
    time.sleep(0.5)
    assert (session.playing, session.interlude.seconds_left) == (False, None)
    session.play()
    until(lambda: order(session)[-1] == "D")


def test_a_countdown_can_be_held_and_previous_loses_nobody(host, tmp_path):
    session = host(break_seconds=60)
    programme = session.programme
    for singer, seconds in (("A", 0.3), ("B", 50), ("C", 50)):
        programme.enqueue(tune(tmp_path / f"{singer}.wav", seconds), singer)
    session.play()
    until(lambda: programme.current and programme.current.singer == "B")
    session.pause()
    assert (session.interlude.turn.singer, session.interlude.seconds_left) == ("B", None)
    session.play_next()
    until(lambda: programme.current and programme.current.singer == "C")
    assert [(each.turn.singer, each.skipped) for each in programme.history] == [
        ("A", False),
        ("B", True),
    ]
    session.play_previous()
    until(lambda: programme.current and programme.current.singer == "B")
    assert ([turn.singer for turn in programme.turns], len(programme.history)) == (["C"], 1)


def test_a_singer_whose_song_is_missing_sings_another_in_its_place(host, tmp_path):
    session, path = host(break_seconds=0), tune(tmp_path / "a.wav")
    session.programme.enqueue(tmp_path / "gone.wav", "A")
    for singer in "AABB":
        session.programme.enqueue(path, singer)
    session.play()
    until(lambda: len(order(session)) == 4)
    session.settle()
    assert (order(session), session.queue) == (list("ABAB"), (tmp_path / "gone.wav",))


def test_each_singer_has_their_own_key_and_the_night_goes_on_after_a_restart(host, tmp_path):
    first, path = host(), tune(tmp_path / "a.wav", 50)
    first.programme.enqueue(path, "Åsa", key=-2)
    later = [first.programme.enqueue(path, singer) for singer in ("Bo", "ÅSA")]
    first.play()
    until(lambda: first.semitones == -2 and first.seconds)
    first.tempo = 0.9
    first.pause()
    first.seek(20)
    first.close()
    second = host()
    assert [second.programme.key_and_tempo_of(turn) for turn in later] == [(0, 1), (-2, 0.9)]
    assert second.programme.place_of(later[1].id) == 1
    second.go_on()
    until(lambda: second.programme.current and second.status)
    assert (second.singing.singer, second.semitones, second.tempo) == ("Åsa", -2, 0.9)
    assert (second.seconds, second.playing, second.programme.interrupted) == (17, False, None)
    second.play()
    until(lambda: second.seconds > 17.1)
    second.play_next()
    until(lambda: second.singing.singer == "Bo")
    assert (second.semitones, second.tempo) == (0, 1)


def test_turns_are_moved_and_withdrawn_by_their_ids(start, tmp_path):
    programme = start().programme
    a, b, c = (programme.enqueue(tmp_path / "a.wav", singer) for singer in "ABC")
    assert programme.move(c.id, 0)
    assert programme.withdraw(a.id)
    assert (programme.withdraw(a.id), programme.move(a.id, 0)) == (False, False)
    assert programme.turns == (c, b)
    with pytest.raises(rtsep.RtsepError, match="key"):
        programme.enqueue(tmp_path / "a.wav", key=40)
    with pytest.raises(rtsep.RtsepError, match="Did you mean 'music_db'"):
        programme.change_rules(music=3)


def test_break_music_fills_the_wait_and_gives_way_to_the_song(host, tmp_path):
    tune(tmp_path / "lounge" / "a.wav", 1)
    (tmp_path / "lounge" / "broken.mp3").write_text("no")
    session = host(break_seconds=None, break_music=tmp_path / "lounge")
    soundfile.write(tmp_path / "silence.wav", np.zeros((3 * RATE, 2)), RATE)
    session.programme.enqueue(tmp_path / "silence.wav", "A")
    session.go_on()
    until(lambda: session.status and session._player.stream.output_db > -40)
    assert session.seconds == 0
    session.loop = 0, 3
    session.play()
    until(lambda: session._player.stream.output_db < -80)


def test_an_ultrastar_song_plays_from_its_start_to_its_end(start, heard, tmp_path):
    path = tune(tmp_path / "a.wav", 50)
    notes = "".join(f": {5 * n} 4 {note.pitch - 48} la\n" for n, note in enumerate(TUNE))
    (tmp_path / "song.txt").write_text(f"#MP3:a.wav\n#BPM:150\n#START:4\n#END:4500\n{notes}")
    session = start("centre", "playback", karaoke=True)
    session.singing.wants_guide = True
    session.open(path)
    session.record(tmp_path / "heard.wav")
    assert session.seconds == 4
    session.play()
    session.wait()
    assert 0.45 < soundfile.info(*session.stop_recording()).duration < 5
    assert (session.seconds, session.singing.range) == (4, None)
    heard[path] = Hearing(TUNE, None)  # The voice is an octave below the written notes.
    until(lambda: session.singing.range == ("G3", "F4"))


def test_words_are_looked_up_ahead_only_after_a_yes_and_then_kept(host, tmp_path, monkeypatch):
    path = tune(tmp_path / "01.wav", 5)
    with soundfile.SoundFile(path, "r+") as file:
        file.title, file.artist = "Boats", "Åsa"
    with lrclib_stand_in(
        monkeypatch, track("Boats", "Åsa", 5.0, "[00:01.00] Paper boats")
    ) as service:
        session = host()
        session.programme.enqueue(path, "Bo")
        until(lambda: session.programme.turns[0].title == "Boats")
        assert service.asked == []
        timed = parse_lyrics("[00:01]<00:01>Paper <00:02>boats<00:03>")
        child = type("Child", (), {"call": lambda *_, **__: timed})
        monkeypatch.setattr(words, "ChildProcess", lambda _: nullcontext(child))
        monkeypatch.setattr(words, "has_extra", lambda: True)
        session.programme.change_rules(look_up_words=True, even_loudness=False)
        until(lambda: words.load(path, None, tmp_path / "own").lyrics.lines == timed.lines)
        session.close()
        service.fault = 500, {}
        session = host()
        session.open(path)
        until(lambda: session.singing.is_loaded and not session.singing.looking_up)
        assert (session.song.title, session.singing.lyrics.lines) == ("Boats", timed.lines)
        assert (len(service.asked), session.notices) == (1, [])
        session.open(tune(tmp_path / "Cy - Rivers.wav", 5))
        until(lambda: any("LRCLIB answered 500" in notice.text for notice in session.notices))
        session.close()


@pytest.mark.parametrize("way_out", ["cancel", "quit"])
def test_words_that_are_being_timed_are_shown_and_never_lost(host, tmp_path, monkeypatch, way_out):
    timing = threading.Event()
    monkeypatch.setattr(words, "check_extra", lambda: None)
    monkeypatch.setattr(
        words, "time_words", lambda *given: until(lambda: timing.set() or given[3](0))
    )
    session, path = host(), tune(tmp_path / "a.wav")
    session.open(path)
    session.singing.time_words("Paper boats\nSail", wait=False)
    assert session.singing.lyrics.untimed == ("Paper boats", "Sail")
    timing.wait()
    if way_out == "cancel":
        session.cancel(next(task for task in session.tasks if task.title == "Timing the words"))
        session.settle()
        assert session.singing.lyrics.untimed == ("Paper boats", "Sail")
    session.close()
    session = host()
    session.open(path)
    until(lambda: session.singing.lyrics.untimed == ("Paper boats", "Sail"))


def test_a_program_waits_through_the_breaks_and_the_volume_is_never_unsaved(start, tmp_path):
    session, path = start("centre", "playback", karaoke=True), tune(tmp_path / "a.wav")
    session.programme.change_rules(break_seconds=0.2)
    for singer in "AB":
        session.programme.enqueue(path, singer)
    session.play_next()
    session.wait()
    assert order(session) == ["A", "B"]
    session.programme.change_rules(music_db=-9)
    assert (session.unsaved, session.next_steps[0]) == (False, "")


def test_a_singer_stays_called_while_their_songs_drive_is_away(host, tmp_path):
    session, path = host(break_seconds=None), tune(tmp_path / "drive" / "a.wav", 50)
    session.programme.enqueue(path, "A")
    session.play()
    until(lambda: session.programme.current and session.status)
    session.stop()
    path.parent.rename(tmp_path / "away")
    with pytest.raises(rtsep.RtsepError, match=r"a\.wav"):
        session.play()
    assert session.interlude.turn.singer == "A"
    (tmp_path / "away").rename(path.parent)
    session.play()
    assert (session.interlude, session.programme.history) == (None, ())


def test_a_song_whose_drive_comes_back_has_its_words_and_its_level(host, tmp_path, monkeypatch):
    session, path = host(), tune(tmp_path / "drive" / "a.wav", 9, 15)
    path.with_suffix(".lrc").write_text("[00:01]Paper boats")
    level = first_second(session, path)

    def find_and_pull(*given, **options):
        found = find_song(*given, **options)
        path.parent.rename(tmp_path / "away")
        return found

    monkeypatch.setattr("rtsep.session.opener.find_song", find_and_pull)
    with pytest.raises(rtsep.RtsepError, match=r"a\.wav"):
        session.open(path, play=True)
    until(lambda: not session.tasks)
    (tmp_path / "away").rename(path.parent)
    session.record(tmp_path / "heard.wav")
    session.play()
    until(lambda: session.status.recorded_seconds > 1 and session.singing.is_loaded)
    assert session.singing.lyrics.rows == ("Paper boats",)
    assert lufs_of(*soundfile.read(*session.stop_recording())) == pytest.approx(level, abs=0.5)


def test_the_command_evens_loudness_when_asked(rtsep_command, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "rtsep.cli.listen._devices_from", lambda *_, **__: rtsep.DeviceSetup(silent=True)
    )
    for db in (-5, 10):
        flags = "--method=centre", "--even-loudness", f"--record={db}.wav"
        assert rtsep_command("karaoke", tune(tmp_path / "a.wav", 0.7, db), *flags)[0] == 0
    quiet, loud = (lufs_of(*soundfile.read(f"{db}.wav")) for db in (-5, 10))
    assert quiet == pytest.approx(loud, abs=1)
    assert "needs a file" in rtsep_command("karaoke", "--even-loudness")[2]
