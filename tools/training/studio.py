"""Randomised studio effects that make dry or synthetic parts resemble a produced record."""

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, fftconvolve, lfilter, oaconvolve, sosfilt

from rtsep.dsp.state import Floats, Floats2, floats

RATE = 44100


def band(audio, low_hz, high_hz, order=2):
    return sosfilt(butter(order, [low_hz, high_hz], "bandpass", fs=RATE, output="sos"), audio, 0)


def unit(audio):
    return audio / (audio.std() + 1e-9)


def between(low: float, high: float, rng: Generator) -> float:
    """A random value, as likely in one octave as in another."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pan_gains(pan: float) -> Floats:
    angle = (np.clip(pan, -1, 1) + 1) * np.pi / 4
    return floats([np.cos(angle), np.sin(angle)])


def add(one: Floats2, other: Floats2) -> Floats2:
    """The sum of two sounds of any lengths."""
    shorter, longer = sorted((one, other), key=len)
    return longer + np.pad(shorter, ((0, len(longer) - len(shorter)), (0, 0)))


def equalise(audio: Floats2, bells: list[tuple[float, float, float]]) -> Floats2:
    """Each bell is a frequency, a gain in decibels and a Q."""
    hz, gain_db, q = np.transpose(bells)
    angle, gain = 2 * np.pi * hz / RATE, 10 ** (gain_db / 40)
    alpha, cosine = np.sin(angle) / (2 * q), -2 * np.cos(angle)
    rows = [1 + alpha * gain, cosine, 1 - alpha * gain, 1 + alpha / gain, cosine, 1 - alpha / gain]
    return floats(sosfilt(np.ascontiguousarray((rows / rows[3]).T), audio, 0))


def room(audio: Floats2, rng: Generator, shortest: float, longest: float) -> Floats2:
    """What a distant pair of microphones hears, in a room that rings for so many seconds."""
    seconds = between(shortest, longest, rng)
    time = np.arange(int(seconds * RATE))[:, None] / RATE
    noise = rng.normal(size=(len(time), 2))
    dark = band(noise, rng.uniform(40, 250), rng.uniform(1500, 6000), 1)
    response = dark * 1e-3 ** (time / seconds) + 0.3 * noise * 1e-3 ** (2 * time / seconds)
    response[: int(rng.uniform(0.002, 0.02) * RATE)] = 0
    wet = oaconvolve(audio.mean(axis=1, keepdims=True), floats(response), axes=0)[: len(audio)]
    return floats(unit(wet) * audio.std())


def stack(audio: Floats2, rng: Generator) -> Floats2:
    """A high-gain amplifier and its large cabinet: two stages, a thump, and scooped mids."""
    driven = amplify(np.tanh(unit(band(audio, 90, 6000, 1)) * between(1, 15, rng)), rng)
    bells = [(rng.uniform(95, 170), rng.uniform(2, 12), 1.2), (600.0, rng.uniform(-8, 2), 0.7)]
    return floats(unit(equalise(driven, [*bells, (2500.0, rng.uniform(-2, 6), 0.8)])))


def compress(audio, rng):
    keep = np.exp(-1 / (RATE * rng.uniform(0.005, 0.08)))
    envelope = np.sqrt(lfilter([1 - keep], [1, -keep], np.mean(unit(audio) ** 2, axis=1)))
    over = np.maximum(envelope / rng.uniform(0.2, 1.0), 1)
    squeezed = unit(audio * (over ** -rng.uniform(0.3, 0.85))[:, None])
    ceiling = rng.uniform(3, 10)
    return np.tanh(squeezed / ceiling)


def amplify(audio, rng):
    """An overdriven amplifier, and a cabinet with random resonances."""
    drive, low_hz, bias = 10 ** rng.uniform(0, 1.6), rng.uniform(80, 500), rng.uniform(0, 0.4)
    driven = np.tanh(drive * unit(band(audio, low_hz, 5000, 1)) + bias) - np.tanh(bias)
    cabinet = rng.normal(size=200) * np.exp(-np.arange(200) / rng.uniform(8, 50)) * 0.3
    cabinet[0] = 1
    shaped = band(driven, rng.uniform(70, 140), rng.uniform(3000, 6500), 3)
    return fftconvolve(shaped, cabinet[:, None], axes=0)[: len(audio)]


def reverberate(audio, rng, wet_db=(-22, -5)):
    seconds = np.exp(rng.uniform(np.log(0.3), np.log(3)))
    time = np.arange(int(seconds * RATE))[:, None] / RATE
    noise = rng.normal(size=(len(time), 2))
    dark = band(noise, rng.uniform(100, 400), rng.uniform(2000, 6000), 1)
    response = dark * 1e-3 ** (time / seconds) + 0.4 * noise * 1e-3 ** (2.5 * time / seconds)
    response[: int(rng.uniform(0.003, 0.05) * RATE)] = 0
    wet = fftconvolve(audio.mean(axis=1, keepdims=True), response, axes=0)[: len(audio)]
    return unit(audio) + unit(wet) * 10 ** (rng.uniform(*wet_db) / 20)


def echo(audio, rng):
    out = audio.copy()
    step, level = int(rng.uniform(0.08, 0.45) * RATE), rng.uniform(0.08, 0.3)
    dull, spread = band(audio, 250, 4500, 1), rng.uniform(0, 1)
    for repeat in range(1, 4):
        sides = 1 + spread * np.array([1, -1]) * (-1) ** repeat
        out[repeat * step :] += dull[: -repeat * step] * sides * level * 0.45 ** (repeat - 1)
    return out


def wander(track, rng, depth_seconds):
    """A second take of a mono track: a little late, and drifting in time and pitch."""
    index = np.arange(len(track))
    waves = [np.sin(index * rng.uniform(1, 7) / RATE + rng.uniform(0, 7)) for _ in range(3)]
    late = rng.uniform(0.01, 0.035) + depth_seconds * np.mean(waves, axis=0)
    return np.interp(index - late * RATE, index, track)


def double(audio, rng):
    mono, depth = audio.mean(axis=1), rng.uniform(0.001, 0.008)
    takes = np.stack([wander(mono, rng, depth), wander(mono, rng, depth)], axis=1)
    if rng.random() < 0.35:
        takes = takes[:, :1]
    return audio + takes * 10 ** (rng.uniform(-16, -2) / 20)


def saturate(audio, rng):
    return np.tanh(unit(audio) * rng.uniform(0.2, 1.2))


def brighten(audio, rng):
    thin = band(audio, rng.uniform(70, 260), 18000)
    return thin + rng.uniform(0, 2) * band(thin, rng.uniform(1500, 5000), 16000, 1)


CHAINS = {
    "vocals": [
        (brighten, 0.85),
        (compress, 0.85),
        (saturate, 0.2),
        (double, 0.35),
        (echo, 0.3),
        (reverberate, 0.85),
    ],
    "drums": [(reverberate, 0.6), (compress, 0.7), (saturate, 0.3)],
    "bass": [(compress, 0.6), (saturate, 0.5)],
    "other": [(double, 0.25), (echo, 0.15), (compress, 0.4), (reverberate, 0.6)],
}


def produce(audio, stem, rng):
    """Put (frames, 2) audio through a random chain that suits the named stem."""
    for effect, chance in CHAINS[stem]:
        if rng.random() < chance:
            audio = effect(audio, rng)
    return audio
