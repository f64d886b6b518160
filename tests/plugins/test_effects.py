import numpy as np
import pytest
from scipy import signal

from rtsep.plugins.effects.table import BUILT_IN
from rtsep.plugins.specs import Effect
from tests.plugins.playing import (
    RATE,
    error_db,
    impulse,
    level_db,
    noise,
    play,
    rack_with,
    roughness,
    through,
    tone,
)

RATES = (8000, 44100, 192000)


def response_db(values, hz, rate):
    """One second of impulse response has a bin at every whole frequency."""
    out = through(impulse(1, rate), Effect("eq", values), rate=rate)
    return 20 * np.log10(np.abs(np.fft.rfft(out[:, 1].astype(float))[hz]))


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize(
    ("values", "curve"),
    [
        ({"bell2_hz": 1000, "bell2_db": 9, "bell2_q": 4}, {1000: 9, 100: 0, 3900: 0}),
        ({"bell4_hz": 200, "bell4_db": -12, "gain_db": 2}, {200: -10, 3900: 2}),
        ({"low_hz": 200, "low_db": 8}, {10: 8, 200: 4, 3000: 0}),
        ({"high_hz": 600, "high_db": -10}, {30: 0, 600: -5, 3900: -10}),
    ],
)
def test_bells_and_shelves_have_their_gains(values, curve, rate):
    assert response_db(values, list(curve), rate) == pytest.approx(list(curve.values()), abs=0.1)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("kind", ["highpass", "lowpass"])
def test_pass_filters_are_butterworth(kind, order, rate):
    hz, values = [100, 250, 500, 1000, 2000], {f"{kind}_hz": 500, f"{kind}_slope": 6 * order}
    _, wanted = signal.sosfreqz(signal.butter(order, 500, kind, fs=rate, output="sos"), hz, fs=rate)
    assert response_db(values, hz, rate) == pytest.approx(20 * np.log10(abs(wanted)), abs=0.05)


def test_a_flat_equaliser_changes_nothing():
    assert np.array_equal(through(noise(0.2), Effect("eq")), noise(0.2))


def steady(*stretches, rate):
    """Levels in decibels, each held for its seconds."""
    levels = [np.full(round(seconds * rate), 10 ** (db / 20)) for db, seconds in stretches]
    return np.repeat(np.concatenate(levels)[:, None], 2, axis=1).astype(np.float32)


@pytest.mark.parametrize(("level", "reduction"), [(-30, 0), (-20, 0.75), (-8, 9), (0, 15)])
def test_the_compressor_follows_its_curve(level, reduction):
    values = {"threshold_db": -20, "ratio": 4, "knee_db": 8, "makeup_db": 3}
    audio = tone(1000, 0.5, 10 ** (level / 20))
    out = through(audio, Effect("compressor", values))
    gain_db = level_db(out[-4800:]) - level_db(audio[-4800:])
    assert gain_db == pytest.approx(3 - reduction, abs=0.15)


@pytest.mark.parametrize("rate", RATES)
def test_the_compressor_keeps_its_times(rate):
    values = {"threshold_db": -20, "ratio": 2, "attack_ms": 5, "release_ms": 200}
    audio = steady((0, 0.2), (-40, 0.3), rate=rate)
    reduction = 20 * np.log10(audio / through(audio, Effect("compressor", values), rate=rate))[:, 0]
    assert reduction[round(0.005 * rate)] == pytest.approx(10 * (1 - 1 / np.e), abs=0.15)
    assert reduction[round(0.405 * rate)] == pytest.approx(10 / np.e, abs=0.15)


@pytest.mark.parametrize("rate", RATES)
def test_the_gate_has_hysteresis_and_holds(rate):
    values = {"threshold_db": -30, "hysteresis_db": 10, "hold_ms": 100, "release_ms": 50}
    audio = steady((-35, 0.2), (-25, 0.2), (-35, 0.4), (-50, 0.4), rate=rate)
    gain_db = 20 * np.log10(through(audio, Effect("gate", values), rate=rate) / audio)[:, 0]
    wanted = {0.19: -60, 0.205: 0, 0.79: 0, 0.895: 0, 0.97: -60}
    assert gain_db[[round(s * rate) for s in wanted]] == pytest.approx([*wanted.values()], abs=0.01)


def decay_seconds(response, band_hz, rate):
    """Schroeder's backward integral, from 5 to 35 dB down."""
    band = signal.sosfilt(signal.butter(4, band_hz, "band", fs=rate, output="sos"), response, 0)
    left = np.cumsum(np.square(band).sum(axis=1)[::-1])[::-1]
    return 2 * np.count_nonzero((left < left[0] * 10**-0.5) & (left > left[0] * 10**-3.5)) / rate


