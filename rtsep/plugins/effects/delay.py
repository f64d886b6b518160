"""Echoes that lose a little more bass and treble each time round, and can cross sides."""

import math

from rtsep.dsp.state import State
from rtsep.plugins.effects.filters import (
    BUTTERWORTH,
    Filters,
    filtered,
    make_filters,
    tune_highpass,
    tune_lowpass,
)
from rtsep.plugins.effects.variable_delay import (
    VariableDelay,
    make_variable_delay,
    read_frame,
    write_frame,
)
from rtsep.plugins.ports import Ports

_HIGHPASS, _LOWPASS = range(2)
_LONGEST_SECONDS = 4  # A whole note at 60 BPM.


class Delay(State):
    line: VariableDelay
    filters: Filters


def prepare(sample_rate: int) -> Delay:
    line = make_variable_delay(sample_rate, _LONGEST_SECONDS)
    return Delay(line=line, filters=make_filters(2))


def process(ports: Ports, delay: Delay, frames: int) -> None:
    mix, time_ms, feedback, highpass_hz, lowpass_hz, ping_pong, beats = ports.values
    if beats > 0 and ports.timing.bpm > 0:
        time_ms = 60_000 * beats / ports.timing.bpm
        while time_ms > 1000 * _LONGEST_SECONDS:  # Half of the note still falls in time.
            time_ms /= 2
    filters, rate = delay.filters, ports.sample_rate
    tune_highpass(filters, _HIGHPASS, highpass_hz, rate, BUTTERWORTH, 1.0)
    tune_lowpass(filters, _LOWPASS, lowpass_hz, rate, BUTTERWORTH, 1.0)
    dry, wet = math.cos(mix * math.pi / 2), math.sin(mix * math.pi / 2)
    time_frames, straight = max(1, int(time_ms / 1000 * rate + 0.5)), 1 - ping_pong
    for frame in range(frames):
        left, right = ports.inputs[0, frame], ports.inputs[1, frame]
        echo_left, echo_right = read_frame(delay.line, time_frames)
        ports.outputs[0, frame] = dry * left + wet * echo_left
        ports.outputs[1, frame] = dry * right + wet * echo_right
        back_left = filtered(filters, _LOWPASS, 0, filtered(filters, _HIGHPASS, 0, echo_left))
        back_right = filtered(filters, _LOWPASS, 1, filtered(filters, _HIGHPASS, 1, echo_right))
        # In ping-pong, all sound enters on the left, and each echo feeds the other side.
        write_frame(
            delay.line,
            straight * (left + feedback * back_left)
            + ping_pong * ((left + right) / 2 + feedback * back_right),
            straight * (right + feedback * back_right) + ping_pong * feedback * back_left,
        )
