"""The strength control: gives more of the doubtful sound to the vocals, and less to the backing.

If a band holds voice with chance `v`, the mask that best trades the backing's error against the
voice left in it is `(1 - v) / (1 + pull * v)`. Here `v` also counts the last few hops and the
voice's reverb, and the pull acts only while someone sings. The constants were fitted to that trade
on the training songs.
"""

import numpy as np

from rtsep.dsp.fastmath import clamp, exp, fill, rectified
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats2, Ints, State, f32, floats, zeros
from rtsep.dsp.stft import Spectrum
from rtsep.methods.streaming.stem_features import BANDS, sum_bands

_VOCALS, _DRUMS, _BASS, _OTHER = range(0, 8, 2)  # Rows of the masks: mid, and then side.
_LEAST_PULL, _PULL_RANGE = 0.7, 41.0  # Equal turns of the control take off about equal decibels.
_RECENT_WEIGHT, _REVERB_WEIGHT = 0.15, 0.04
_SIDE_PULL, _BASS_PULL, _ATTACK_SPARED = 1.9, 0.35, 0.6
_LOWEST_SUNG_BAND = 14  # 150 Hz.
_SINGING_SHARE = 0.03  # Of the mix's power that is surely voice, at which half of the pull acts.


class Strength(State):
    wanted: float  # From 0 to 1. Any thread may set it.
    now: float
    singing: float
    drums: float
    glide_step: float
    recent_step: float
    reverb_step: float
    release_step: float
    edges: Ints
    tilt: Floats  # The pull spares the lowest bands, and eases towards the highest.
    per_bin: Floats
    power: Floats2  # (mid and side, band)
    voice: Floats2  # Likewise: the vocals' mask within 0 to 1.
    recent: Floats2
    reverb: Floats  # The voice's power, dying away.
    pull: Floats


def make_strength(framing: Framing, edges: Ints) -> Strength:
    bands = np.arange(BANDS)
    return Strength(
        glide_step=framing.step(0.05),
        recent_step=framing.step(0.065),
        reverb_step=framing.step(0.38),
        release_step=framing.step(1.15),
        edges=edges,
        tilt=floats(-np.expm1(-bands / 20) * 0.3 ** (bands / BANDS)),
        per_bin=zeros(edges[-1]),
        power=zeros(2, BANDS),
        voice=zeros(2, BANDS),
        recent=zeros(2, BANDS),
        reverb=zeros(BANDS),
        pull=zeros(BANDS),
    )


@inline
def _follow(state: Strength, mix: Spectrum, masks: Floats2) -> float:
    """Keep track of the voice, and return how sharply the drums have just risen, from 0 to 1."""
    whole, sure, drums, per_bin = f32(1e-20), f32(0), f32(1e-20), state.per_bin
    for band in range(BANDS):
        state.reverb[band] *= f32(1) - state.reverb_step
    for part in range(2):
        sign, power, voice = f32(1 - 2 * part), state.power[part], state.voice[part]
        for k in range(len(per_bin)):
            re, im = mix[0, k] + sign * mix[2, k], mix[1, k] + sign * mix[3, k]
            per_bin[k] = re * re + im * im
        sum_bands(per_bin, state.edges, power)
        recent, reverb = state.recent[part], state.reverb
        recent_step, reverb_step = state.recent_step, state.reverb_step
        for band in range(BANDS):
            voice[band] = clamp(masks[_VOCALS + part, band], f32(0), f32(1))
        for band in range(BANDS):
            recent[band] += recent_step * (voice[band] - recent[band])
            reverb[band] += reverb_step * voice[band] * voice[band] * power[band]
        for band in range(BANDS):
            drums += masks[_DRUMS + part, band] ** 2 * power[band]
        for band in range(_LOWEST_SUNG_BAND, BANDS):
            whole += power[band]
            sure += voice[band] ** 4 * power[band]
    rise = sure / whole - state.singing
    state.singing += (state.recent_step if rise > 0 else state.release_step) * rise
    state.drums += state.recent_step * (drums - state.drums)
    return clamp(f32(2) - f32(4) * state.drums / drums, f32(0), f32(1))


@kernel
def strengthen(state: Strength, mix: Spectrum, masks: Floats2, first: bool) -> None:
    """Move sound from the other stems' masks to the vocals'. Their sum stays 1. Audio thread."""
    wanted = state.wanted
    if first or abs(wanted - state.now) < 1e-3:
        state.now = wanted
    state.now += state.glide_step * (wanted - state.now)
    if state.now == 0:
        state.singing = 0
        fill(state.reverb, f32(0))
        return
    drums_pull = f32(1) - f32(_ATTACK_SPARED) * _follow(state, mix, masks)
    singing = (state.singing / f32(_SINGING_SHARE)) ** 4
    amount = f32(_LEAST_PULL) * rectified(exp(state.now * f32(np.log(_PULL_RANGE))) - f32(1))
    amount *= singing / (f32(1) + singing)
    pull, reverb = state.pull, state.reverb
    for part in range(2):
        voice, power, recent = state.voice[part], state.power[part], state.recent[part]
        scale = amount * f32(_SIDE_PULL) if part else amount
        for band in range(BANDS):
            lingering = reverb[band] / (reverb[band] + power[band] + f32(1e-20))
            past = f32(_RECENT_WEIGHT) * recent[band] + f32(_REVERB_WEIGHT) * lingering
            pull[band] = (voice[band] + past) * scale * state.tilt[band]
        vocals = masks[_VOCALS + part]
        for stem, share in ((_DRUMS, drums_pull), (_BASS, f32(_BASS_PULL)), (_OTHER, f32(1))):
            mask = masks[stem + part]
            for band in range(BANDS):
                taken = mask[band] - mask[band] / (f32(1) + share * pull[band])
                mask[band] -= taken
                vocals[band] += taken
