"""The timeline, worked with a mouse and keys. The song has bars of one second."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor

from rtsep import Effect, Marker, RtsepError
from rtsep.gui.timeline.places import length_label, place_label, typed_end, typed_place
from rtsep.gui.widgets.basic import Button
from rtsep.music.grid import Grid
from tests.listening import RATE, about, levels

GRID = Grid.steady(240, 6, key="A minor")
SHIFT = Qt.KeyboardModifier.ShiftModifier


@pytest.fixture
def timeline(person, stems):
    person.open(stems)
    person.session.grid = GRID
    person.press("Space", "L", "Home", "F3")
    person.settle()
    return person.window.timeline


def at(band, seconds, y=15):
    return QPointF(band.axis.x_of(seconds), y)


def track_of(person, name):
    return person.window.timeline.rows.tracks[person.session[name]].track


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("3", 2),
        ("3.2", 2.25),
        (" bar 3,2 ", 2.25),
        ("0:03.2", 3.2),
        ("3.2 s", 3.2),
        ("1:00:01", 3601),
    ],
)
def test_a_place_is_typed_in_bars_or_as_a_time(text, seconds):
    assert typed_place(GRID, text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["3.5", "3.0", "soon", "1:2:3:4", "9" * 40])
def test_a_place_that_cannot_be_is_refused(text):
    with pytest.raises(RtsepError):
        typed_place(GRID, text)


@given(st.sampled_from([GRID, None]), st.integers(0, 2400), st.integers(4, 800))
def test_places_and_lengths_can_be_typed_back(grid, start, length):
    start, end = start / 16, (start + length) / 16
    assert typed_place(grid, place_label(grid, start)) == pytest.approx(start, abs=0.006)
    assert typed_end(grid, start, length_label(grid, start, end)) == pytest.approx(end, abs=0.006)


def test_loops_snap_and_are_typed_halved_doubled_and_moved(person, timeline):
    session, ruler, tools = person.session, timeline.ruler, timeline.tools
    person.pick(tools.snap, "bars")
    person.drag(ruler, at(ruler, 1.2), at(ruler, 2.7))
    person.glance()
    assert session.loop == (1, 3)
    assert [f.text() for f in (tools.start, tools.end, tools.length)] == ["2.1", "4.1", "2 bars"]
    person.click(tools.double)
    assert session.loop == (1, 5)
    person.press("/", "/")
    assert session.loop == (1, 2)
    person.drag(ruler, at(ruler, 1.5, 3), at(ruler, 3.3, 3))
    assert session.loop == (3, 4)
    person.drag(ruler, at(ruler, 4), at(ruler, 4.6), SHIFT)
    assert session.loop == (3, pytest.approx(4.6, abs=0.01))
    person.enter(tools.start, "1.3")
    person.enter(tools.length, "3 beats")
    assert session.loop == (0.5, 1.25)
    person.enter(tools.end, "1.1")
    assert "must end after it starts" in person.notice
    person.press("L")
    person.click(ruler, at(ruler, 3.8))
    person.until(lambda: session.seconds == pytest.approx(4, abs=0.002))
    person.press("Left", "Left", "Left", "I", "Right", "Right", "O")
    assert session.loop == (1, 3)


def test_it_zooms_to_one_beat_and_follows_the_playhead(person, timeline):
    axis, tools = timeline.axis, timeline.tools
    for _ in range(6):
        person.click(tools.zoom_in)
    assert axis.span == 0.25
    person.press("Space")
    person.until(lambda: axis.start > 0.5)
    person.press("Space")
    person.click(tools.follow)
    person.session.seek(0)
    person.settle()
    assert not timeline.playhead.isVisible()
    person.press("Z")
    assert (axis.start, axis.span) == (0, 6)


def test_each_source_has_its_waveform_and_is_muted_by_dragging(person, timeline):
    guitar, track = person.session["guitar"], track_of(person, "guitar")
    assert [channel.name for channel in timeline.rows.tracks] == ["bass", "guitar", "vocals"]
    middle = at(track, 2.1, track.height() // 2 - 2).toPoint()
    assert track.grab().toImage().pixelColor(middle) == QColor(guitar.colour)
    person.pick(timeline.tools.snap, "bars")
    person.drag(track, at(track, 0.8), at(track, 4.1))
    person.drag(track, at(track, 3.1), at(track, 3.9))
    assert guitar.muted_spans == ((1, 3),)
    assert not timeline.rows.lanes
    exported = person.export()
    heard = [levels(exported[round((s + 0.1) * RATE) :][: RATE // 2]) for s in (0, 1, 2, 3)]
    assert heard == [about(1, 1, 1), about(1, 0, 1), about(1, 0, 1), about(1, 1, 1)]
    person.session.loop = 1.5, 2.5
    person.press("Space")
    person.hears(1, 0, 1)
    person.press("M")  # The button is still its own switch, for the whole song.
    person.session.loop = 4, 5
    person.hears(1, 0, 1)


def test_markers_are_named_moved_jumped_to_looped_and_kept(start_app, person, timeline, tmp_path):
    session, flags = person.session, timeline.flags
    person.pick(timeline.tools.snap, "bars")
    session.seek(2.1)
    person.click(timeline.tools.marker)
    person.type("<b>Chorus")
    session.seek(3.9)
    person.press("A")
    person.glance()
    person.drag(flags, at(flags, 4.1), at(flags, 5.2))
    chorus = Marker(2, "<b>Chorus")
    assert session.markers == (chorus, Marker(5, "Marker 1"))
    person.press("Home", "Ctrl+Right", "Ctrl+Right", "Ctrl+Left")
    person.until(lambda: session.seconds == pytest.approx(2, abs=0.002))
    person.click(flags, flags.loop_box(flags.boxes()[chorus]).center())
    assert session.loop == (2, 5)
    person.press("Ctrl+Right")
    assert session.loop == (2, 5)
    with person.answering(tmp_path / "mine.rtsep"):
        person.press("Ctrl+S")

    later = start_app()
    later.drop(tmp_path / "stems")
    later.until(lambda: "mine.rtsep" in later.notice)
    later.glance()
    later.click(later.window.notices.buttons[0])
    later.until(lambda: later.session.markers == session.markers)


def test_moves_are_drawn_moved_typed_and_deleted_in_lanes_also_for_an_effect(person, timeline):
    rows, bass, vocals = timeline.rows, person.session["bass"], person.session["vocals"]
    vocals.effects = [Effect("gate", {"threshold_db": 0}, bypass=True)]
    strips = {strip: strip.geometry() for strip in person.window.mixer.strips.values()}
    rows.menu.aboutToShow.emit()
    menus = {action.text(): action.menu() for action in rows.menu.actions()}
    menus["Bass"].actions()[0].trigger()
    menus["Vocals"].actions()[-1].menu().actions()[1].trigger()
    person.glance()
    assert strips == {strip: strip.geometry() for strip in strips}
    gain, bypass = rows.lanes[bass, "gain_db"].lane, rows.lanes[vocals, "effect-1.bypass"].lane
    above = track_of(person, "bass")
    assert gain.mapToGlobal(QPointF()) == above.mapToGlobal(QPointF(0, above.height()))

    for seconds in (0.53, 1.5, 5):
        person.click(gain, gain.spot_of(seconds, 0))
    person.drag(gain, gain.spot_of(1.5, 0), gain.spot_of(2.46, -20))
    person.enter(rows.lanes[bass, "gain_db"].reading, "off")
    person.click(gain, gain.spot_of(5, 0))
    person.press("Del")
    assert bass.moves["gain_db"] == [(0.5, 0, True), (2.5, -np.inf, True)]
    person.drag(bypass, bypass.spot_of(4, 0), bypass.spot_of(5, 0))
    assert len(vocals.moves["effect-1.bypass"]) == 3
    exported = person.export()
    assert levels(exported[: RATE // 2]) == pytest.approx([1, 1, 1], abs=0.15)
    assert levels(exported[3 * RATE : 4 * RATE]) == about(0, 1, 1)
    assert levels(exported[5 * RATE : 6 * RATE]) == about(0, 1, 0)
    person.press("Ctrl+Z")
    assert not vocals.moves
    person.click(rows.lanes[bass, "gain_db"].remove)
    assert not bass.moves


def test_the_beats_are_corrected_and_the_tempo_and_key_go_by_name(person, timeline):
    session, panel = person.session, timeline.tools.beats_panel
    person.click(timeline.tools.beats)
    person.glance()
    person.click(panel.halve)
    person.click(panel.later)
    assert (session.grid.bpm, session.grid.downbeats[0]) == (120, 0.5)
    panel.hide()
    person.face(person.window)
    controls = person.window.transport.key_and_tempo
    person.click(controls.tempo.down)
    person.enter(controls.key.figure, "g minor")
    assert (controls.tempo.figure.text(), controls.per_cent.text()) == ("119 BPM", "99.2%")
    assert (controls.key.figure.text(), session.semitones) == ("G minor", -2)
    person.enter(controls.per_cent, "80")
    assert controls.tempo.figure.text() == "96 BPM"
    person.click(person.window.transport.compare)
    assert session.bypass
    person.click(person.window.transport.click)
    person.glance()
    person.enter(person.window.mixer.click.gain, "-12")
    person.pick(person.window.mixer.click.count_in, 2)
    assert (session.click, session.click_db, session.count_in) == (True, -12, 2)


def test_every_button_and_entry_of_the_timeline_can_be_pressed(person, timeline):
    """An error in any of them fails the test, as it reaches Qt's event loop."""
    window, panel = person.window, timeline.tools.beats_panel
    person.press("1", "I", "A", "Shift+M")
    assert person.session["bass"].muted_spans == ((0, 6),)
    for part in (timeline.tools, timeline.rows, panel):
        for button in part.findChildren(Button):
            if not button.menu():
                button.click()
    panel.hide()
    (menu,) = (a.menu() for a in window.menuBar().actions() if a.text() == "&Timeline")
    for action in menu.actions():
        window.menus.refresh()
        action.trigger()
    person.press("Escape")
    person.glance()


