import pytest
import soundfile

from tests import signals
from tests.signals import RATE, sdr


def test_a_dropped_song_loses_its_voice_in_one_click(person, tmp_path):
    voice, backing = (part[: 2 * RATE] for part in signals.song())
    soundfile.write(tmp_path / "song.flac", voice + backing, RATE)
    person.open(tmp_path / "song.flac")
    person.click(person.window.header.tabs["karaoke"])
    person.settle()
    assert sdr(backing, person.export()) > sdr(backing, voice + backing) + 5
    assert person.session.strength == 0.7
    person.glance()
    person.slide(person.window.karaoke.strength, 20)
    assert person.session.strength == pytest.approx(0.2, abs=0.02)


def test_the_voice_fader_and_the_key_change_the_sound(person, stems):
    person.open(stems)
    panel = person.window.karaoke
    person.click(person.window.header.tabs["karaoke"])
    person.hears(1, 1, 0)
    person.slide(panel.voice, 50)
    person.hears(1, 1, 0.5)
    person.press("V")
    person.click(panel.key.up)
    person.press("Shift+K")
    person.hears(1, 1, 0, semitones=2)


def test_lyrics_follow_the_song_and_the_queue_goes_on(person, stems, song, tmp_path):
    (tmp_path / "stems.lrc").write_bytes("[00:00]Один\r\n[00:04]Два".encode("cp1251"))
    person.open(stems)
    window, prompter = person.window, person.window.stage.prompter
    person.click(window.header.tabs["karaoke"])
    assert "Choose the file's encoding" in person.notice
    person.glance()
    person.pick(window.stage.encoding, "cp1251")
    person.press("Space", "Home", "Right")
    person.until(lambda: prompter.isVisible() and prompter.accessibleDescription() == "Два")
    person.drop(song)
    person.press("L", "Space")
    person.until(lambda: person.session.song.path == song and person.session.playing)
    person.glance()
    assert (window.karaoke.figure.text(), window.karaoke.queue.count()) == ("Off", 0)
    assert not prompter.isVisible()


def test_it_warns_before_a_microphone_goes_to_speakers(person, stems):
    person.open(stems)
    person.click(person.window.header.tabs["karaoke"])
    person.glance()
    with person.answering("Cancel"):
        person.click(person.window.karaoke.microphone)
    person.settle()
    assert not person.session.get("microphone")
    with person.answering("Go on"):
        person.click(person.window.karaoke.microphone)
    person.until(
        lambda: person.session.get("microphone") and person.session.get("microphone").effects
    )
    assert [effect.plugin for effect in person.session.get("microphone").effects] == ["reverb"]
    person.hears(1, 1, 0)
