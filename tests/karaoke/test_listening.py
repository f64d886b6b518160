import importlib.util

import numpy as np
import pytest
import soundfile

from rtsep.engine.rules import is_voice
from rtsep.errors import RtsepError
from rtsep.files.lyrics import parse_lyrics
from rtsep.karaoke import alignment
from rtsep.karaoke.alignment import refine
from rtsep.karaoke.melody import find_melody, in_octave_of, note_name, range_of
from rtsep.karaoke.scoring import Singer
from rtsep.karaoke.voice import VOICE_RATE, separate_voice
from tests.conftest import need
from tests.karaoke.material import TUNE, heard, sung


@pytest.fixture
def align():
    need(importlib.util.find_spec("anyascii"), "the lyrics extra is not installed")
    return alignment.align


def starts(lyrics):
    return [(word.seconds, word.text) for line in lyrics.lines for word in line.words]


def test_words_are_timed_as_written_past_singing_that_the_text_lacks(align):
    letters = heard([(1, "hello"), (2, "cafe"), (4, "yeah"), (7, "two"), (8, "more")], 10)
    lyrics = align(["Hello, café!", "***", "2 — more"], letters)
    assert lyrics.rows == ("Hello, café!", "2 — more")
    assert [pair for pair in starts(lyrics) if pair[1] != "—"] == [
        (1, "Hello,"),
        (2, "café!"),
        (7, "2"),
        (8, "more"),
    ]
    assert lyrics.lines[0].end == pytest.approx(2.4, abs=0.1)


def test_a_word_that_was_misheard_takes_its_place_among_the_others(align):
    letters = heard([(1, "paper"), (3, "goats"), (5, "sail")], 7)
    times = [seconds for seconds, _ in starts(align(["Paper boats", "sail"], letters))]
    assert times == pytest.approx([1, 3, 5], abs=0.05)


@pytest.mark.parametrize(
    ("rows", "words", "cause"),
    [
        (["la " * 40], [(0.1, "la")], "too long for the song"),
        (["..."], [(0.1, "la")], "no words"),
        (["la"], [], "No voice"),
        (["a" * 900] * 10, [], "limit"),
    ],
)
def test_text_that_cannot_be_timed_is_refused(align, rows, words, cause):
    with pytest.raises(RtsepError, match=cause):
        align(rows, heard(words, 1))


def test_running_text_breaks_at_breaths(align):
    words = [(1, "paper"), (1.5, "boats"), (5, "sail"), (5.5, "on")]
    lyrics = alignment.in_short_lines(align(["paper boats sail on"], heard(words, 7)))
    assert lyrics.rows == ("paper boats", "sail on")


@pytest.mark.parametrize("semitones", [-12, 0.4, 12])
def test_the_notes_of_a_voice_are_found_in_its_own_tuning(semitones):
    melody = find_melody(sung(TUNE, VOICE_RATE, semitones))
    assert [n.pitch - semitones for n in melody] == pytest.approx([n.pitch for n in TUNE], abs=0.15)
    assert [n.seconds for n in melody] == pytest.approx([n.seconds for n in TUNE], abs=0.06)
    assert range_of(in_octave_of(TUNE, melody)) == (55 + round(semitones), 65 + round(semitones))


def test_silence_and_noise_have_no_melody():
    noise = np.random.default_rng(0).standard_normal(VOICE_RATE).astype(np.float32)
    assert find_melody(noise) == find_melody(0 * noise) == find_melody(noise[:0]) == ()
    assert [note_name(pitch) for pitch in (60, 57.8)] == ["C4", "B♭3"]


def perform(voice, rate, late_seconds=0, **change):
    singer = Singer(TUNE, rate)
    for stop in range(rate // 4, len(voice), rate // 17):
        seconds = stop / rate * change.get("tempo", 1) - late_seconds
        singer.hear(voice[stop - rate // 4 : stop], seconds, **change)
    return singer


@pytest.mark.parametrize("rate", [16000, 48000])
def test_the_score_rewards_the_tune_in_any_octave(rate):
    scores = [perform(sung(TUNE, rate, off), rate).score for off in (0, -12, 12, 2, -2)]
    assert min(scores[:3]) >= 98
    assert max(scores[3:]) < 15
    assert perform(np.zeros(5 * rate, np.float32), rate).score is None


def test_the_score_follows_key_tempo_and_timing():
    slow = [note._replace(seconds=note.seconds / 0.8, end=note.end / 0.8) for note in TUNE]
    singer = perform(sung(slow, VOICE_RATE, 3 - 12, 6), VOICE_RATE, semitones=3, tempo=0.8)
    assert singer.score >= 98
    assert np.median([s.pitch for s in singer.trail if 1.5 < s.seconds < 1.9]) == pytest.approx(
        64, abs=0.3
    )
    assert perform(sung(TUNE, VOICE_RATE), VOICE_RATE, 0.4).score < 50


def test_stems_give_their_own_voice(tmp_path):
    voice = sung(TUNE, VOICE_RATE)
    soundfile.write(tmp_path / "Lead Vox.wav", voice, VOICE_RATE, "FLOAT")
    soundfile.write(tmp_path / "organ.wav", sung(TUNE, VOICE_RATE, 5), VOICE_RATE)
    assert np.abs(separate_voice(tmp_path) - voice).max() < 1e-4
    assert not is_voice("no_vocals")


@pytest.mark.usefixtures("align")
def test_timed_lines_get_word_times_and_stay_near_their_own():
    letters = heard([(1, "paper"), (2, "boats"), (6.3, "paper"), (7, "boats"), (9, "sail")], 12)
    lyrics = parse_lyrics("[00:06]v1:Paper boats\n[00:06]Bateaux\n[00:08]♪\n[00:09.2]v2:Sail")
    first, _, last = refine(lyrics, letters).lines
    assert (first.text, first.part, last.part) == ("Paper boats\nBateaux", 1, 2)
    assert [word.seconds for word in (*first.words, *last.words)] == [6.3, 7, 9]
