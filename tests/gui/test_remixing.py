import itertools
import threading

import numpy as np
import soundfile
from PySide6.QtCore import QPointF
from PySide6.QtGui import QColor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QDialog, QInputDialog, QLabel

import rtsep
from rtsep.cli.keys import Keys
from rtsep.files.remixes import read_remix
from rtsep.gui.stage.plane import Plane
from rtsep.session import saving
from tests.listening import NOTES_HZ, RATE, about, levels, notes
from tests.signals import amplitude, db


def spot(plane: Plane, pan, hz):
    return QPointF(plane.axes.x_of(pan), plane.axes.y_of(hz))


def colour_at(plane, pan, hz):
    return plane.grab().toImage().pixelColor(spot(plane, pan, hz).toPoint())


def test_open_solo_draw_add_an_effect_undo_save_reopen_and_export(start_app, song, rtsep_command):
    person = start_app()
    window, plane, saved = person.window, person.window.stage.plane, song.with_name("mine.rtsep")
    with person.answering(song):
        person.click(window.home.buttons["remix"])
    person.keep_playing()
    assert window.header.title.text() == "<b>R&B"
    person.hears(1, 1, 1)

    person.click(plane, plane.tags[2].button("solo").center())
    person.hears(0, 0, 1)
    person.press("B")
    person.hears(1, 1, 1)
    person.press("B", "Ctrl+Z")

    person.drag(plane, spot(plane, -0.9, 240), spot(plane, -0.5, 150))
    person.press("M")
    person.hears(0, 1, 1)
    person.drag(plane, spot(plane, -0.7, 190), spot(plane, 0, 283))
    person.hears(1, 0, 1)

    person.click(person.strip_of("Source 3").chain)
    person.face(window.effects)
    QTest.keyClicks(window.effects.browser.search, "stereo wid")
    person.press("Return")
    person.glance()
    person.click(window.effects.cards[0].cells["width"].control)
    person.press("Home")
    person.hears(1, 0, 0.89)
    person.press("Escape")
    person.face(window)
    person.slide(person.strip_of("Source 1").fader, -60)
    person.hears(0.5, 0, 0.89)
    person.press("Ctrl+Z")
    person.hears(1, 0, 0.89)
    person.press("Ctrl+Shift+Z")

    with person.answering("Cancel"):
        person.press("Ctrl+Q")
    with person.answering("Save", saved):
        person.press("Ctrl+Q")
    assert not window.isVisible()

    person = start_app()
    person.click(person.window.home.recent[0])
    person.keep_playing()
    person.hears(0.5, 0, 0.89)
    exported = person.export()
    assert levels(exported) == about(0.5, 0, 0.89)
    assert np.ptp(amplitude(exported, NOTES_HZ[2], RATE)) < 0.002  # It has lost its width.
    assert rtsep_command("remix", saved, "-o", "command.wav")[0] == 0
    assert np.array_equal(soundfile.read("command.wav")[0], exported[: 6 * RATE])  # It rings out.


def test_the_plane_has_each_sources_colour_and_dims_what_is_muted(person, stems):
    person.open(stems)
    plane, wanted = person.window.stage.plane, QColor(person.strip_of("Vocals").channel.colour)
    person.until(lambda: colour_at(plane, 0.6, NOTES_HZ[2]).value() > 120)
    assert abs(colour_at(plane, 0.6, NOTES_HZ[2]).hue() - wanted.hue()) < 10
    person.click(plane, spot(plane, 0.6, NOTES_HZ[2]))
    person.press("Space", "M")
    person.glance()
    assert colour_at(plane, 0.6, NOTES_HZ[2]).value() < 60
    assert colour_at(plane, -0.7, NOTES_HZ[0]).value() > 100


def test_the_plane_follows_a_seek_while_the_song_is_paused(person, song):
    left, _, right = notes()[:, : 3 * RATE]
    soundfile.write(song, np.concatenate([left, right]), RATE)
    person.open(song)
    plane, waveform = person.window.stage.plane, person.window.transport.waveform
    person.press("Space")
    for seconds, lit in ((5, [False, True]), (1.5, [True, False])):
        person.click(waveform, QPointF(waveform.x_of(seconds), 20))
        person.glance()
        person.settle()
        places = (-0.7, NOTES_HZ[0]), (0.6, NOTES_HZ[2])
        assert [colour_at(plane, *place).value() > 60 for place in places] == lit


def test_recorded_moves_play_again_and_are_exported(person, stems):
    person.open(stems)
    waveform = person.window.transport.waveform
    person.drag(waveform, *(QPointF(waveform.x_of(seconds), 20) for seconds in (3, 4)))
    person.until(lambda: person.session.seconds > 3)
    person.press("W")
    person.slide(person.strip_of("Bass").fader, -480)
    person.press("W")
    person.drag(waveform, *(QPointF(waveform.x_of(seconds), 20) for seconds in (0.5, 2)))
    person.hears(1, 1, 1)
    person.drag(waveform, *(QPointF(waveform.x_of(seconds), 20) for seconds in (4.5, 5.8)))
    person.hears(0, 1, 1)
    exported = person.export()
    assert levels(exported[: 2 * RATE]) == about(1, 1, 1)
    assert levels(exported[5 * RATE :]) == about(0, 1, 1)
    person.press("Ctrl+Z", "Ctrl+Z", "Ctrl+Z")
    assert not person.session.settings.moves


