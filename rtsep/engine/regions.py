"""Regions of pan and frequency that a person pins as sources. They take their share first."""

import numpy as np

from rtsep.dsp.fastmath import clamp
from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import inline, kernel
from rtsep.dsp.state import Floats, Floats3, State, f32, zeros
from rtsep.dsp.stereo import Stokes, angle_of, measure_stokes, smooth_stokes
from rtsep.engine.controls import HZ_HIGH, HZ_LOW, PAN_HIGH, PAN_LOW, PINNED, STEM, Controls
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, MAX_STEMS, RESIDUAL, Scene, due

_EDGE_PAN = f32(0.06)
_EDGE_RATIO = f32(0.08)  # Of frequency: a little over a semitone.
_FADE_SECONDS = 0.03


class Regions(State):
    smoothing_step: float
    fade_step: float
    depth: Floats  # Each region fades in and out.
    instant: Stokes
    smoothed: Floats3  # A stem's, at the place of its first region. The last is the mix's.
    pan: Floats
    mask: Floats
    left: Floats  # The share of each bin that no region has taken.


def make_regions(framing: Framing) -> Regions:
    return Regions(
        smoothing_step=framing.step(0.01),
        fade_step=framing.hop_seconds / _FADE_SECONDS,
        depth=zeros(MAX_REGIONS),
        instant=zeros(4, framing.bins),
        smoothed=zeros(MAX_REGIONS + 1, 4, framing.bins),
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
def _carve_from(regions: Regions, controls: Controls, scene: Scene, stem: int, first: int) -> None:
    """Give the regions of a stem their parts, or with -1, those of the whole mix.

    `first` is the slot of the first of them.
    """
    whole = scene.spectra[due(scene)] if stem < 0 else scene.parts[stem]
    stokes = regions.smoothed[MAX_REGIONS if stem < 0 else first - MAX_SOURCES]
    mask, left = regions.mask, regions.left
    measure_stokes(whole, regions.instant)
    smooth_stokes(regions.instant, f32(0.2), regions.smoothing_step, stokes)
    for k in range(len(mask)):
        angle = angle_of(stokes[1, k], stokes[2, k], stokes[3, k])
        regions.pan[k], left[k] = angle * f32(4 / np.pi) - f32(1), 1
    for slot in range(first, RESIDUAL):
        if scene.awake[slot] and scene.parent[slot] == stem:
            _mask(regions, controls.values[slot], regions.depth[slot - MAX_SOURCES], scene.bin_hz)
            for row in range(4):
                for k in range(len(mask)):
                    scene.parts[slot, row, k] = mask[k] * whole[row, k]
    for slot in range(MAX_SOURCES):
        gives = scene.awake[slot] != 0 and (stem < 0 or scene.parent[slot] == stem)
        for row in range(4 if gives else 0):
            for k in range(len(mask)):
                scene.parts[slot, row, k] *= left[k]


@inline
def _first_of(scene: Scene, stem: int) -> int:
    """The slot of a stem's first region, or -1."""
    for slot in range(MAX_SOURCES, RESIDUAL):
        if scene.awake[slot] and scene.parent[slot] == stem:
            return slot
    return -1


@kernel
def carve(regions: Regions, controls: Controls, scene: Scene) -> None:
    """Give each pinned region its part, and take as much from the sources. Audio thread.

    The regions of the whole mix go first. A stem stays whole until the mixer takes its parts.
    """
    for index in range(MAX_REGIONS):
        slot = MAX_SOURCES + index
        serial = int(controls.values[slot, PINNED])
        step = regions.fade_step if serial else -regions.fade_step
        regions.depth[index] = clamp(regions.depth[index] + step, f32(0), f32(1))
        scene.awake[slot] = regions.depth[index] > 0
        scene.serial[slot] = serial
        scene.parent[slot] = int(controls.values[slot, STEM]) if scene.awake[slot] else -1
    for stem in range(-1, MAX_STEMS):
        first = _first_of(scene, stem)
        if first >= 0:
            _carve_from(regions, controls, scene, stem, first)
