"""Hears a song of any length in overlapping windows, and keeps only what its grid is made from."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rtsep.dsp.weights import SHIPPED, Weights
from rtsep.music.cues import find_cues
from rtsep.music.network import BeatNetwork
from rtsep.music.spectra import ATTACKS_PER_STEP, PITCH_STEPS, STEPS_PER_SECOND, Measures, join
from rtsep.music.tonality import ROWS, find_key, tally_notes
from rtsep.music.tracking import Evidence

MODEL = SHIPPED / "beats.npz"

_KEPT_STEPS, _MARGIN_STEPS = 28 * STEPS_PER_SECOND, 8 * STEPS_PER_SECOND


def cut(measures: Measures, start: int, stop: int) -> Measures:
    return Measures(
        measures.bands[start:stop],
        measures.pitches[start // PITCH_STEPS : stop // PITCH_STEPS],
        measures.attacks[start * ATTACKS_PER_STEP : stop * ATTACKS_PER_STEP],
    )


def _windows(stretches: Iterable[Measures]) -> Iterator[tuple[Measures, int, int]]:
    """Yield each window, with the first and the last of the steps that are its own."""
    waiting: list[Measures] = []
    start = 0
    for stretch in stretches:
        waiting.append(stretch)
        stop = start + _KEPT_STEPS
        if sum(len(each.bands) for each in waiting) >= stop + _MARGIN_STEPS:
            window = join(waiting)
            yield window, start, stop
            waiting, start = [cut(window, stop - _MARGIN_STEPS, len(window.bands))], _MARGIN_STEPS
    window = join(waiting)
    yield window, start, len(window.bands)


def gather_evidence(stretches: Iterable[Measures], model: Path = MODEL) -> Evidence:
    weights = Weights(model, "beats")
    network, odds, attacks = BeatNetwork(weights), [], []
    tally = np.zeros((ROWS, 12), np.float32)
    for window, start, stop in _windows(stretches):
        own = cut(window, start, stop)
        odds.append(network(find_cues(window))[start:stop])
        attacks.append(own.attacks)
        tally += tally_notes(own)
    beat_odds, downbeat_odds = np.concatenate(odds).T.copy()
    key = find_key(tally, weights.array("key", 2, ROWS, 12))
    return Evidence(beat_odds, downbeat_odds, np.concatenate(attacks), key)
