"""A noise gate. It opens at the threshold, and closes only well below it, after a hold."""

import math

from rtsep.dsp.state import State
from rtsep.plugins.effects.filters import from_db
from rtsep.plugins.ports import Ports

_ENVELOPE_SECONDS = 0.01


class Gate(State):
    envelope: float
    hold_left_frames: int
    openness: float  # From 0 to 1.


def prepare(sample_rate: int) -> Gate:
    return Gate()


def process(ports: Ports, gate: Gate, frames: int) -> None:
    threshold_db, hysteresis_db, attack_ms, hold_ms, release_ms, range_db = ports.values
    frames_per_ms = ports.sample_rate / 1000
    opening, closing = from_db(threshold_db), from_db(threshold_db - hysteresis_db)
    fall, floor = math.exp(-1 / (_ENVELOPE_SECONDS * ports.sample_rate)), from_db(-range_db)
    for frame in range(frames):
        left, right = ports.inputs[0, frame], ports.inputs[1, frame]
        level = max(abs(ports.sidechain[0, frame]), abs(ports.sidechain[1, frame]))
        gate.envelope = max(level, fall * gate.envelope)
        if gate.envelope >= (closing if gate.hold_left_frames else opening):
            gate.hold_left_frames = 1 + int(hold_ms * frames_per_ms)
        elif gate.hold_left_frames:
            gate.hold_left_frames -= 1
        if gate.hold_left_frames:
            gate.openness = min(1.0, gate.openness + 1 / (attack_ms * frames_per_ms))
        else:
            gate.openness = max(0.0, gate.openness - 1 / (release_ms * frames_per_ms))
        # Cubed, a straight ramp falls like a natural decay, and still ends on time.
        gain = floor + (1 - floor) * gate.openness**3
        ports.outputs[0, frame], ports.outputs[1, frame] = gain * left, gain * right
    ports.meters[0] = -20 * math.log10(floor + (1 - floor) * gate.openness**3)
