"""Each slot's gain, pan and meter. Parts are mixed as spectra, so that they share one transform.

A slot has a gain and a 2x2 matrix, which glide towards what its controls ask for. Overlap-add then
crossfades from one hop's to the next.

A slot with a parent is a part of that stem. The stem's controls act on it too, and the stem's own
slot plays what its parts leave.
"""

import numpy as np

from rtsep.dsp.fastmath import copy, fill, smaller
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.native import flatten
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, zeros
from rtsep.engine.controls import (
    GAIN,
    MASTER,
    MUTE,
    OWN_PAN,
    PAN,
    SILENCE,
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
    alone: int  # The only slot that is heard, through its stem's effects, or -1 for all.
    alone_with_parts: int  # Whether that slot's parts are heard too, if it is a stem.
    glide_step: float
    meter_step: float
    balance_step: float
    power_scale: float  # From a spectrum's sum of squares to the mean square of its two channels.
    gains: Floats  # All that a slot's part is multiplied by, with its stem's fader and any solo.
    faders: Floats  # A slot's own fader alone, which comes after its effects.
    wanted_faders: Floats
    has_soloed_part: Ints
    matrices: Floats2  # (slot; left from left and from right, right from left and from right)
    sounding: Ints
    squares: Floats2  # (slot, left and right): this hop's sums.
    power: Floats
    rest_power: Floats  # The same, but a stem's is only that of what its parts leave.
    has_parts: Ints
    sums: (
        Floats2  # Of each hop's power, and of that times angle and times delay. Python empties it.
    )
    heard: Floats  # The power after the fader. The last is the master's.
    balance: Floats2  # (slot, left and right): slow means of power.


def make_mixer(framing: Framing, *, positioned: bool) -> Mixer:
    window = framing.windows()[0]
    return Mixer(
        positioned=positioned,
        alone=-1,
        glide_step=framing.step(_GLIDE_SECONDS),
        meter_step=framing.step(_METER_SECONDS),
        balance_step=framing.step(_BALANCE_SECONDS),
        power_scale=window.sum() ** 2 / (4 * len(window) * (window**2).sum()),
        sums=zeros(SLOTS, 3),
        heard=zeros(SLOTS + 1),
        matrices=zeros(SLOTS, 4),
        squares=zeros(SLOTS, 2),
        balance=zeros(SLOTS, 2),
        **{
            name: zeros(SLOTS)
            for name in ("gains", "faders", "wanted_faders", "power", "rest_power")
        },
        **{
            name: np.zeros(SLOTS, np.int64) for name in ("sounding", "has_parts", "has_soloed_part")
        },
    )


@kernel
def sum_of_squares(values: Floats) -> float:
    result = f32(0)
    for index in range(len(values)):
        result += values[index] * values[index]
    return result


@kernel
def _take(part: Floats, residual: Floats) -> float:
    """Subtract a part, and return its sum of squares."""
    result = f32(0)
    for index in range(len(part)):
        result += part[index] * part[index]
        residual[index] -= part[index]
    return result


@inline
def _leave_residual(scene: Scene, squares: Floats2) -> None:
    """Row by row, so that the residual stays in the first cache while the parts go by.

    A stem comes before its parts, so it is still whole when it is taken from the mix.
    """
    fill(flatten(squares), f32(0))
    for row in range(4):
        residual = scene.parts[RESIDUAL, row]
        copy(scene.spectra[due(scene), row], residual)
        for slot in range(RESIDUAL):
            if scene.awake[slot] and not scene.spared[slot]:
                whole = RESIDUAL if scene.parent[slot] < 0 else scene.parent[slot]
                squares[slot, row // 2] += _take(scene.parts[slot, row], scene.parts[whole, row])
        squares[RESIDUAL, row // 2] += sum_of_squares(residual)


@kernel
def measure(mixer: Mixer, scene: Scene) -> None:
    """Make the residual what the sources leave of the mix, and meter every part. Audio thread."""
    _leave_residual(scene, mixer.squares)
    for slot in range(SLOTS):
        mixer.has_parts[slot] = 0
        if scene.awake[slot] and scene.parent[slot] >= 0:
            mixer.has_parts[scene.parent[slot]] = 1
    for slot in range(SLOTS):
        left, right = mixer.squares[slot, 0], mixer.squares[slot, 1]
        power = (left + right) * mixer.power_scale
        mixer.power[slot] += mixer.meter_step * (power - mixer.power[slot])
        if mixer.has_parts[slot]:
            power = sum_of_squares(flatten(scene.parts[slot])) * mixer.power_scale
        mixer.rest_power[slot] += mixer.meter_step * (power - mixer.rest_power[slot])
        if slot >= MAX_SOURCES or not (mixer.positioned or scene.parent[slot] >= 0):
            balance = mixer.balance[slot]
            balance[0] += mixer.balance_step * (left - balance[0])
            balance[1] += mixer.balance_step * (right - balance[1])
            scene.angle[slot] = np.arctan2(
                np.sqrt(balance[1]) + f32(1e-9), np.sqrt(balance[0]) + f32(1e-9)
            )
        sums, weight = mixer.sums[slot], power + f32(1e-20 if scene.awake[slot] else 1e-30)
        sums[0] += weight
        sums[1] += weight * scene.angle[slot]
        sums[2] += weight * scene.delay_seconds[slot]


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


@inline
def _towards(value: float, target: float, step: float) -> float:
    return value + step * (target - value) if step < 1 and abs(target - value) > 1e-4 else target


@inline
def is_at_rest(mixer: Mixer, slot: int) -> bool:
    matrix = mixer.matrices[slot]
    straight = matrix[0] == 1 and matrix[1] == 0 and matrix[2] == 0 and matrix[3] == 1
    return straight and mixer.gains[slot] == 1


@inline
def is_silenced(mixer: Mixer, slot: int) -> bool:
    matrix = mixer.matrices[slot]
    return matrix[0] == 0 and matrix[1] == 0 and matrix[2] == 0 and matrix[3] == 0


@inline
def _after(
    first: tuple[float, float, float, float], then: Floats
) -> tuple[float, float, float, float]:
    """The product of two matrices."""
    return (
        then[0] * first[0] + then[1] * first[2],
        then[0] * first[1] + then[1] * first[3],
        then[2] * first[0] + then[3] * first[2],
        then[2] * first[1] + then[3] * first[3],
    )


@inline
def _is_chosen(mixer: Mixer, values: Floats2, slot: int) -> bool:
    """Whether a solo means all of this slot. A solo inside a stem narrows the stem's own."""
    return slot >= 0 and values[slot, SOLO] != 0 and not mixer.has_soloed_part[slot]


@inline
def _aim(mixer: Mixer, values: Floats2, slot: int, parent: int, soloing: bool) -> float:
    """Set a slot's wanted fader, and return its wanted gain. Its stem's must have been set."""
    heard = not soloing or _is_chosen(mixer, values, slot) or _is_chosen(mixer, values, parent)
    is_open = values[slot, MUTE] == 0 and (heard or mixer.has_soloed_part[slot] != 0)
    fader = mixer.wanted_faders[slot] = values[slot, GAIN] if is_open else f32(0)
    if not heard:
        return f32(0)
    return fader if parent < 0 else fader * mixer.wanted_faders[parent]


@kernel
def glide(mixer: Mixer, controls: Controls, scene: Scene) -> bool:
    """Move the matrices on by a hop, and return whether all are at rest. Audio thread."""
    values, soloing, at_rest = controls.values, False, True
    for slot in range(SLOTS):
        if slot < MAX_SOURCES and controls.owner[slot] != scene.serial[slot]:
            hand_over(controls, slot, scene.serial[slot], scene.angle[slot])
        scene.held[slot] = is_touched(controls, slot)
        mixer.has_soloed_part[slot] = 0
        if scene.serial[slot] != 0 and values[slot, SOLO] != 0:
            soloing = True
            if scene.parent[slot] >= 0:
                mixer.has_soloed_part[scene.parent[slot]] = 1
    bypass = values[MASTER, SOLO] != 0
    for slot in range(SLOTS):
        parent = scene.parent[slot]
        gain = f32(1) if bypass else _aim(mixer, values, slot, parent, soloing)
        fader = f32(1) if bypass else mixer.wanted_faders[slot]
        is_part = mixer.alone_with_parts != 0 and parent == mixer.alone
        if mixer.alone >= 0 and slot != mixer.alone and not is_part:
            gain, fader = f32(0), fader if slot == scene.parent[mixer.alone] else f32(0)
        target = _move(scene.angle[slot], f32(OWN_PAN) if bypass else values[slot, PAN])
        if values[slot, SILENCE] != 0 and not bypass:
            target = f32(0), f32(0), f32(0), f32(0)
        if parent >= 0:
            target = _after(target, mixer.matrices[parent])
        matrix, step = mixer.matrices[slot], mixer.glide_step if mixer.sounding[slot] else f32(1)
        mixer.gains[slot] = _towards(mixer.gains[slot], gain, step)
        mixer.faders[slot] = _towards(mixer.faders[slot], fader, step)
        for index in range(4):
            matrix[index] = _towards(matrix[index], target[index], step)
        mixer.sounding[slot] = scene.awake[slot] and scene.hops >= len(scene.spectra) - 1
        if scene.awake[slot]:
            at_rest &= is_at_rest(mixer, slot)
    return at_rest


@kernel
def add_part(mixer: Mixer, scene: Scene, slot: int, level: float, row: int, mix: Floats) -> None:
    """Add a slot's part to one row of a spectrum, through its matrix. Audio thread."""
    matrix, part, phasors = mixer.matrices[slot], scene.parts[slot], scene.phasors[slot]
    gain, own = level * (matrix[0] if row < 2 else matrix[3]), part[row]
    for k in range(len(mix) if gain != 0 else 0):
        mix[k] += gain * own[k]
    # Sound that crosses to the other channel takes on that channel's delay, or it would comb.
    gain, sign = level * (matrix[1] if row < 2 else matrix[2]), f32(-1 if row % 3 == 0 else 1)
    same, other = part[row ^ 2], part[row ^ 3]
    for k in range(len(mix) if gain != 0 else 0):
        mix[k] += gain * (phasors[0, k] * same[k] + sign * phasors[1, k] * other[k])