def test_ready_made_stems_export_as_they_came(person, stems, tmp_path):
    person.open(stems)

    def untouched(dialog):
        person.click(dialog.sound.second)
        person.click(dialog.export)

    person.press("1", "M")
    with person.answering(untouched):
        person.press("Ctrl+Shift+E")
    person.settle()
    for path in stems.iterdir():
        given, made = (soundfile.read(p)[0] for p in (path, tmp_path / "stems sources" / path.name))
        assert db(made - given, given) < -80


def test_an_export_replaces_nothing_unasked_and_leaves_nothing_if_cancelled(
    person, stems, tmp_path, monkeypatch
):
    out, cancelled, export = tmp_path / "out" / "old.wav", threading.Event(), saving.save_mix

    def slowly(job, *given):
        progress = job.progress
        job.progress = lambda *now: (progress(*now), cancelled.wait(60))
        return export(job, *given)

    monkeypatch.setattr(saving, "save_mix", slowly)
    out.parent.mkdir()
    out.write_text("earlier work")
    person.open(stems)
    with person.answering(out.with_suffix(""), "Cancel", "Cancel"):
        person.press("Ctrl+E")
    with person.answering(out, "Replace"):
        person.press("Ctrl+E")
    person.until(lambda: person.window.status.bar.value() > 0)
    person.glance()
    person.click(person.window.status.cancel)
    cancelled.set()
    person.settle()
    assert [path.read_text() for path in out.parent.iterdir()] == ["earlier work"]


def test_unsaved_work_is_offered_back_after_a_crash(start_app, stems):
    first = start_app()
    first.open(stems)
    first.press("2", "M")
    kept = first.window.folder / "recovery"
    first.until(lambda: any(read_remix(each).settings.rules for each in kept.glob("*.rtsep")))
    (second := start_app()).glance()
    assert not second.notice  # Its owner is still running.
    first.window.shut_down()
    (person := start_app()).glance()
    assert "not saved" in person.notice
    person.click(person.window.notices.buttons[0])
    person.keep_playing()
    person.hears(1, 0, 1)
    with person.answering("Discard"):
        person.press("Ctrl+Q")
    assert not list(kept.parent.glob("*.rtsep"))


def test_a_remix_asks_for_audio_that_it_cannot_find(person, song, tmp_path):
    (tmp_path / "a.rtsep").write_text(
        'version = 1\naudio = "gone.wav"\nloop = [0, 6]\n[[rule]]\nsource = "left"\nmute = true'
    )
    person.drop(tmp_path / "a.rtsep")
    person.until(lambda: "'gone.wav', cannot be found" in person.notice)
    person.glance()
    with person.answering(song):
        person.click(person.window.notices.buttons[0])
    person.keep_playing()
    person.hears(0, 1, 1)


def test_new_regions_lie_apart_and_escape_leaves_full_screen(person, stems):
    person.open(stems)
    person.press(*["Ctrl+R"] * 5)
    pans = sorted(region.pan for region in person.session.settings.regions)
    assert len(pans) == 4
    assert all(left[1] < right[0] for left, right in itertools.pairwise(pans))
    assert "4 regions at once" in person.notice
    person.press("Del")
    person.until(lambda: not person.notice)
    person.press("F11")
    person.until(person.window.isFullScreen)
    person.face(person.window)
    person.press("Escape")
    assert not person.window.isFullScreen()


def test_one_scenario_gives_the_same_audio_in_the_app_the_terminal_and_a_program(
    person, stems, tmp_path, rtsep_command
):
    """Mute the guitar, turn the bass down 2 dB, solo and undo that, and go up a semitone."""
    person.open(stems)
    person.press("2", "M", "1", "-", "-", "3", "S", "Ctrl+Z", "Shift+K")
    in_the_app = person.export()
    assert levels(in_the_app[RATE : RATE + 1800], 1) == about(0.79, 0, 1)

    def by_program(session):
        session["guitar"].mute, session["bass"].gain_db, session["vocals"].solo = True, -2, True
        session.undo()
        session.semitones = 1

    def by_keys(session):
        list(map(Keys(session).press, "2m1--3suK"))

    for act in (by_program, by_keys):
        with rtsep.Session() as session:
            session.open(stems)
            session.settle()
            act(session)
            (path,) = session.export(tmp_path / f"{act.__name__}.wav").paths
        assert np.array_equal(soundfile.read(path)[0], in_the_app)
    flags = "--method ready --mute guitar --gain bass=-2 --key 1 -o flags.wav"
    assert rtsep_command("remix", stems, *flags.split())[0] == 0
    assert np.array_equal(soundfile.read("flags.wav")[0], in_the_app)


def test_a_source_is_renamed_and_help_lists_the_keys(person, stems, monkeypatch):
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("<b>Ada", True))
    person.open(stems)
    person.press("3", "F2")
    person.glance()
    assert person.strip_of("<b>Ada").name.text() == "<b>Ada"
    person.window.menus.actions["Keyboard shortcuts"].trigger()
    (page,) = (d for d in person.window.findChildren(QDialog) if d.isVisible())
    assert {"F2", "Rename"} <= {label.text() for label in page.findChildren(QLabel)}
