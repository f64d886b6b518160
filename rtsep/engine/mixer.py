"""Sums the parts into one spectrum, so that a hop needs one inverse transform however many sound.

Each slot has a 2x2 matrix that glides towards what its controls ask for. Overlap-add then
crossfades from one hop's matrix to the next.
"""

import numpy as np

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.fastmath import copy, fill, smaller
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import flatten
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.engine.controls import (
    GAIN,
    MASTER,
    MUTE,
    OWN_PAN,
    PAN,
    SOLO,
    Controls,
    hand_over,
    is_touched,
)
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL, SLOTS, Scene, due

_GLIDE_SECONDS = 0.008
_METER_SECONDS = 0.1
_BALANCE_SECONDS = 1.0


class Mixer(State):
    positioned: int  # Whether the method gives its sources' angles. If not, their balance does.
    glide_step: float
    meter_step: float
    balance_step: float
    power_scale: float  # From a spectrum's sum of squares to the mean square of its two channels.
    matrices: Floats2  # (slot; left from left and from right, right from left and from right)
    sounding: Ints
    power: Floats
    balance: Floats2  # (slot, left and right): slow means of power.
    mix: Spectrum


def make_mixer(framing: Framing, *, positioned: bool) -> Mixer:
    window = framing.windows()[0]
    return Mixer(
        positioned=positioned,
        glide_step=framing.step(_GLIDE_SECONDS),
        meter_step=framing.step(_METER_SECONDS),
        balance_step=framing.step(_BALANCE_SECONDS),
        power_scale=window.sum() ** 2 / (4 * len(window) * (window**2).sum()),
        matrices=zeros(SLOTS, 4),
        sounding=np.zeros(SLOTS, np.int64),
        power=zeros(SLOTS),
        balance=zeros(SLOTS, 2),
        mix=zeros(4, framing.bins),
    )


@kernel
def _sum_of_squares(values: Floats) -> float:
    result = f32(0)
    for index in range(len(values)):
        result += values[index] * values[index]
    return result


@kernel
def measure(mixer: Mixer, scene: Scene) -> None:
    """Make the residual what the sources leave of the mix, and meter every part. Audio thread."""
    copy(flatten(scene.spectra[due(scene)]), flatten(scene.parts[RESIDUAL]))
    residual = flatten(scene.parts[RESIDUAL])
    for slot in range(SLOTS):
        left = right = f32(0)
        if scene.awake[slot]:
            part = flatten(scene.parts[slot])
            left, right = (
                _sum_of_squares(part[: len(part) // 2]),
                _sum_of_squares(part[len(part) // 2 :]),
            )
            for index in range(len(part) if slot != RESIDUAL else 0):
                residual[index] -= part[index]
        mixer.power[slot] += mixer.meter_step * (
            (left + right) * mixer.power_scale - mixer.power[slot]
        )
        if slot >= MAX_SOURCES or not mixer.positioned:
            balance = mixer.balance[slot]
            balance[0] += mixer.balance_step * (left - balance[0])
            balance[1] += mixer.balance_step * (right - balance[1])
            scene.angle[slot] = np.arctan2(
                np.sqrt(balance[1]) + f32(1e-9), np.sqrt(balance[0]) + f32(1e-9)
            )


@inline
def _move(angle: float, pan: float) -> tuple[float, float, float, float]:
    """The matrix that turns what lies along `angle` to `pan`.

    What lies across it is the source's width. That turns too, and narrows as the source nears the
    edge, so that hard left leaves nothing on the right.
    """
    if pan == OWN_PAN:
        return f32(1), f32(0), f32(0), f32(1)
    room = f32(1) - abs(angle * f32(4 / np.pi) - f32(1))
    width = smaller((f32(1) - abs(pan)) / (room + f32(1e-6)), f32(1))
    target = (pan + f32(1)) * f32(np.pi / 4)
    cos, sin, new_cos, new_sin = np.cos(angle), np.sin(angle), np.cos(target), np.sin(target)
    return (
        new_cos * cos + width * new_sin * sin,
        new_cos * sin - width * new_sin * cos,
        new_sin * cos - width * new_cos * sin,
        new_sin * sin + width * new_cos * cos,
    )


@kernel
def glide(mixer: Mixer, controls: Controls, scene: Scene) -> bool:
    """Move the matrices on by a hop, and return whether all are at rest. Audio thread."""
    values, soloing, at_rest = controls.values, False, True
    for slot in range(SLOTS):
        if slot < MAX_SOURCES and controls.owner[slot] != scene.serial[slot]:
            hand_over(controls, slot, scene.serial[slot], scene.angle[slot])
        scene.held[slot] = is_touched(controls, slot)
        soloing |= scene.serial[slot] != 0 and values[slot, SOLO] != 0
    bypass = values[MASTER, MUTE] != 0
    for slot in range(SLOTS):
        silent = values[slot, MUTE] != 0 or (soloing and values[slot, SOLO] == 0)
        gain = f32(1) if bypass else f32(0) if silent else values[slot, GAIN] * values[MASTER, GAIN]
        target = _move(scene.angle[slot], f32(OWN_PAN) if bypass else values[slot, PAN])
        matrix = mixer.matrices[slot]
        for index in range(4):
            gap = gain * target[index] - matrix[index]
            glides = mixer.sounding[slot] and abs(gap) > f32(1e-4)
            matrix[index] = (
                matrix[index] + mixer.glide_step * gap if glides else gain * target[index]
            )
        mixer.sounding[slot] = scene.awake[slot] and scene.hops >= len(scene.spectra) - 1
        if scene.awake[slot]:
            at_rest &= matrix[0] == 1 and matrix[1] == 0 and matrix[2] == 0 and matrix[3] == 1
    return at_rest


@kernel
def add_part(mixer: Mixer, scene: Scene, slot: int, mix: Spectrum) -> None:
    """Add a slot's part to `mix`, through its matrix. Audio thread."""
    matrix, part = mixer.matrices[slot], scene.parts[slot]
    for row in range(4):
        gain = matrix[0] if row < 2 else matrix[3]
        for k in range(part.shape[1] if gain != 0 else 0):
            mix[row, k] += gain * part[row, k]
    if matrix[1] == 0 and matrix[2] == 0:
        return
    # Sound that crosses to the other channel takes on that channel's delay, or it would comb.
    phasors = scene.phasors[slot]
    for row in range(4):
        gain, sign = (
            matrix[1] if row < 2 else matrix[2],
            f32(-1) if row == 0 or row == 3 else f32(1),
        )
        out, same, other = mix[row], part[row ^ 2], part[row ^ 3]
        for k in range(len(out)):
            out[k] += gain * (phasors[0, k] * same[k] + sign * phasors[1, k] * other[k])


@kernel
def mix_down(mixer: Mixer, controls: Controls, scene: Scene) -> None:
    """Leave the mix that the controls ask for in `mixer.mix`. Audio thread."""
    if glide(mixer, controls, scene):
        copy_rows(scene.spectra[due(scene)], mixer.mix)
        return
    fill(flatten(mixer.mix), f32(0))
    for slot in range(SLOTS):
        if scene.awake[slot]:
            add_part(mixer, scene, slot, mixer.mix)
