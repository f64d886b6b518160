import pytest
import soundfile
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QApplication, QMenu

from rtsep.gui.karaoke.prompter import LIT
from tests import signals
from tests.karaoke.lrclib_stand_in import lrclib_stand_in, track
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
    person.glance()
    assert (person.session.song, len(person.session.queue)) == (None, 3)
    person.click(person.window.transport.play)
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


def test_an_empty_karaoke_asks_for_a_folder_and_lists_it_in_any_order(person, song, tmp_path):
    (folder := tmp_path / "music").mkdir()
    for name in ("Åsa - Rivers", "Bo - Boats"):
        (folder / f"{name}{song.suffix}").write_bytes(song.read_bytes())
    (folder / "Bo - Boats.lrc").write_text("[00:01]Paper")
    window, songs = person.window, person.window.stage.songs
    person.click(window.home.buttons["karaoke"])
    person.glance()
    assert not window.header.method.isVisible()
    with person.answering(folder):
        person.click(songs.first_folder)
    person.settle()
    model, header = songs.table.model(), songs.table.horizontalHeader()

    def column(number):
        return [model.index(row, number).data() for row in range(model.rowCount())]

    assert (column(0), column(2), column(3)) == (["Rivers", "Boats"], ["0:06"] * 2, ["", "✓"])
    person.click(header, QPointF(header.sectionViewportPosition(3) + 20, 8))
    assert column(0) == ["Boats", "Rivers"]
    songs.singer.setText("Kim")
    for button in (songs.fields.keys.down, songs.fields.tempos.up, songs.add):
        person.click(button)
    person.glance()
    queue = window.karaoke.queue
    assert queue.item(0).text() == "Kim · Boats · key \N{MINUS SIGN}1, tempo 105%"
    queue.setCurrentRow(0)
    person.glance()
    with person.answering("Done"):
        person.click(window.karaoke.change)
    person.click(window.karaoke.next)
    person.until(lambda: (person.session.semitones, person.session.tempo) == (-1, 1.05))
    person.glance()
    person.press("Ctrl+0")
    assert [button.text() for button in window.home.recent] == ["Boats"]


def test_the_host_holds_a_countdown_and_goes_on_after_a_restart(start_app, stems):
    person = start_app()
    window, session = person.window, person.session
    person.press("Ctrl+2")
    window.menus.actions["Count down a minute"].trigger()
    for singer in ("Åsa", "Bo"):
        session.programme.enqueue(stems, singer)
    person.glance()
    with person.answering("Go on"):
        person.click(window.karaoke.microphones[0].switch)
    person.press("Space", "F12")
    person.until(lambda: session.status and session.seconds)
    session.seek(5.8)
    person.until(window.stage.wait.isVisible)
    person.until(lambda: window.singers_screen.accessibleDescription() == "Next: Bo · stems")
    person.face(window)
    person.click(window.stage.wait)
    assert session.interlude.seconds_left is None
    person.slide(window.karaoke.music, -120)
    person.click(window.stage.tabs["tonight"])
    person.until(lambda: window.stage.tonight.sung.rowCount() == 1)
    person.click(window.stage.tonight.sung.viewport(), QPointF(20, 10))
    person.glance()
    person.click(window.stage.tonight.again)
    window.party.refresh()
    window.shut_down()

    person = start_app()
    window, session = person.window, person.session
    assert "Bo · stems" in person.notice
    with person.answering("Go on"):
        person.click(window.notices.buttons[0])
    person.until(lambda: session.programme.current and session.get("microphone"))
    assert (session.singing.singer, session.playing) == ("Bo", False)
    assert [turn.singer for turn in session.programme.turns] == ["Åsa"]
    assert session.programme.rules.music_db == pytest.approx(-12, abs=1)
    assert window.singers_screen.isVisible()
    person.glance()
    person.click(window.karaoke.previous)
    person.until(lambda: session.singing.singer == "Åsa" and session.playing)


def test_words_are_looked_up_only_after_a_yes(person, song, monkeypatch):
    monkeypatch.setattr("rtsep.session.words.has_extra", lambda: False)
    stage, timed = person.window.stage, track(song.stem, "Bo", 6.0, "[00:01.00] Paper boats")
    with lrclib_stand_in(monkeypatch, timed) as service:
        person.open(song)
        person.press("Ctrl+2")
        for answer in ("No", "Look them up"):
            person.until(stage.look_up.isVisible)
            assert service.asked == []
            with person.answering(answer):
                person.click(stage.look_up)
        person.until(lambda: person.session.singing.lyrics.rows == ("Paper boats",))
        person.window.shut_down()


def test_the_method_and_the_latency_are_in_a_menu(person, song):
    person.open(song)
    person.press("Ctrl+2")
    person.glance()
    person.window.header.list_separation(menu := QMenu(person.window))
    next(a for a in menu.actions() if a.text() == "Latency: Live, 12 ms").trigger()
    assert person.session.settings.latency == "live"