def test_record_starts_the_song_and_live_input_is_given_a_tempo(person, timeline, tmp_path):
    session, record = person.session, person.window.transport.along.record
    person.click(record)
    person.until(lambda: (session.status.recorded_seconds or 0) > 0.4)
    person.glance()
    person.click(record)
    person.until(lambda: person.notice.startswith("Recorded to"))
    (take,) = (tmp_path / "music" / "rtsep").iterdir()
    assert levels(soundfile.read(take)[0][-1800:]) == about(1, 1, 1)

    with person.answering("Discard"):
        person.press("Ctrl+3")
    person.until(lambda: person.window.mode == "live")
    person.glance()
    assert not timeline.isVisible()
    tempo = person.window.stage.live_tempo
    person.enter(tempo.bpm, "93,5")
    person.click(tempo.click)
    assert (session.bpm, session.click) == (93.5, True)
    assert person.window.size().toTuple() == (1280, 720)


def test_one_dialog_exports_the_loops_sources_and_a_strip_is_dragged_out(
    person, timeline, tmp_path, monkeypatch
):
    person.session.loop, person.session.tempo = (1, 3), 0.8
    person.press("2", "M", "1", *"------")

    def choose(dialog):
        person.click(dialog.what.second)
        person.click(dialog.length.second)
        person.pick(dialog.format, ".flac")
        person.pick(dialog.bit_depth, "16")
        dialog.destination.setText(str(tmp_path / "daw"))
        person.click(dialog.export)

    with person.answering(choose):
        person.click(person.window.header.export)
    person.settle()
    names = sorted(path.name for path in (tmp_path / "daw").glob("*.flac"))
    assert names == ["bass.flac", "vocals.flac"]
    assert soundfile.info(tmp_path / "daw" / "bass.flac").subtype == "PCM_16"
    bass = soundfile.read(tmp_path / "daw" / "bass.flac")[0]
    assert (len(bass), levels(bass[:1800])) == (2.5 * RATE, about(0.5, 0, 0))

    dragged = []
    monkeypatch.setattr(
        "PySide6.QtGui.QDrag.exec", lambda d, _: dragged.extend(d.mimeData().urls())
    )
    handle = person.strip_of("Bass").handle
    person.click(handle)
    person.settle()
    person.drag(handle, QPointF(5, 5), QPointF(-60, 5))
    (url,) = dragged
    assert url.fileName() == "stems Bass loop 192 BPM A minor.wav"
    assert levels(soundfile.read(url.toLocalFile())[0][:1800]) == about(0.5, 0, 0)
