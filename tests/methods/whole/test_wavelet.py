import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from rtsep.methods.whole.request import Request
from rtsep.methods.whole.tape import record_tape
from rtsep.methods.whole.wavelet import method
from rtsep.methods.whole.wavelet.bank import Bank, hz_to_band
from rtsep.methods.whole.wavelet.partials import find_partials
from rtsep.methods.whole.wavelet.pitches import FAINT, follow_voices
from rtsep.methods.whole.wavelet.sharing import distances
from tests.signals import RATE, amplitude, db, sdr, tone

LOW, HIGH = (48, 52, 55, 53, 50, 48), (69, 66, 68, 71, 72, 74)


def melody(notes, rate=RATE, seconds=0.5):
    """MIDI numbers, or None for a rest."""
    fade = np.hanning(int(0.03 * rate))
    envelope = np.convolve(np.ones(int(seconds * rate) - len(fade) + 1), fade / fade.sum())
    tones = [
        tone(440 * 2 ** (((note or 1) - 69) / 12), seconds, rate) * bool(note) for note in notes
    ]
    return np.concatenate([sound * envelope for sound in tones])


def stereo(track, gains=(1, 1)):
    return (track[:, None] * gains).astype(np.float32)


def separate(mix, rate=RATE, **options):
    split = method.split(record_tape(rate, [mix]), Request(**options))
    assert all(part.tape.frames == len(mix) for part in split.parts)
    return [part.tape.read(0, len(mix)) for part in split.parts], split


