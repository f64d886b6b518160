"""An input on its own clock, with both sides driven by hand."""

import numpy as np
import pytest

from rtsep.device.bridge import Bridge, compile_capture, make_bridge, pull
from rtsep.dsp.kernel import entry
from rtsep.dsp.native import as_python

RATE, BLOCK = 48000, 256


@entry
def _pull(bridge: Bridge, frames: int) -> None:
    pull(bridge, frames)


def carry(sound, stated_rate, true_rate, stall=range(0)):
    """Return what comes out, and the bridge. In the blocks of `stall`, nothing is taken."""
    bridge, capture = (
        make_bridge(1, stated_rate, RATE, 0.02, BLOCK),
        as_python(compile_capture(), 6),
    )
    sound, sent, heard = sound.astype(np.float32), 0, []
    for index in range(int((len(sound) - 200) / true_rate * RATE / BLOCK)):
        while sent + 190 <= index * BLOCK / RATE * true_rate:
            capture(sound[sent:].ctypes.data, 0, 190, 0, 0, bridge.address)
            sent += 190
        if index not in stall:
            _pull(bridge, BLOCK)
            heard.append(bridge.block[:, 0].copy())
    return np.concatenate(heard), bridge


def test_on_one_clock_no_sample_is_changed():
    noise = np.random.default_rng(0).normal(0, 0.1, 8 * RATE)
    heard, bridge = carry(noise, RATE, RATE)
    start = (np.abs(noise[:-1] - heard[-RATE]) + np.abs(noise[1:] - heard[1 - RATE])).argmin()
    assert np.abs(heard[-RATE:] - noise[start : start + RATE]).max() < 1e-6
    assert bridge.underruns == 0


@pytest.mark.parametrize(("rate", "drift"), [(48000, 3e-4), (44100, -3e-4), (16000, 0), (96000, 0)])
def test_clocks_that_differ_give_a_clean_tone_and_a_steady_delay(rate, drift):
    true_rate = rate * (1 + drift)
    heard, bridge = carry(np.sin(2000 * np.pi * np.arange(40 * rate) / true_rate), rate, true_rate)
    power = np.abs(np.fft.rfft(heard[-8192:] * np.kaiser(8192, 14))) ** 2
    near = np.abs(np.fft.rfftfreq(8192, 1 / RATE) - 1000) < 40
    assert 10 * np.log10(power[near].sum() / power[~near].sum()) > 70
    assert bridge.underruns == 0
    assert bridge.waiting_frames / rate < 0.035


def test_a_stall_adds_no_delay_and_a_bad_sample_does_not_last():
    sound = np.sin(np.arange(6 * RATE) / 50)
    sound[RATE // 2] = np.nan
    heard, bridge = carry(sound, RATE, RATE, stall=range(200, 600))
    assert bridge.waiting_frames / RATE < 0.045
    assert np.abs(np.diff(heard[RATE * 3 // 4 :])).max() < 0.05
