"""Regions of pan and frequency that a person pins as sources. They take their share first."""

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import kernel
from rtsep.dsp.state import Floats, State, f32, zeros
from rtsep.dsp.stereo import Stokes, angle_of, measure_stokes, smooth_stokes
from rtsep.engine.controls import HZ_HIGH, HZ_LOW, PAN_HIGH, PAN_LOW, PINNED, Controls
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL, Scene, due

_EDGE_PAN = f32(0.06)
_EDGE_RATIO = f32(0.08)  # Of frequency: a little over a semitone.
_FADE_SECONDS = 0.03


class Regions(State):
    smoothing_step: float
    fade_step: float
    depth: Floats  # Each region fades in and out.
    instant: Stokes
    smoothed: Stokes
    pan: Floats
    mask: Floats
    left: Floats  # The share of each bin that no region has taken.


def make_regions(framing: Framing) -> Regions:
    return Regions(
        smoothing_step=framing.step(0.01),
        fade_step=framing.hop_seconds / _FADE_SECONDS,
        depth=zeros(MAX_REGIONS),
        **{name: zeros(4, framing.bins) for name in ("instant", "smoothed")},
        **{name: zeros(framing.bins) for name in ("pan", "mask", "left")},
    )


@kernel
def _mask(regions: Regions, bounds: Floats, depth: float, bin_hz: float) -> None:
    mask, left, pan, half = regions.mask, regions.left, regions.pan, f32(0.5)
    pan_low = bounds[PAN_LOW] if bounds[PAN_LOW] > -1 else f32(-2)
    pan_high = bounds[PAN_HIGH] if bounds[PAN_HIGH] < 1 else f32(2)
    low, high = bounds[HZ_LOW] / bin_hz if bounds[HZ_LOW] > 0 else f32(-9), bounds[HZ_HIGH] / bin_hz
    for k in range(len(mask)):
        here = f32(np.int32(k))
        across = min(pan[k] - pan_low, pan_high - pan[k]) / _EDGE_PAN
        along = min(here - low, high - here) / (_EDGE_RATIO * here + f32(2))
        mask[k] = (
            depth
            * left[k]
            * clamp(across + half, f32(0), f32(1))
            * clamp(along + half, f32(0), f32(1))
        )
        left[k] -= mask[k]


@kernel
def carve(regions: Regions, controls: Controls, scene: Scene) -> None:
    """Give each pinned region its part, and take as much from every source. Audio thread."""
    pinned = False
    for index in range(MAX_REGIONS):
        slot = MAX_SOURCES + index
        serial = int(controls.values[slot, PINNED])
        step = regions.fade_step if serial else -regions.fade_step
        regions.depth[index] = clamp(regions.depth[index] + step, f32(0), f32(1))
        scene.awake[slot] = regions.depth[index] > 0
        scene.serial[slot] = serial
        pinned |= regions.depth[index] > 0
    if not pinned:
        return
    mix, stokes, mask, left = (
        scene.spectra[due(scene)],
        regions.smoothed,
        regions.mask,
        regions.left,
    )
    measure_stokes(mix, regions.instant)
    smooth_stokes(regions.instant, f32(0.2), regions.smoothing_step, stokes)
    for k in range(len(mask)):
        regions.pan[k] = angle_of(stokes[1, k], stokes[2, k], stokes[3, k]) * f32(4 / np.pi) - f32(
            1
        )
        left[k] = 1
    for slot in range(MAX_SOURCES, RESIDUAL):
        if scene.awake[slot]:
            _mask(regions, controls.values[slot], regions.depth[slot - MAX_SOURCES], scene.bin_hz)
            for row in range(4):
                for k in range(len(mask)):
                    scene.parts[slot, row, k] = mask[k] * mix[row, k]
    for slot in range(MAX_SOURCES):
        for row in range(4 if scene.awake[slot] else 0):
            for k in range(len(mask)):
                scene.parts[slot, row, k] *= left[k]
