"""What the beat network hears: attacks, levels and changes of harmony in each stem.

The cues depend neither on the song's level and tone, nor on its key.
"""

import numpy as np
import scipy  # Its subpackages are slow to load, and this way they wait until they are used.

from rtsep.music.spectra import (
    BANDS,
    BASS,
    DRUMS,
    OTHER,
    PITCH_STEPS,
    VOCALS,
    Measures,
    Values,
)

_GROUP_STARTS = {  # The first band of each group, which reaches to the next.
    VOCALS: (0, 18, 32),
    DRUMS: (0, 3, 5, 8, 12, 17, 23, 29, 35, 40, 44),
    BASS: (0, 3, 6, 11),
    OTHER: (0, 6, 11, 16, 22, 28, 34, 41),
}
_SPANS = (2, 5, 10, 20)  # In measurements of pitch, of which there are 12.5 a second.
_SILENT = 1e-6
CUES = 2 * sum(map(len, _GROUP_STARTS.values())) + 2 * len(_SPANS) + 4


def _attacks_and_levels(bands: Values) -> list[Values]:
    usual = bands.sum(axis=1).mean(axis=0)
    levels = np.log1p(bands / (0.25 * usual + 0.003 * usual.max() + _SILENT))
    rises = np.maximum(np.diff(levels, axis=0, prepend=levels[:1]), 0)
    cues = []
    for stem, starts in _GROUP_STARTS.items():
        widths = np.diff([*starts, BANDS]).astype(np.float32)
        cues.append(3 * np.add.reduceat(rises[:, stem], starts, axis=1) / widths)
        cues.append(np.add.reduceat(levels[:, stem], starts, axis=1) / widths)
    return cues


def _directions(pitches: Values, floor: float) -> Values:
    """Scale each row to a length of 1, or to less where it is hardly louder than `floor`."""
    return pitches / (np.linalg.norm(pitches, axis=1, keepdims=True) + floor)


def _before_and_after(pitches: Values, span: int) -> tuple[Values, Values]:
    means = scipy.ndimage.uniform_filter1d(
        np.pad(pitches, ((span, span), (0, 0)), "edge"), span, axis=0
    )
    return means[span // 2 :][: len(pitches)], means[span + span // 2 :][: len(pitches)]


def _harmony(pitches: Values) -> Values:
    tones = np.sqrt(scipy.ndimage.uniform_filter1d(pitches, 3, axis=2, mode="wrap").clip(0))
    floor = 0.15 * float(np.linalg.norm(tones.sum(axis=1), axis=1).mean()) + _SILENT
    bass, other = tones[:, BASS] ** 2 / floor, tones[:, OTHER] + 0.3 * tones[:, VOCALS]
    cues = []
    for part, scale in ((bass, 1), (other, 3)):
        for span in _SPANS:
            before, after = (_directions(side, floor) for side in _before_and_after(part, span))
            cues.append(np.sqrt(scale * np.square(after - before).sum(axis=1)))
    # A bar often starts with the bass on the song's commonest note, or on the root of the chord.
    next_bass, next_other = (_directions(_before_and_after(p, 4)[1], floor) for p in (bass, other))
    fifth_above = np.roll(next_other, -7 * pitches.shape[2] // 12, axis=1)
    cues.append(next_bass @ _directions(next_bass.mean(axis=0, keepdims=True), _SILENT)[0])
    cues.append(
        2 * next_other @ _directions(next_other.mean(axis=0, keepdims=True), _SILENT)[0] - 1
    )
    cues += [2 * (next_bass * chord).sum(axis=1) for chord in (next_other, fifth_above)]
    return np.column_stack(cues)


def find_cues(measures: Measures) -> Values:
    """Return (steps, `CUES`) for a stretch of ten seconds to a minute."""
    harmony = _harmony(measures.pitches)
    # A change that is measured at one place happened half of a measurement earlier.
    places = np.arange(len(measures.bands)) / PITCH_STEPS + 0.5
    fine = [np.interp(places, np.arange(len(harmony)), cue) for cue in harmony.T]
    return np.column_stack([*_attacks_and_levels(measures.bands), *fine]).astype(np.float32)
