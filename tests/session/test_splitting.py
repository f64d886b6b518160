"""Splitting a stem in a session: as it plays, and through undo, other methods and saving."""

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep import RtsepError
from rtsep.session.steps import step_split
from tests.listening import RATE, about, hears, levels, notes, until
from tests.signals import band, place, sdr


def write_stems(folder, **stems):
    folder.mkdir()
    for name, sound in stems.items():
        soundfile.write(folder / f"{name}.wav", sound, RATE, "FLOAT")
    return folder


@pytest.fixture
def session(start, tmp_path):
    """The left and the right note are in Other, and the centre one is sung."""
    left, centre, right = notes()
    session = start()
    session.open(write_stems(tmp_path / "song", other=left + right, vocals=centre))
    session.settle()
    return session


def names(session):
    return [channel.name for channel in session if channel.key < session["residual"].key]


def exported(session, path):
    return soundfile.read(*session.export(path, force=True).paths)[0]


def test_a_split_is_found_edited_exported_saved_and_undone(session, start, tmp_path):
    session.split("other")
    assert names(session) == ["other", "other-1", "other-2", "vocals"]
    left, right = session["other"].parts
    assert (left.title, left.parent, left.tracked) == ("Other 1", session["other"], True)
    assert (left.position, right.position) == pytest.approx((-0.7, 0.6), abs=0.08)
    left.mute, session["other"].gain_db = True, -6
    assert (left.loudness, session["vocals"].loudness) == (0, 1)
    assert levels(exported(session, tmp_path / "a.wav")) == about(0, 1, 0.5)
    saved = session.export(tmp_path / "sources", sources=True, silent=True).paths
    assert {"other-1.wav", "other-2.wav", "rest-of-other.wav"} < {path.name for path in saved}

    session.save(tmp_path / "mine.rtsep")
    again = start()
    again.open(tmp_path / "mine.rtsep")
    assert again["other-1"].mute
    assert levels(exported(again, tmp_path / "b.wav")) == about(0, 1, 0.5)

    session.join("other")
    assert names(session) == ["other", "vocals"]
    assert [rule.source for rule in session.settings.rules] == ["other"]
    session.undo()
    assert session["other-1"].mute
    assert len(session["other"].parts) == 2


def test_an_offer_is_taken_as_the_song_plays(session, tmp_path):
    session.loop = 0, 5
    session.play()
    other = session["other"]
    until(lambda: other.offer)
    assert other.offer == pytest.approx((-0.7, 0.6), abs=0.08)
    assert not session["vocals"].offer
    step_split(session, other)
    until(lambda: len(other.parts) == 2)
    assert session["other"] is other
    assert not other.offer
    other.parts[1].solo = True
    hears(session, tmp_path, 0, 0, 1)
    step_split(session, other)
    hears(session, tmp_path, 1, 1, 1)
    assert not other.parts


def test_a_stem_with_one_source_is_left_whole_and_says_so(session):
    session.split("vocals")
    assert not session["vocals"].parts
    assert [notice.topic for notice in session.notices] == [rtsep.Topic.LEFT_WHOLE]


def test_a_region_of_a_stem_stands_under_it_and_spares_the_others(session, tmp_path):
    region = session.add_region("Low", pan=(-1, 0.3), stem="other")
    assert names(session) == ["other", "Low", "vocals"]
    assert region.parent is session["other"]
    region.mute = True
    assert levels(exported(session, tmp_path / "a.wav")) == about(0, 1, 1)


def test_what_belongs_to_a_stem_waits_while_the_method_has_none(start, song, tmp_path):
    session = start("stems", "playback")
    session.open(song)
    session.split("other", pans=[-0.7, 0.6])
    session["other-2"].gain_db = -3
    session.add_region("Mine", stem="other").mute = True
    session.method = "centre"
    assert names(session) == ["vocals", "backing"]
    assert levels(exported(session, tmp_path / "a.wav")) == about(1, 1, 1)
    session.save(tmp_path / "mine.toml")
    assert not rtsep.Engine(RATE, preset=tmp_path / "mine.toml")._processor.settings.split
    session.method = "stems"
    assert [part.name for part in session["other"].parts] == ["other-1", "other-2", "Mine"]
    assert session["other-2"].gain_db == -3


def test_karaoke_keeps_the_backing_voices_without_touching_the_remix(start, tmp_path):
    guitar, bass, flute, drums = (image.sum(axis=1) for image in band(RATE))
    lead, backing = place(flute, 0), place(guitar, -0.9) + place(bass, 0.8)
    session = start(karaoke=True, interactive=True)
    session.open(write_stems(tmp_path / "song", drums=place(drums, 0), vocals=lead + backing))
    session.split("vocals", "backing")
    assert not session.unsaved
    kept = exported(session, tmp_path / "a.wav") - place(drums, 0)
    assert sdr(backing, kept) > 8
    session.karaoke = False
    assert "backing-vocals" not in session
    session.karaoke = True
    assert "backing-vocals" in session
    session.join("vocals")
    assert np.abs(exported(session, tmp_path / "a.wav") - place(drums, 0)).max() < 1e-3


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda s: s.split("othr"), "Did you mean 'other'"),
        (lambda s: s.split("master"), "is not a stem"),
        (lambda s: s.split(3), "a channel or its name"),
        (lambda s: s.split("other", "stems"), "Unknown method"),
        (lambda s: s.split("other", pans=[0, 2]), "A pan"),
        (lambda s: s.add_region(stem="left"), "is not a stem"),
        (lambda s: s.add_region("other-1"), "already picks"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(session, mistake, words):
    before = session.state
    with pytest.raises(RtsepError, match=words):
        mistake(session)
    assert session.state == before
