"""A session that plays, to a clock in place of a sound card."""

import sys

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import Effect, Ended, Opened, RtsepError, Saved, Topic
from rtsep.device.midi import to_message
from tests.listening import RATE, about, hears, levels, listen, notes, until


def topics(session):
    return [notice.topic for notice in session.notices]


@pytest.fixture
def looping(session):
    session.loop = 0, 6
    session.play()
    return session


def test_a_channel_that_was_set_before_playing_is_heard_so_and_undone(session, tmp_path):
    vocals, session.loop = session["vocals"], (0, 6)
    vocals.mute = True
    session.play()
    hears(session, tmp_path, 1, 1, 0)
    session.undo()
    vocals.solo = True
    hears(session, tmp_path, 0, 0, 1)


def test_a_touch_without_recording_is_heard_and_leaves_the_moves_alone(session, tmp_path):
    bass = session["bass"]
    bass.set_moves("gain_db", [(0.1, -6)])
    session.seek(1)
    before = session.state
    bass.gain_db = 0
    assert (session.state, bass.gain_db, topics(session)) == (before, 0, [Topic.AUTOMATED])
    session.play()
    hears(session, tmp_path, 1, 1, 1)
    session.loop = 0.5, 1
    hears(session, tmp_path, 0.5, 1, 1)
    assert not session.notices


def test_automation_lets_go_after_a_seek_back(looping, tmp_path):
    looping.loop, looping.recording_moves = (3, 4), True
    until(lambda: looping.seconds > 3.1)
    looping["guitar"].mute = True
    looping.recording_moves, looping.loop = False, (4.5, 5.5)
    hears(looping, tmp_path, 1, 0, 1)
    looping.loop = 0.5, 1.5
    hears(looping, tmp_path, 1, 1, 1)


