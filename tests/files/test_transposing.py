import numpy as np
import pytest
from scipy.signal import find_peaks, hilbert

from rtsep.files.transposing import LIVE_LATENCY_SECONDS, Transposer
from tests.signals import RATE, amplitude, db, place, tone
from tools.quality.key_change import rises

STEADY = place(tone(440, 4, partials=1, level=0.5), -0.5)


def envelope(audio):
    return np.abs(hilbert(audio[:, 0]))[RATE // 4 : -RATE // 4] / np.abs(STEADY[:, 0]).max()


@pytest.mark.parametrize(("semitones", "tempo"), [(3, 1), (-6, 1.5), (6, 0.5), (0, 0.8), (-1, 1)])
def test_a_steady_tone_has_the_new_pitch_and_length_and_no_seams(semitones, tempo):
    transposer = Transposer(RATE, semitones, tempo)
    out = np.concatenate(
        [*map(transposer.process, np.array_split(STEADY, 171)), transposer.flush()]
    )
    assert len(out) == pytest.approx(len(STEADY) / tempo, abs=1)
    assert np.abs(envelope(out) - 1).max() < 0.03
    heard = amplitude(out[RATE : RATE + 8192], 440 * 2 ** (semitones / 12))
    assert heard == pytest.approx(np.abs(STEADY).max(axis=0), rel=0.04)


def test_changes_while_playing_leave_no_seams():
    transposer, pieces = Transposer(RATE), []
    settings = {20: (1, 1), 40: (2, 0.9), 41: (2, 0.85), 70: (1, 1.3), 100: (0, 1)}
    for index, block in enumerate(np.array_split(STEADY, 130)):
        transposer.change(*settings.get(index, transposer.setting))
        pieces.append(transposer.process(block))
    out = np.concatenate([*pieces, transposer.flush()])
    assert np.abs(envelope(out) - 1).max() < 0.1
    assert np.array_equal(out[-8000:], STEADY[-8000:])


@pytest.mark.parametrize(("semitones", "tempo"), [(-2, 1), (0, 0.8)])
def test_a_low_chord_stays_clean(semitones, tempo):
    notes = np.array([110, 138.6, 164.8])
    chord = place(sum(tone(hz, 3, partials=1, vibrato=0) for hz in notes), 0)
    out = Transposer(RATE, semitones, tempo).process(chord)[RATE : 2 * RATE, 0]
    spectrum = np.abs(np.fft.rfft(out * np.blackman(RATE)))
    away = np.abs(np.arange(len(spectrum))[:, None] - notes * 2 ** (semitones / 12)).min(axis=1) > 6
    assert db(spectrum[away], spectrum) < -20


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("semitones", "tempo"), [(-4, 1), (4, 1), (2, 0.8)])
def test_attacks_stay_in_place_and_single(semitones, tempo, live):
    random, drums = np.random.default_rng(1), np.zeros((3 * RATE, 2), np.float32)
    starts = np.arange(RATE // 4, 5 * RATE // 2, 9001)
    for start in starts:
        drums[start : start + 6000] += (
            0.2 * random.standard_normal((6000, 2)) * np.exp(-np.arange(6000) / 700)[:, None]
        )
    transposer = Transposer(RATE, semitones, tempo, live=live)
    out = rises(np.concatenate([transposer.process(drums), transposer.flush()]))
    found = find_peaks(out, 0.3 * out.max(), distance=12)[0]
    assert found == pytest.approx(1000 * starts / RATE / tempo, abs=5)


@pytest.mark.parametrize("rate", [8000, 48000])
def test_live_input_is_never_held_back_longer_than_is_stated(rate):
    transposer, held, block = Transposer(rate, live=True), 0, STEADY[: rate // 250]
    for index in range(650):
        transposer.change(5 * (index // 50) % 13 - 6, 1)
        held += len(block) - len(transposer.process(block))
        assert 0 <= held <= LIVE_LATENCY_SECONDS * rate
        assert transposer.owed_seconds == pytest.approx(held / rate)


def test_stems_still_sum_to_their_mix_whatever_the_blocks():
    stems = [STEADY[:RATE], place(tone(466, 1), 0.7)]
    sound = np.hstack([sum(stems), *stems])
    whole, pieces = Transposer(RATE, 3), Transposer(RATE, 3)
    out = whole.process(sound)
    assert np.abs(out[:, :2] - out[:, 2:4] - out[:, 4:]).max() < 1e-5
    cut = np.concatenate([*map(pieces.process, np.array_split(sound, 37))])
    assert np.abs(cut - out).max() < 1e-3
