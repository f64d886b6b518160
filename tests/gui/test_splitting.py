"""Splitting a stem with the mouse, drawing a region on one, and keeping backing voices."""

import pytest
import soundfile
from PySide6.QtCore import QPointF

from tests.listening import RATE, about, levels, notes


def write_stems(folder, **stems):
    folder.mkdir()
    for name, sound in stems.items():
        soundfile.write(folder / f"{name}.wav", sound, RATE, "FLOAT")
    return folder


@pytest.fixture
def song(tmp_path):
    left, centre, right = notes()
    return write_stems(tmp_path / "song", other=left + right, vocals=centre)


def titles(person):
    strips = sorted(person.window.mixer.strips.values(), key=lambda strip: strip.y())
    return [strip.channel.title for strip in strips if strip.channel.is_source or strip.stem]


def test_a_strip_offers_its_instruments_and_opens_into_them(person, song):
    person.open(song)
    other, plane = person.strip_of("Other"), person.window.stage.plane
    person.until(other.offer.isVisible)
    assert other.offer.text() == "2 instruments"
    assert not person.strip_of("Vocals").offer.isVisible()
    person.click(other.offer)
    person.until(lambda: titles(person) == ["Other", "Other 1", "Other 2", "Vocals"])
    person.glance()
    windows = [tag.channel.position for tag in plane.tags if tag.channel.tracked]
    assert windows == pytest.approx([-0.7, 0.6], abs=0.08)
    person.click(person.strip_of("Other 1").mute)
    person.hears(0, 1, 1)
    assert levels(person.export()) == about(0, 1, 1)
    person.click(other.mute)
    person.hears(0, 1, 0)
    person.click(other.join)
    person.until(lambda: titles(person) == ["Other", "Vocals"])
    person.press("Ctrl+Z")
    person.until(lambda: len(titles(person)) == 4)
    assert person.session["other-1"].mute
    person.press("X")
    person.until(lambda: len(titles(person)) == 2)


def test_a_region_drawn_on_a_selected_stem_takes_from_it_alone(person, song):
    person.open(song)
    plane = person.window.stage.plane
    person.click(person.strip_of("Other"), QPointF(20, 12))
    person.glance()
    person.click(plane.alone)
    person.glance()
    assert [tag.channel.name for tag in plane.tags] == ["other"]
    axes = plane.axes
    corners = (QPointF(axes.x_of(pan), axes.y_of(hz)) for pan, hz in ((-0.95, 5000), (0.3, 60)))
    person.drag(plane, *corners)
    person.until(lambda: titles(person) == ["Other", "Region A", "Vocals"])
    person.press("M")
    person.hears(0, 1, 1)
    person.press("Shift+X")
    person.glance()
    assert len(plane.tags) == 3


def test_karaoke_keeps_the_voices_at_the_sides(person, tmp_path):
    person.open(write_stems(tmp_path / "choir", vocals=notes().sum(axis=0)))
    person.press("Ctrl+2")
    person.hears(0, 0, 0)
    backing = person.window.karaoke.backing
    person.until(backing.keep.isVisible)
    person.click(backing.keep, QPointF(8, backing.keep.height() / 2))
    person.until(backing.fader.isEnabled)
    person.hears(1, 0, 1)
    person.click(backing.keep, QPointF(8, backing.keep.height() / 2))
    person.hears(0, 0, 0)