@pytest.mark.parametrize(
    ("rate", "seconds", "size"),
    [(8000, 3, 1), (44100, 0.6, 0.1), (44100, 2, 0.6), (192000, 1, 0.6)],
)
def test_the_reverb_decays_in_its_time_and_twice_as_fast_where_damped(rate, seconds, size):
    values = {"mix": 1, "decay_seconds": seconds, "size": size, "damping_hz": 2000}
    response = through(impulse(1.2 * seconds, rate), Effect("reverb", values), rate=rate)
    assert decay_seconds(response, (150, 400), rate) == pytest.approx(seconds, rel=0.1)
    assert decay_seconds(response, (1800, 2200), rate) == pytest.approx(seconds / 2, rel=0.15)


def test_the_reverb_waits_and_is_then_dense_and_wide():
    response = through(impulse(1), Effect("reverb", {"mix": 1, "predelay_ms": 100}))
    assert np.abs(response[: RATE // 10]).max() < 1e-6 < np.abs(response[: RATE // 8]).max()
    tail = response[RATE // 4 : RATE // 4 + 2400]
    # Noise has 32 % of its samples beyond one deviation, and separate echoes far fewer.
    assert np.mean(np.abs(tail) > tail.std()) > 0.29
    assert abs(np.corrcoef(response.T)[0, 1]) < 0.2


@pytest.mark.parametrize("rate", RATES)
def test_echoes_come_on_time_and_cross_sides(rate):
    values = {"mix": 1, "time_ms": 100, "feedback": 0.5, "highpass_hz": 10, "lowpass_hz": 22000}
    straight, crossed = (
        through(impulse(0.35, rate), Effect("delay", values | {"ping_pong": on}), rate=rate)
        for on in (False, True)
    )
    assert np.allclose(
        straight[:: rate // 10], [[0, 0], [1, 1], [0.5, 0.5], [0.25, 0.25]], atol=1e-6
    )
    assert np.allclose(crossed[:: rate // 10], [[0, 0], [1, 0], [0, 0.5], [0.25, 0]], atol=1e-6)


def test_each_echo_is_filtered_once_more():
    values = {"mix": 1, "time_ms": 100, "feedback": 0.5, "lowpass_hz": 3000}
    echoes = through(impulse(0.4), Effect("delay", values))[4800:, 0].reshape(3, -1)
    at_cutoff_db = 20 * np.log10(np.abs(np.fft.rfft(echoes)[:, 300]))
    assert at_cutoff_db == pytest.approx([0, -9.03, -18.06], abs=0.05)


@pytest.mark.parametrize(("hz", "side_db"), [(50, -18), (3000, 6)])
def test_width_scales_the_side_above_the_bass_and_keeps_the_sum(hz, side_db):
    audio = tone(hz, 0.5) * [1, 0.2]
    out = through(audio, Effect("width", {"width": 2, "mono_below_hz": 200}))
    assert error_db(out.sum(axis=1), audio.sum(axis=1)) < -120
    gain_db = level_db(np.diff(out)[-4800:]) - level_db(np.diff(audio)[-4800:])
    assert gain_db == pytest.approx(side_db, abs=0.2)


@pytest.mark.parametrize("rate", [8000, 192000])
@pytest.mark.parametrize("plugin", BUILT_IN)
def test_no_jumping_between_extremes_breaks_an_effect(plugin, rate):
    generator, rack = np.random.default_rng(0), rack_with(rate=rate)
    for _ in range(30):
        # Every gain of the equaliser at its top would rightly count as a runaway.
        ends = {
            p.name: generator.choice([p.low, p.default if p.name.endswith("db") else p.high])
            for p in BUILT_IN[plugin].parameters
        }
        rack.set_effects(0, [Effect(plugin, ends)])
        assert np.abs(play(rack, noise(0.05, rate))).max() < 10
    assert rack.faults(0) == (None,)


@pytest.mark.parametrize(
    ("plugin", "values"),
    [
        ("eq", {"bell1_db": -24, "highpass_hz": 400, "highpass_slope": 24, "lowpass_hz": 900}),
        ("compressor", {"makeup_db": 9, "ratio": 20}),
        ("delay", {"time_ms": 33, "ping_pong": True, "mix": 0.8}),
        ("reverb", {"size": 0.1, "predelay_ms": 3, "mix": 0.6}),
        ("width", {"width": 0, "mono_below_hz": 300}),
    ],
)
def test_a_changed_value_glides_the_same_in_any_blocks(plugin, values):
    audio, outs = tone(110, 1.5) * [1, 0.3], []
    audio[:4800] *= np.hanning(9600)[:4800, None]
    for block in (37, 4000):
        rack = rack_with(Effect(plugin), max_frames=block)
        before = play(rack, audio[:24100], block=block)
        rack.set_effects(0, [Effect(plugin, values)])
        outs.append(np.concatenate([before, play(rack, audio[24100:], block=block)]))
    assert error_db(outs[0], outs[1]) < -110
    assert error_db(outs[0], through(audio, Effect(plugin))) > -20
    assert roughness(outs[0]) < 0.003