def scalogram_of(track):
    bank = Bank(RATE, len(track) // 1024)
    scalogram = bank.scalogram(bank.analyse(track[None, : bank.frames].astype(np.float32)))
    return scalogram / scalogram.max()


@given(st.integers(0, 2**32 - 1), st.integers(8000, 192000), st.integers(1, 24), st.integers(1, 2))
def test_the_bank_reconstructs_under_any_masks_that_sum_to_one(seed, rate, steps, channels):
    rng, bank = np.random.default_rng(seed), Bank(rate, steps)
    sound = rng.normal(0.3, 1, (channels, bank.frames)).astype(np.float32)
    coefficients = bank.analyse(sound)
    mask = rng.random(bank.scalogram(coefficients).shape, np.float32)
    both = bank.synthesise(coefficients, mask) + bank.synthesise(coefficients, 1 - mask)
    assert db(both - sound, sound) < -100


@given(st.floats(60, 5000))
def test_a_sinusoid_is_one_partial_at_its_frequency(hz):
    partials = find_partials(scalogram_of(np.sin(2 * np.pi * hz * np.arange(20480) / RATE)))
    assert np.count_nonzero(partials.size[10] > 0.01) == 1
    assert partials.hz[10, partials.size[10].argmax()] == pytest.approx(hz, rel=1e-3)


def test_voices_find_both_pitches_of_a_fifth():
    partials = find_partials(scalogram_of(tone(200, 1) + tone(300, 1)))
    pitches_hz = np.sort(follow_voices(partials, 2, FAINT)[:, 10:30], axis=0)
    assert np.median(pitches_hz, axis=1) == pytest.approx([200, 300], rel=0.01)


def test_a_partial_that_beats_is_far_from_its_family():
    sizes = np.ones((1, 80, 5), np.float32) * np.linspace(1, 2, 80, dtype=np.float32)[:, None]
    sizes[0, :, 3] *= 1 + 0.5 * np.sin(np.arange(80))
    apart = distances(sizes, np.ones_like(sizes), np.ones_like(sizes))[0, 40]
    assert apart[3] > 10 * np.delete(apart, 3).max()


@pytest.mark.parametrize(("rate", "sources"), [(8000, 2), (RATE, None), (192000, 2)])
def test_two_melodies_come_apart_from_low_to_high(rate, sources):
    images = [stereo(melody(notes, rate)) for notes in (LOW, HIGH)]
    parts, split = separate(sum(images), rate, sources=sources)
    assert [part.name for part in split.parts] == ["source-1", "source-2"]
    assert min(map(sdr, images, parts)) > 13
    assert np.array_equal(parts[0][:, 0], parts[0][:, 1])


def test_a_shared_partial_is_split_between_its_families():
    """The paper's own failure: it went wholly to one of them."""
    low, high = tone(220, 2), tone(331.5, 2)
    parts, _ = separate(stereo(low + high), sources=2)
    for track, part, hz in zip((low, high), parts, (660, 663), strict=True):
        assert amplitude(part[:, 0], hz) > 0.25 * amplitude(track, hz)
        assert sdr(track, part[:, 0]) > 9


def test_a_melody_keeps_its_source_through_the_others_rests():
    images = [stereo(melody(n)) for n in ((48, 52, None, None, 50, 48), (69, 66, 68, 71, None, 74))]
    assert min(map(sdr, images, separate(sum(images), sources=2)[0])) > 12


def test_stretches_join_and_the_whole_band_is_kept(monkeypatch):
    monkeypatch.setattr(method, "_LONGEST_STEPS", 40)
    images = [stereo(melody(LOW), (1, 0.3)), stereo(melody(HIGH), (-0.5, 0.8))]
    mix = sum(images) + np.random.default_rng(0).normal(1e-3, 1e-4, images[0].shape)
    parts, _ = separate(mix.astype(np.float32), sources=2)
    assert min(map(sdr, images, parts)) > 12
    assert db(sum(parts) - mix, mix) < -100


@pytest.mark.parametrize("gains", [(1, 0), (1, -1)])
def test_a_silent_or_inverted_channel_is_no_obstacle(gains):
    images = [stereo(melody(notes, 16000), gains) for notes in (LOW, HIGH)]
    assert min(map(sdr, images, separate(sum(images), 16000)[0])) > 13


def test_a_solo_is_one_source_however_many_are_asked_for():
    solo = stereo(melody(HIGH))
    assert len(separate(solo)[0]) == 1
    parts, split = separate(solo, sources=3)
    assert sdr(solo, parts[0]) > 100
    assert split.notes == ["Found only 1 of the 3 sources that were asked for."]


@pytest.mark.parametrize(("frames", "level"), [(0, 1), (1, 1), (300, 1), (9000, 0), (9000, 1e-40)])
def test_next_to_nothing_has_no_notes(frames, level):
    parts, split = separate(np.full((frames, 2), level, np.float32), sources=2)
    assert not parts
    assert "No pitched notes" in split.notes[0]


def test_notes_after_a_long_silence_are_found():
    images = [np.pad(stereo(melody(n, 8000)), ((90 * 8000, 0), (0, 0))) for n in (LOW, HIGH)]
    parts, _ = separate(sum(images), 8000)
    assert min(map(sdr, images, parts)) > 13
    assert not np.any(parts[0][: 60 * 8000])


def test_the_picture_colours_each_family():
    _, split = separate(stereo(tone(200, 1) + tone(530, 1)), sources=2)
    axes = Figure().subplots()
    split.draw(axes, ["#ff0000", "#0000ff"])
    column = axes.collections[0].get_array()[:, 20]
    low, high = (column[round(float(hz_to_band(np.array(hz))))] for hz in (200.0, 530.0))
    assert min(low[0], high[2]) > 0.9
    assert min(low[3], high[3]) > 0.7 > column[-1, 3]


def test_progress_rises_to_one_and_can_cancel():
    mix, shares = stereo(melody(LOW, 8000) + melody(HIGH, 8000)), []
    separate(mix, 8000, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        separate(mix, 8000, progress=lambda share: 1 / (share < 0.3))


def test_memory_does_not_grow_with_length(monkeypatch):
    monkeypatch.setattr("rtsep.methods.whole.wavelet.picture._MOST_COLUMNS", 100)
    monkeypatch.setattr(method, "_SURVEYED", 1)
    mix, peaks = stereo(melody(LOW, 8000) + melody(HIGH, 8000)), []
    for repeats in (8, 8, 32):
        recording = record_tape(8000, [mix] * repeats)
        tracemalloc.start()
        method.split(recording, Request(sources=2))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.15 * peaks[1]
