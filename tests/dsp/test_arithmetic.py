import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep.dsp import fastmath
from rtsep.dsp.fft import make_fft, run_fft
from tests.signals import db

transform = numba.njit(lambda fft, backward: run_fft(fft, backward))


@given(st.integers(0, 5), st.integers(0, 3), st.integers(0, 2), st.booleans())
def test_the_fft_agrees_with_numpy(twos, threes, fives, backward):
    size = max(64, 16 * 2**twos * 3**threes * 5**fives)
    fft, (re, im) = make_fft(size), np.random.default_rng(size).normal(size=(2, size))
    fft.data[:, :size] = re, im
    transform(fft, backward)
    wanted = np.fft.ifft(re + 1j * im) * size if backward else np.fft.fft(re + 1j * im)
    assert db(np.abs(fft.data[0, :size] + 1j * fft.data[1, :size] - wanted), np.abs(wanted)) < -125


@pytest.mark.parametrize(
    ("ours", "exact", "values"),
    [
        (fastmath.log, np.log, np.geomspace(1e-30, 1e30, 999)),
        (fastmath.exp, np.exp, np.linspace(-50, 50, 999)),
    ],
    ids=["log", "exp"],
)
def test_fast_functions_are_accurate(ours, exact, values):
    values, compiled = values.astype(np.float32), numba.njit(lambda x: ours(x))
    np.testing.assert_allclose([compiled(x) for x in values], exact(values), rtol=1e-5, atol=1e-6)


def test_fast_atan2_is_accurate_all_round():
    compiled, angles = (
        numba.njit(lambda y, x: fastmath.atan2(y, x)),
        np.linspace(-3.14, 3.14, 999, dtype=np.float32),
    )
    np.testing.assert_allclose([compiled(np.sin(a), np.cos(a)) for a in angles], angles, atol=2e-5)
