"""A feedback delay network: sixteen slowly wandering lines, mixed by a Hadamard matrix.

All-pass filters thicken the input first. The matrix loses nothing, so each line's own gain and
low-pass set the decay: `decay_seconds` in the bass, and half of that at `damping_hz`.
"""

import math

import numpy as np

from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Floats3, Ints2, State, f32, floats, zeros
from rtsep.plugins.effects.filters import (
    BUTTERWORTH,
    Doubles,
    Filters,
    filtered,
    make_filters,
    tune_highpass,
)
from rtsep.plugins.effects.table import longest_seconds
from rtsep.plugins.effects.variable_delay import (
    VariableDelay,
    make_variable_delay,
    read_frame,
    write_frame,
)
from rtsep.plugins.ports import Ports

# At the largest size. They are primes, spread evenly in pitch, so that few echoes coincide.
_LINES_MS = (
    np.array([293, 331, 359, 397, 433, 479, 523, 577, 641, 701, 773, 853, 937, 1031, 1129, 1249])
    / 10
)
_LINES = len(_LINES_MS)
_DIFFUSERS_MS = ((2.3, 3.7, 7.9, 12.7), (2.6, 4.1, 7.1, 11.3))
_DIFFUSION = 0.65
_SMALLEST = 0.2
_WANDER_MS = 0.25
_RESIZE_SECONDS = 1.0  # For the whole range. Any faster, and the tail would swoop.


class Reverb(State):
    predelay: VariableDelay
    filters: Filters
    diffusers: Floats3  # (channel, stage, frame)
    diffuser_frames: Ints2
    lines: Floats2
    head: int
    scale: float  # The lines' present share of their full length, or 0 before the first frame.
    full_frames: Floats
    phases: Doubles  # Of each line's wandering, from -1 to 1.
    speeds: Doubles
    gains: Floats
    poles: Floats
    damped: Floats
    mixed: Floats
    signs: Floats2  # (in or out, line). Even lines are the left channel's.


def prepare(sample_rate: int) -> Reverb:
    frames_per_ms = sample_rate / 1000
    diffuser_frames = np.rint(np.multiply(_DIFFUSERS_MS, frames_per_ms)).astype(np.int64)
    longest_frames = int((_LINES_MS[-1] + _WANDER_MS) * frames_per_ms) + 4
    patterns = "++-++--+-+++--+-", "+--+++-+--++-+--"
    return Reverb(
        predelay=make_variable_delay(sample_rate, longest_seconds("reverb", "predelay_ms")),
        filters=make_filters(1),
        diffusers=zeros(*diffuser_frames.shape, 1 << int(diffuser_frames.max()).bit_length()),
        diffuser_frames=diffuser_frames,
        lines=zeros(_LINES, 1 << longest_frames.bit_length()),
        full_frames=floats(_LINES_MS * frames_per_ms),
        phases=np.arange(_LINES) * 0.618 % 1 * 2 - 1,
        speeds=2 * np.geomspace(0.9, 0.23, _LINES) / sample_rate,
        gains=zeros(_LINES),
        poles=zeros(_LINES),
        damped=zeros(_LINES),
        mixed=zeros(_LINES),
        signs=floats([[1 if sign == "+" else -1 for sign in pattern] for pattern in patterns]),
    )


@kernel
def _tune(reverb: Reverb, scale: float, decay_frames: float, damping_radians: float) -> float:
    """Set each line's loss, and return the input gain that keeps the tail as loud as the input."""
    cosine, kept = math.cos(damping_radians), 0.0
    for line in range(_LINES):
        power = math.exp(-math.log(1e6) * scale * reverb.full_frames[line] / decay_frames)
        # The pole at which the low-pass loses as much again at the damping frequency.
        middle = (1 - power * cosine) / (1 - power)
        reverb.poles[line] = middle - math.sqrt(middle * middle - 1)
        reverb.gains[line] = math.sqrt(power)
        kept += power / _LINES
    return math.sqrt((1 - kept) / kept * 2 / _LINES)


