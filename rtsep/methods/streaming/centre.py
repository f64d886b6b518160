"""`centre`: the voice by position alone, as a soft mask around its pan. It needs no model.

Only what lies along the voice's direction, and within its range, is taken. The backing keeps its
stereo image, its bass and its cymbals.
"""

import numpy as np

from rtsep.dsp.fastmath import exp
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline
from rtsep.dsp.state import Floats, State, f32, floats, zeros
from rtsep.dsp.stereo import TINY_POWER, Stokes, measure_stokes, smooth_stokes
from rtsep.locate.scene import Scene, Stage, due

_LOWEST_HZ, _HIGHEST_HZ = 190, 7000
_MASK_WIDTH = f32(0.035)
_MASK_HEIGHT = 0.9
_PLACES = 25  # Candidates for the voice's pan, from -0.6 to 0.6.
_CENTRE = _PLACES // 2
_PLACE_ANGLE = f32(0.05 * np.pi / 4)
_PREFERENCE = f32(4)  # How much stronger than the centre another place must be.


class Centre(State):
    angle: float
    step: float
    memory_step: float
    glide_step: float
    instant: Stokes
    smoothed: Stokes
    band: Floats
    gains: Floats
    evidence: Floats


def make_centre(framing: Framing) -> Stage:
    hz = np.arange(framing.bins) * framing.bin_hz + 1e-3
    state = Centre(
        angle=np.pi / 4,
        step=framing.step(0.015),
        memory_step=framing.step(3.0),
        glide_step=framing.step(0.2),
        instant=zeros(4, framing.bins),
        smoothed=zeros(4, framing.bins),
        band=floats(_MASK_HEIGHT / (1 + (_LOWEST_HZ / hz) ** 6) / (1 + (hz / _HIGHEST_HZ) ** 4)),
        gains=zeros(framing.bins),
        evidence=zeros(_PLACES),
    )
    return Stage(_step, state)


@inline
def _find_voice(scene: Scene, centre: Centre) -> float:
    """The angle with the most sharply placed sound from 0.3 to 3 kHz, favouring the centre."""
    stokes, evidence = centre.smoothed, centre.evidence
    for place in range(_PLACES):
        evidence[place] *= f32(1) - centre.memory_step
    for k in range(int(300 / scene.bin_hz), int(3000 / scene.bin_hz)):
        power = stokes[0, k] + TINY_POWER
        x, y = stokes[1, k] / power, stokes[2, k] / power
        if y > f32(0.5) and x * x + y * y > f32(0.97):
            place = int(np.floor(f32(_CENTRE + 0.5) - np.arcsin(x) / (f32(2) * _PLACE_ANGLE)))
            if 0 <= place < _PLACES:
                evidence[place] += np.sqrt(power)
    best, most = _CENTRE, _PREFERENCE * evidence[_CENTRE]
    for place in range(_PLACES):
        if evidence[place] > most:
            best, most = place, evidence[place]
    return f32(np.pi / 4) + f32(best - _CENTRE) * _PLACE_ANGLE


def _step(scene: Scene, centre: Centre) -> int:
    mix, stokes, gains, band = scene.spectra[due(scene)], centre.smoothed, centre.gains, centre.band
    measure_stokes(mix, centre.instant)
    smooth_stokes(centre.instant, f32(0.25), centre.step, stokes)
    centre.angle += centre.glide_step * (_find_voice(scene, centre) - centre.angle)
    left, right = np.cos(centre.angle), np.sin(centre.angle)
    cos2, sin2 = left * left - right * right, f32(2) * left * right
    for k in range(len(gains)):
        misfit = f32(0.5) - f32(0.5) * (cos2 * stokes[1, k] + sin2 * stokes[2, k]) / (
            stokes[0, k] + TINY_POWER
        )
        gains[k] = band[k] * exp(-misfit / _MASK_WIDTH)
    voice, backing = scene.parts[0], scene.parts[1]
    for row in range(2):
        for k in range(len(gains)):
            signal = gains[k] * (left * mix[row, k] + right * mix[row + 2, k])
            voice[row, k], voice[row + 2, k] = left * signal, right * signal
    for row in range(4):
        for k in range(len(gains)):
            backing[row, k] = mix[row, k] - voice[row, k]
    return 0
