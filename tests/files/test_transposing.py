import numpy as np
import pytest
from scipy.signal import hilbert

from rtsep.files.transposing import Transposer
from tests.signals import RATE, amplitude, db, place, tone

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
