"""MIDI reaches the actions of the same table as OSC and HTTP."""

import pytest

import rtsep
from rtsep.device.midi import to_message
from tests.listening import until


@pytest.fixture
def send(monkeypatch, tmp_path):
    waiting = []

    class Controller:
        def poll(self):
            return filter(None, (to_message(waiting.pop(0)) for _ in range(len(waiting))))

        def close(self):
            pass

    monkeypatch.setattr("rtsep.session.midi_control.Controller", Controller)
    monkeypatch.setattr("platformdirs.user_music_dir", lambda: tmp_path / "music")
    return lambda *messages: waiting.extend(messages)


def test_learnt_pads_play_and_record_in_any_song_and_the_next_run(start, stems, send, tmp_path):
    session = start()
    session.remember_in(tmp_path / "app")
    for action, note in (("playing", 36), ("record", 37)):
        session.learn_midi_action(action)
        send([0x90, note, 100])
        until(lambda: not session.notices)
    session.close()

    session = start()
    session.remember_in(tmp_path / "app")
    session.open(stems)
    session.loop = 0, 5
    send([0x90, 36, 100], [0x90, 36, 0])
    until(lambda: session.status and session.playing)
    send([0x90, 37, 100])
    until(lambda: session.status.recorded_seconds)
    send([0x90, 37, 100])
    until(lambda: [event for event in session.events() if isinstance(event, rtsep.Saved)])
    assert len(list(tmp_path.glob("music/rtsep/Take *.wav"))) == 1
    assert not session.settings.bindings


def test_a_preset_s_pedal_presses_once_and_its_knob_turns_the_key(start, stems, send, tmp_path):
    actions = {1: "forward", 2: "key", 3: "bypass", 4: "recrod"}
    entries = (f'[[midi]]\naction = "{action}"\ncc = {cc}\n' for cc, action in actions.items())
    (tmp_path / "p.toml").write_text("version = 3\n" + "".join(entries))
    session = start(preset=tmp_path / "p.toml")
    session.open(stems)
    session.settle()
    send(*([0xB0, 1, value] for value in (0, 70, 100, 127, 0)), [0xB0, 2, 0], [0xB0, 3, 127])
    until(lambda: session.bypass)
    assert (session.seconds, session.semitones) == (5, -6)
    send([0xB0, 4, 127])
    until(lambda: any("Did you mean 'record'?" in notice.text for notice in session.notices))