def test_the_queue_skips_what_it_cannot_read_and_karaoke_keeps_its_method(start, stems, tmp_path):
    for name in ("a.wav", "c.wav"):
        soundfile.write(tmp_path / name, notes().sum(axis=0)[: RATE // 4], RATE)
    for path in stems.iterdir():
        soundfile.write(path, soundfile.read(path)[0][: RATE // 4], RATE)
    (tmp_path / "b.wav").write_text("Not audio")
    session = start(karaoke=True)
    session.open(tmp_path / "a.wav")
    with pytest.raises(RtsepError, match="gives no vocals"):
        session.method = "duet"
    session.method, session["vocals"].gain = "centre", 0.25
    session.queue = [stems, tmp_path / "b.wav", tmp_path / "c.wav"]
    session.play()
    session.wait()
    events = session.events()
    played = [event.path.name for event in events if isinstance(event, Ended)]
    assert (
        played
        == [e.path.name for e in events if isinstance(e, Opened)]
        == ["a.wav", "stems", "c.wav"]
    )
    (notice,) = session.notices
    assert (notice.topic, "b.wav" in str(notice.error)) == (Topic.OPENING, True)
    assert (session.method, session["vocals"].gain) == ("centre", pytest.approx(0.25))
    session.open(tmp_path / "a.wav")
    assert not session.notices  # The error has not outlived its cause.


def test_karaoke_says_so_when_there_are_no_vocals_to_take_out(session, stems):
    (stems / "vocals.wav").rename(stems / "flute.wav")
    session.open(stems)
    session.karaoke = True
    session.settle()
    until(lambda: topics(session) == [Topic.NO_VOCALS])
    session.karaoke = False
    until(lambda: not session.notices)


def test_a_recording_is_saved_on_closing_or_else_that_is_raised(start, stems, tmp_path):
    for name in ("kept.wav", "lost.wav"):
        session = start()
        session.open(stems)
        session.record(tmp_path / name, force=True)
        session.play()
        until(lambda session=session: session.status.recorded_seconds > 0.1)
        if name == "kept.wav":
            session.close()
            assert Saved((tmp_path / name,), recording=True) in session.events()
        else:
            (tmp_path / name / "in the way").mkdir(parents=True)
            with pytest.raises(RtsepError, match=name):
                session.close()
            assert (tmp_path / "lost (2).wav").stat().st_size > 1000


def test_a_device_that_is_not_there_is_raised(start, stems):
    devices = rtsep.DeviceSetup(output="no such device")
    session = start(devices=devices)
    session.open(stems)
    with pytest.raises(RtsepError):
        session.play()
    assert (session.playing, session.notices) == (False, [])


def test_knobs_and_pads_are_learnt_and_move_their_controls(looping, monkeypatch):
    waiting = []

    class Controller:
        def poll(self):
            return filter(None, (to_message(waiting.pop(0)) for _ in range(len(waiting))))

        def close(self):
            pass

    monkeypatch.setattr("rtsep.session.midi_control.Controller", Controller)
    vocals = looping["vocals"]
    vocals.effects = [Effect("eq"), Effect("compressor")]
    senders = {
        "gain_db": [0xB0, 7, 1],
        "pan": [0xB1, 10, 1],
        "mute": [0x90, 36, 1],
        "effect-2.ratio": [0xB0, 1, 1],
        "effect-1.bypass": [0x99, 37, 1],
    }
    for control, message in senders.items():
        looping.learn_midi(vocals, control)
        waiting.append(message)
        until(lambda control=control: looping.midi_bindings(vocals, control))
    waiting += [[0xB0, 7, 50], [0xB1, 10, 0], [0xB0, 10, 127], [0xB0, 1, 127], [0xF8]]
    waiting += [[0x90, 36, 90], [0x90, 36, 0], [0x80, 36, 64], [0x99, 37, 1]]
    until(lambda: vocals.effects[0].bypass)
    assert (vocals.gain, vocals.pan, vocals.mute) == (pytest.approx(0.25, abs=1e-3), -1, True)
    assert vocals.effects[1] == Effect("compressor", {"ratio": 20})


def test_without_the_midi_library_it_says_so(looping, monkeypatch):
    monkeypatch.setitem(sys.modules, "rtmidi", None)
    looping.learn_midi(looping["bass"], "mute")
    until(lambda: looping.notices[0].error)
    assert "python-rtmidi" in looping.notices[0].text


def test_auto_plays_at_once_and_then_takes_the_method_that_suits(start, song, tmp_path):
    session = start(latency="playback")
    session.open(song)
    session.loop = 0, 6
    session.play()
    session.settle()
    assert session.chosen[0] == session.status.method == "spatial"
    assert levels(listen(session, tmp_path, 1)[0]) == about(1, 1, 1)


@pytest.fixture
def two_halves(start, song):
    left, _, right = notes()[:, : 3 * RATE]
    soundfile.write(song, np.concatenate([left, right]), RATE)
    session = start("centre", "playback")
    session.open(song, play=True)
    return session


def test_a_loop_that_ends_just_ahead_is_not_missed(two_halves):
    until(lambda: two_halves.seconds > 0.6)
    two_halves.pause()
    end = two_halves.seconds + 0.3
    two_halves.loop = 0, end
    two_halves.play()
    until(lambda: two_halves.seconds < 0.4 or two_halves.seconds > end + 0.5)
    assert two_halves.seconds < 0.4


def test_after_pause_and_seek_nothing_of_the_old_place_is_heard(two_halves, tmp_path):
    until(lambda: two_halves.seconds > 0.3)
    two_halves.pause()
    frames = two_halves.status.frames
    until(lambda: two_halves.status.frames > frames + RATE // 4)
    two_halves.seek(3.5)
    two_halves.record(tmp_path / "take.wav")
    two_halves.play()
    until(lambda: two_halves.status.recorded_seconds > 0.6)
    take = soundfile.read(*two_halves.stop_recording())[0]
    assert max(levels(block)[0] for block in np.array_split(take, len(take) // 600)) < 0.1
    assert levels(take)[2] > 0.2
