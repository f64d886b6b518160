import pytest
import soundfile
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QApplication

from rtsep.gui.karaoke.prompter import LIT
from tests import signals
from tests.signals import RATE, sdr


def test_a_dropped_song_loses_its_voice_in_one_click(person, tmp_path):
    voice, backing = (part[: 2 * RATE] for part in signals.song())
    soundfile.write(tmp_path / "song.flac", voice + backing, RATE)
    person.open(tmp_path / "song.flac")
    person.click(person.window.header.tabs["karaoke"])
    person.settle()
    assert sdr(backing, person.export()) > sdr(backing, voice + backing) + 5
    assert person.session.strength == 0.75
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
    window, prompter = person.window, person.window.stage.scene
    person.click(window.header.tabs["karaoke"])
    person.until(lambda: "is not Unicode" in person.notice)
    person.glance()
    person.pick(window.stage.encoding, "cp1251")
    person.press("Space", "Home", "Right")
    person.until(lambda: prompter.isVisible() and prompter.accessibleDescription() == "Два")
    person.drop(song)
    person.press("L", "Space")
    person.until(lambda: person.session.song.path == song and person.session.playing)
    person.glance()
    assert (window.karaoke.figure.text(), window.karaoke.queue.count()) == ("Off", 0)
    assert prompter.accessibleDescription() == ""


def test_it_warns_before_a_microphone_goes_to_speakers(person, stems):
    person.open(stems)
    person.click(person.window.header.tabs["karaoke"])
    person.glance()
    with person.answering("Cancel"):
        person.click(person.window.karaoke.microphones[0].switch)
    person.settle()
    assert not person.session.get("microphone")
    with person.answering("Go on"):
        person.click(person.window.karaoke.microphones[0].switch)
    person.until(
        lambda: person.session.get("microphone") and person.session.get("microphone").effects
    )
    assert [effect.plugin for effect in person.session.get("microphone").effects] == ["reverb"]
    person.hears(1, 1, 0)


def lit_columns(scene):
    image, colour = scene.grab().toImage(), QColor(LIT[0]).rgb()
    rows = range(0, image.height(), 3)
    return [x for x in range(0, image.width(), 3) if any(image.pixel(x, y) == colour for y in rows)]


def test_pasted_words_light_up_on_the_singers_screen_and_can_be_nudged(person, stems):
    person.open(stems)
    window, session = person.window, person.session
    person.click(window.header.tabs["karaoke"])
    QApplication.clipboard().setText("[00:01]<00:01><h1>Paper <00:02>boats<00:03>")
    person.press("Ctrl+V")
    person.click(window.words.keep)
    person.until(lambda: session.singing.lyrics.rows == ("<h1>Paper boats",))
    person.face(window)
    person.press("Space", "F12")
    screen, widths = window.singers_screen, []
    person.face(screen)
    for keys in ((), (",", ",", ",")):
        session.seek(1.5)
        person.press(*keys)
        widths.append(len(lit_columns(screen)))
    assert session.singing.nudge_seconds == -0.3
    assert 0 < widths[0] < widths[1]
    assert screen.accessibleDescription() == "<h1>Paper boats"


def test_songs_are_searched_queued_and_still_there_next_time(start_app, song, tmp_path):
    (folder := tmp_path / "all" / "pop").mkdir(parents=True)
    for name in ("Åsa - Boats", "Bo - Rivers", "Bo - Seas"):
        (folder / f"{name}{song.suffix}").write_bytes(song.read_bytes())
    person = start_app()
    person.drop(folder.parent)
    person.settle()
    songs = person.window.stage.songs
    songs.singer.setText("Kim")
    for typed in ("asa", "seas", "bo riv"):
        person.qtbot.keyClicks(songs.search, typed)
        person.qtbot.keyClick(songs.search, Qt.Key.Key_Return)
        person.until(lambda: person.session.song)
        person.session.pause()
    person.until(lambda: person.session.singing.found.title == "Boats")
    assert person.session.singing.singer == "Kim"
    person.glance()
    queue = person.window.karaoke.queue
    queue.setCurrentRow(1)
    queue.setFocus()
    person.press("Alt+Up")
    person.window.shut_down()
    person = start_app()
    person.press("Ctrl+2")
    person.glance()
    queue = person.window.karaoke.queue
    assert [queue.item(row).text() for row in range(queue.count())] == [
        "Kim · Rivers",
        "Kim · Seas",
    ]
