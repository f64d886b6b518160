import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsep.dsp.limiter import limit, make_limiter
from tests.signals import db, place, tone

run = numba.njit(lambda limiter, samples: limit(limiter, samples))


def limited(audio, rate=48000):
    limiter = make_limiter(rate)
    out = np.pad(audio, ((0, limiter.latency_frames), (0, 0))).astype(np.float32)
    run(limiter, out.reshape(-1))
    return out[limiter.latency_frames :]


@given(st.integers(0, 999), st.sampled_from([8000, 48000, 192000]))
def test_below_full_scale_it_changes_nothing(seed, rate):
    audio = np.random.default_rng(seed).uniform(-1, 1, (3000, 2)).astype(np.float32)
    assert np.array_equal(limited(audio, rate), audio)


@given(st.integers(0, 999))
def test_peaks_are_turned_down_and_not_clipped(seed):
    left = np.random.default_rng(seed).standard_cauchy(20000).clip(-300, 300) * 0.02
    out = limited(np.stack([left, left / 4], axis=1))
    assert np.abs(out).max() <= 1
    np.testing.assert_allclose(out[:, 0], 4 * out[:, 1], rtol=1e-3)


def test_loud_bass_is_not_distorted_and_the_gain_recovers():
    loud, quiet = (place(tone(50, 2, 48000, partials=1, level=level), -1) for level in (3, 0.5))
    out = limited(np.concatenate([loud, quiet]))
    assert db(out[48000:96000] - loud[48000:] / 3, out[48000:96000]) < -40
    assert np.array_equal(out[-9600:], quiet[-9600:])
