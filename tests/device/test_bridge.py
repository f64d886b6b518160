"""An input on its own clock, with both sides driven by hand."""

import ctypes

import numpy as np
import pytest

from rtsep.device.bridge import Bridge, compile_capture, make_bridge, pull
from rtsep.device.hosts.driver import address_of_function
from rtsep.dsp.kernel import entry
from rtsep.dsp.native import as_python

RATE, BLOCK = 48000, 256


@entry
def _pull(bridge: Bridge, frames: int) -> None:
    pull(bridge, frames)


def carry(sound, stated_rate, true_rate, stall=range(0), blocks=(190, BLOCK), buffer_seconds=0.02):
    """Return what comes out, and the bridge. In the blocks of `stall`, nothing is taken."""
    (given, taken), seconds = blocks, 0.0
    bridge = make_bridge(1, stated_rate, RATE, buffer_seconds, taken)
    capture = as_python(compile_capture(), 6)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))
    def clock_gettime(_, answer):
        answer[0], answer[1] = divmod(round(1e9 * seconds), 10**9)
        return 0

    bridge.clock_function, bridge.clock_id = address_of_function(clock_gettime), 0
    bridge.frames_per_tick = stated_rate / 1e9
    sound, sent, heard = sound.astype(np.float32), 0, []
    for index in range(int((len(sound) - given - 10) / true_rate * RATE / taken)):
        while (seconds := (sent + given) / true_rate) <= (now := (index + 0.3) * taken / RATE):
            capture(sound[sent:].ctypes.data, 0, given, 0, 0, bridge.address)
            sent += given
        seconds = now
        if index not in stall:
            _pull(bridge, taken)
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


@pytest.mark.parametrize("drift", [2e-4, -2e-4])
@pytest.mark.parametrize("block", [256, 480])
def test_blocks_of_one_size_overtake_each_other_with_no_click_and_no_jump_in_delay(block, drift):
    """The sound is the time at which it was played, so what comes out tells its delay."""
    true_rate = RATE * (1 + drift)
    played = np.arange(70 * RATE) / true_rate / 100
    heard, bridge = carry(played, RATE, true_rate, range(0), (block, block), block / RATE)
    delays = (np.arange(len(heard)) / RATE - 100 * heard)[RATE:]
    assert bridge.underruns == 0
    assert np.abs(np.diff(delays)).max() < 1e-4
    assert np.ptp(delays) < 0.006
    assert np.ptp(delays[50 * RATE :]) < 0.0005


def test_a_stall_adds_no_delay_and_a_bad_sample_does_not_last():
    sound = np.sin(np.arange(6 * RATE) / 50)
    sound[RATE // 2] = np.nan
    heard, bridge = carry(sound, RATE, RATE, stall=range(200, 600))
    assert bridge.waiting_frames / RATE < 0.045
    assert np.abs(np.diff(heard[RATE * 3 // 4 :])).max() < 0.05