@kernel
def _diffuse(reverb: Reverb, channel: int, sample: float) -> float:
    rings, head = reverb.diffusers[channel], reverb.head
    mask = rings.shape[1] - 1
    sample = filtered(reverb.filters, 0, channel, sample)
    for stage in range(len(rings)):
        late = rings[stage, (head - reverb.diffuser_frames[channel, stage]) & mask]
        inner = sample + _DIFFUSION * late
        rings[stage, head & mask] = inner
        sample = late - _DIFFUSION * inner
    return sample


@inline
def _read(ring: Floats, head: int, delay_frames: float) -> float:
    """A cubic through four samples. A straight line would dull the tail on every pass."""
    whole, mask = int(delay_frames), len(ring) - 1
    t, at = f32(delay_frames - whole), head - whole
    a, b = ring[(at + 1) & mask], ring[at & mask]
    c, d = ring[(at - 1) & mask], ring[(at - 2) & mask]
    cubic = f32(3) * (b - c) + d - a
    square = f32(2) * a - f32(5) * b + f32(4) * c - d
    return b + f32(0.5) * t * (c - a + t * (square + t * cubic))


@inline
def _hadamard(values: Floats) -> None:
    """Multiply by the matrix of ±1, which makes the values √lines times longer."""
    for span in (1, 2, 4, 8):
        for pair in range(_LINES // 2):
            low = pair + (pair & -span)
            a, b = values[low], values[low + span]
            values[low], values[low + span] = a + b, a - b


def process(ports: Ports, reverb: Reverb, frames: int) -> None:
    mix, decay_seconds, predelay_ms, size, damping_hz, highpass_hz, width = ports.values
    rate, scale = ports.sample_rate, _SMALLEST + (1 - _SMALLEST) * size
    tune_highpass(reverb.filters, 0, highpass_hz, rate, BUTTERWORTH, 1.0)
    feed = _tune(reverb, scale, decay_seconds * rate, 2 * math.pi * min(damping_hz / rate, 0.5))
    dry, wet = math.cos(mix * math.pi / 2), math.sin(mix * math.pi / 2)
    predelay_frames = max(1, int(predelay_ms / 1000 * rate + 0.5))
    wander_frames, travel = _WANDER_MS / 1000 * rate, 1 / (_RESIZE_SECONDS * rate)
    lines, mixed, damped, signs = reverb.lines, reverb.mixed, reverb.damped, reverb.signs
    if not reverb.scale:
        reverb.scale = scale
    for frame in range(frames):
        reverb.scale = min(max(scale, reverb.scale - travel), reverb.scale + travel)
        for line in range(_LINES):
            phase = reverb.phases[line] + reverb.speeds[line]
            reverb.phases[line] = phase = phase - 2 if phase > 1 else phase
            wander = 4 * phase * (1 - abs(phase))  # Close to a sine.
            delay_frames = reverb.scale * (reverb.full_frames[line] + wander * wander_frames)
            sample = _read(lines[line], reverb.head, delay_frames)
            damped[line] = sample + reverb.poles[line] * (damped[line] - sample)
            mixed[line] = reverb.gains[line] * damped[line]
        tail_left = tail_right = f32(0)
        for line in range(0, _LINES, 2):
            tail_left += signs[1, line] * mixed[line]
            tail_right += signs[1, line + 1] * mixed[line + 1]

        left, right = ports.inputs[0, frame], ports.inputs[1, frame]
        late_left, late_right = read_frame(reverb.predelay, predelay_frames)
        write_frame(reverb.predelay, left, right)
        fed = (
            feed * _diffuse(reverb, 0, np.float64(late_left)),
            feed * _diffuse(reverb, 1, np.float64(late_right)),
        )
        _hadamard(mixed)
        for line in range(_LINES):
            sample = mixed[line] / math.sqrt(_LINES) + signs[0, line] * fed[line & 1]
            lines[line, reverb.head & (lines.shape[1] - 1)] = sample
        reverb.head += 1

        mid, side = (tail_left + tail_right) / 2, width * (tail_left - tail_right) / 2
        ports.outputs[0, frame] = dry * left + wet * (mid + side)
        ports.outputs[1, frame] = dry * right + wet * (mid - side)
