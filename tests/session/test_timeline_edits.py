"""Markers, muted spans, and the exports that a DAW wants, through `Session`."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import rtsep
from rtsep import Marker, RtsepError
from rtsep.files.remixes import read_remix
from rtsep.session.beside import remix_beside
from rtsep.session.muted_spans import moves_for, spans_of, with_span
from tests.listening import RATE, about, levels

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def opened(stems):
    with rtsep.Session() as session:
        session.open(stems)
        yield session


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 6), st.booleans())))
def test_muted_spans_are_what_the_strokes_leave(strokes):
    spans, muted_bars = (), set()
    for start, length, muted in strokes:
        spans = spans_of(moves_for("drums", with_span(spans, start, start + length, muted=muted)))
        bars = set(range(start, start + length))
        muted_bars = muted_bars | bars if muted else muted_bars - bars
    assert [bar for a, b in spans for bar in range(round(a), round(b))] == sorted(muted_bars)
    assert len({edge for span in spans for edge in span}) == 2 * len(spans)


def test_a_muted_bar_loses_its_first_drum_hit_and_the_next_keeps_its_own(tmp_path):
    rate, hit = 44100, np.exp(-np.arange(2000) / 300) * np.sin(np.arange(2000) / 9) / 2
    drums = np.zeros((4 * rate, 2))
    for second in (1, 2, 3):
        drums[second * rate :][: len(hit)] = hit[:, None]
    (tmp_path / "stems").mkdir()
    for name in ("drums", "bass"):
        soundfile.write(tmp_path / "stems" / f"{name}.wav", drums, rate, "FLOAT")
    with rtsep.Session() as session:
        session.open(tmp_path / "stems")
        session["drums"].mute_span(1, 2)
        (path,) = session.export(tmp_path / "drums.wav", source="drums").paths
    heard = soundfile.read(path)[0]
    first, second, third = (np.abs(heard[s * rate :][:2000]).max() for s in (1, 2, 3))
    assert first < 0.1 * third
    assert second > 0.9 * third


def test_markers_and_muted_spans_are_undone_saved_and_found_again(opened, stems, tmp_path):
    opened.markers = [Marker(4, "Chorus"), Marker(1.5, 'The "verse"')]
    opened["bass"].mute_span(1, 2)
    opened["bass"].mute = True
    assert (opened["bass"].automated, opened["bass"].moves, opened["bass"].mute) == ((), {}, True)
    assert remix_beside(stems) is None
    opened.save(tmp_path / "mine.rtsep")
    for _ in range(3):
        opened.undo()
    assert (opened.markers, opened["bass"].muted_spans) == ((), ())
    (tmp_path / "stems of another.rtsep").write_text('version = 1\naudio = "gone.wav"')
    opened.open(remix_beside(stems))
    assert opened.markers == (Marker(1.5, 'The "verse"'), Marker(4, "Chorus"))
    assert opened["bass"].muted_spans == ((1, 2),)
    opened.open(stems)
    assert opened.markers == ()


def test_markers_of_version_3_open_whole():
    remix = read_remix(SAVED / "remix-3-markers.rtsep", Path("song.flac"))
    assert remix.markers == (Marker(8, "Verse"), Marker(24.5, "Refrão"))
    assert spans_of(remix.settings.moves) == ((8, 16),)


@pytest.mark.parametrize(
    "text", ["marker = 3", "[[marker]]\nname = 'a'", "[[marker]]\nseconds = -1\nname = 'a'"]
)
def test_a_damaged_marker_is_named(tmp_path, text):
    (tmp_path / "a.rtsep").write_text(f'version = 3\naudio = "a.wav"\n{text}')
    with pytest.raises(RtsepError, match="marker"):
        read_remix(tmp_path / "a.rtsep")


def test_mistakes_are_refused(opened, tmp_path):
    for mistake, words in (
        (lambda: setattr(opened, "markers", [(1, "a")]), "Marker"),
        (lambda: opened["bass"].mute_span(2, 1), "end"),
        (lambda: opened["master"].mute_span(1, 2), "source"),
        (lambda: opened.export(tmp_path / "a.wav", depth="12"), "depth"),
        (lambda: opened.export(tmp_path / "a", sources=True, format="doc"), "format"),
        (lambda: opened.export(tmp_path / "a.wav", format="flac"), "format"),
        (lambda: opened.export(tmp_path / "a.wav", source="kazoo"), "kazoo"),
    ):
        with pytest.raises(RtsepError, match=words):
            mistake()


def test_the_mix_can_be_untouched_and_the_sources_as_heard(opened, tmp_path):
    opened["bass"].gain_db, opened["guitar"].mute, opened.tempo = -6, True, 1.5
    plain = soundfile.read(*opened.export(tmp_path / "plain.wav", heard=False).paths)[0]
    assert (len(plain), levels(plain[:RATE])) == (6 * RATE, about(1, 1, 1))
    saved = opened.export(tmp_path / "daw", sources=True, heard=True, silent=False, format="flac")
    assert [path.name for path in saved.paths] == ["bass.flac", "vocals.flac", "report.json"]
    bass = soundfile.read(saved.paths[0])[0]
    assert (len(bass), levels(bass[:1800])) == (4 * RATE, about(0.5, 0, 0))


def test_a_ready_made_stem_that_is_silent_has_no_use(stems):
    soundfile.write(stems / "keys.wav", np.zeros((RATE, 2)), RATE)
    with rtsep.Session() as session:
        session.open(stems)
        assert [channel.name for channel in session if not channel.usable] == ["keys", "residual"]
