"""No method makes a source much louder than the mix, whatever it is given."""

import numpy as np
import pytest
from scipy.signal import welch

import rtsep
from rtsep.methods.registry import METHODS
from tests.signals import band
from tools.training.rooms import Pair, play, random_pair, random_room

RATE = 16000
OCTAVE_EDGES = [0, 250, 500, 1000, 2000, 4000]
CASES = [
    (name, latency)
    for name, method in METHODS.items()
    if (method.streams or method.stand_in) and not method.large
    for latency in (("live", "offline") if method.streams and method.by_position else ("offline",))
]


def hard_mixes(rng):
    tracks = band(RATE)[:, : 2 * RATE].sum(axis=2)
    for live, pair in ((False, Pair(0.05)), (False, random_pair(rng)), (True, random_pair(rng))):
        room = random_room(rng, live=live)
        spots = zip(rng.permutation(tracks)[:3], rng.uniform(-70, 70, 3), strict=True)
        yield sum(play(x, room.response(pair, at, 1.3, RATE, rng)) for x, at in spots)
    noise = rng.normal(0, 0.05, (2 * RATE, 2))
    yield noise
    yield tracks.sum(axis=0)[:, None] * [1, 1]
    # Two sources that stand close, and then a sound that fits neither.
    close = tracks[0, :, None] * [0.75, 0.66] + tracks[2, :, None] * [0.66, 0.75]
    yield np.concatenate([close, tracks[1, : RATE // 2, None] * [1, -1]])


def octave_powers(audio):
    hz, power = welch(audio, RATE, nperseg=1024, axis=0)
    return np.add.reduceat(power.sum(axis=1), np.searchsorted(hz, OCTAVE_EDGES))


@pytest.mark.parametrize(("method", "latency"), CASES)
def test_no_source_is_much_louder_than_the_mix_in_any_octave(method, latency):
    told = {"instruments": ["violin", "bassoon"]} if method == "bayes" else {}
    heard = 0
    for mix in hard_mixes(np.random.default_rng(CASES.index((method, latency)))):
        count = {"sources": 3} if METHODS[method].by_position else {}
        sources = rtsep.separate(mix, RATE, method, latency, **told, **count).sources
        whole = octave_powers(mix)
        for source in sources:
            excess_db = 10 * np.log10(
                octave_powers(source.audio) / (whole + 1e-4 * whole.max()) + 1e-9
            )
            assert excess_db.max() < 2
        heard += len(sources)
    assert heard > 3
