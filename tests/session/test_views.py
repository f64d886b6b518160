"""The remix, the room and the view are kept apart."""

import math

import pytest
import soundfile

import rtsep
from rtsep import DeviceSetup, Edited, Effect, Opened, Topic
from rtsep.files.remixes import read_remix
from tests.listening import RATE, about, hears, levels, until


@pytest.fixture
def short_stems(stems):
    for path in stems.iterdir():
        soundfile.write(path, soundfile.read(path)[0][: RATE // 4], RATE)
    return stems


def test_a_visit_to_karaoke_leaves_the_remix_as_it_was(start, stems, tmp_path):
    session = start(interactive=True)
    session.open(stems, play=True)
    session.loop = 0, 6
    session["bass"].mute = True
    session["vocals"].set_moves("gain_db", [(0, -6)])
    before, steps = session.state, session.next_steps
    session.karaoke = True
    hears(session, tmp_path, 0, 1, 0)
    session["vocals"].gain, session.semitones, session.tempo = 0.25, 2, 0.9
    session.save(tmp_path / "mine.rtsep")
    assert read_remix(tmp_path / "mine.rtsep").settings == before.settings
    session.karaoke = False
    assert (session.state, session.next_steps, session.unsaved) == (before, steps, False)
    hears(session, tmp_path, 0, 1, 0.5)
    session.karaoke = True
    assert session["vocals"].gain == pytest.approx(0.25)


def test_karaoke_lays_its_method_and_strength_over_a_remix_by_position(start, song):
    session = start("pan", "playback", interactive=True)
    session.open(song)
    session["source-1"].mute = True
    before = session.state
    session.karaoke = True
    assert (session.method, session.strength) == ("stems", 0.75)
    session.strength = 0.5
    session.method = "centre"
    session.undo()
    assert (session.method, session.strength, session["vocals"].gain) == ("stems", 0.5, 0)
    session.karaoke = False
    assert session.state == before


def test_karaoke_exports_what_is_heard(session, tmp_path):
    session.karaoke = True
    session["bass"].gain_db = -6
    (path,) = session.export(tmp_path / "backing.wav").paths
    assert levels(soundfile.read(path)[0]) == about(0.5, 1, 0)


def test_a_lowered_master_does_not_hold_up_the_queue_but_real_work_does(start, short_stems):
    session = start(interactive=True)
    session.open(short_stems)
    session["master"].gain_db = -6
    session.karaoke, session.queue = True, [short_stems]
    session.play()
    session.wait()
    assert (session.queue, session.notices, session["master"].gain_db) == ((), [], -6)
    session.karaoke = False
    session["bass"].mute = True
    session.karaoke, session.queue = True, [short_stems]
    session.play()
    session.wait()
    assert [notice.topic for notice in session.notices] == [Topic.QUEUE_WAITS]


def test_a_microphone_is_remembered_and_is_never_unsaved_work(start, stems, tmp_path):
    devices = DeviceSetup(silent=True, microphone=1)
    first = start(devices=devices)
    first.remember_in(tmp_path / "own")
    first.open(stems)
    first["microphone"].gain_db, first["microphone"].effects = -9, [Effect("eq")]
    assert (first.unsaved, first.next_steps) == (False, ("", ""))
    first.save(tmp_path / "mine.rtsep")
    assert not read_remix(tmp_path / "mine.rtsep").settings.rules
    first.close()
    second = start(devices=devices)
    second.remember_in(tmp_path / "own")
    second.open(stems)
    assert (second["microphone"].gain_db, second["microphone"].effects) == (-9, (Effect("eq"),))


def test_the_view_and_the_devices_change_only_if_the_song_opens(session, stems):
    devices = DeviceSetup(silent=True, microphone=1)
    with pytest.raises(rtsep.RtsepError):
        session.open("absent.wav", karaoke=True, devices=devices)
    assert (session.karaoke, session.devices.microphone) == (False, None)
    session.open(stems, karaoke=True, devices=devices)
    assert (session["vocals"].gain_db, session.devices) == (-math.inf, devices)


def test_every_listener_gets_every_event_and_edits_too(start, stems):
    session = start()
    first, second = session.listen(), session.listen()
    session.open(stems)
    session["vocals"].mute = True
    session.undo()
    session.queue = [stems]
    edits = [Edited("Vocals mute"), Edited("Vocals mute"), Edited("queue")]
    assert first.events() == second.events() == [Opened(stems), *edits]
    assert session.events() == [Opened(stems)]
    with second:
        pass
    session.bypass = True
    assert (first.events(), second.events()) == ([Edited("bypass")], [])


def test_a_channel_that_is_kept_goes_on_to_the_next_song(start, stems, song):
    session = start("centre")
    session.open(stems)
    vocals, guitar = session["vocals"], session["guitar"]
    session.open(song)
    vocals.mute = True
    assert (vocals.mute, session["vocals"].mute) == (True, True)
    with pytest.raises(rtsep.RtsepError, match="Unknown source 'guitar'"):
        guitar.mute = True
    session.play()
    until(lambda: vocals.level_db > -60)
