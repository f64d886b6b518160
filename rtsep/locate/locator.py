"""Finds and follows sources, in steps of about 23 ms, with the same window at every latency.

A step has four phases. With a shorter hop they are spread over the hops, to keep the load even.
"""

import numpy as np
from numba import types

from rtsep.dsp.dense import copy_rows
from rtsep.dsp.framing import Framing, symmetric_framing
from rtsep.dsp.state import State, f32, zeros
from rtsep.dsp.stft import Spectrum, Transform, analyse, make_transform
from rtsep.locate.peaks import (
    PeakPicker,
    Peaks,
    is_silent,
    make_peak_picker,
    make_peaks,
    measure_purity,
    pick_peaks,
)
from rtsep.locate.scene import MAX_POSITIONS, Scene, Stage, newest
from rtsep.locate.search import Search, is_worth_trying, make_search, remember, try_candidate
from rtsep.locate.tracks import Tracks, follow, make_tracks

NEGLIGIBLE_DELAY_SECONDS = 2e-6
"""Less than this is the error in measuring a pan pot, and would only harm the top octave."""

_PHASES = 4
_EDGE_STEPS = 2  # An abrupt start is a click that all sources share, at a pan that none has.


class Locator(State):
    steps: int
    phase: int
    phases_per_hop: int
    hops_per_phase: int
    transforms: int  # Whether the scene's spectrum has another window, so that it needs its own.
    thrifty: int  # Whether it may skip searches,
    trying: int  # and whether this step has one.
    transform: Transform
    spectrum: Spectrum
    picker: PeakPicker
    fresh: Peaks
    search: Search
    tracks: Tracks


def make_locator(framing: Framing, *, with_delay: bool, count: int | None) -> Locator:
    """`framing` is the engine's. Given a `count`, it looks harder, and keeps no more."""
    own = symmetric_framing(framing.sample_rate)
    picker = make_peak_picker(own)
    most_peaks = len(picker.impurity) // 2 + 1
    return Locator(
        phases_per_hop=max(1, _PHASES // framing.lanes),
        hops_per_phase=max(1, framing.lanes // _PHASES),
        transforms=framing.is_asymmetric,
        transform=make_transform(own),
        spectrum=zeros(4, len(picker.impurity)),
        picker=picker,
        fresh=make_peaks(most_peaks),
        search=make_search(count or 0),
        tracks=make_tracks(own.hop_seconds, most_peaks, count or MAX_POSITIONS, with_delay),
    )


def locating(locator: Locator) -> Stage:
    """At `live` the worst hop is what counts, so skipping searches would gain nothing."""
    locator.thrifty = not locator.transforms
    return Stage(_step, locator)


def _step(scene: Scene, locator: Locator) -> int:
    tracks = locator.tracks
    for slot in range(MAX_POSITIONS):
        tracks.held[slot] = scene.held[slot]
    for _ in range(0 if scene.hops % locator.hops_per_phase else locator.phases_per_hop):
        phase = locator.phase
        locator.phase = (phase + 1) % _PHASES
        if phase == 0 and locator.transforms:
            analyse(locator.transform, scene.samples, locator.spectrum)
        elif phase == 0:
            copy_rows(scene.spectra[newest(scene)], locator.spectrum)
        elif phase == 1:
            locator.steps += 1
            measure_purity(locator.picker, locator.spectrum)
            pick_peaks(locator.picker, locator.fresh)
            follow(tracks, locator.fresh, not is_silent(locator.picker))
            if locator.steps > _EDGE_STEPS + locator.transforms:
                remember(locator.search, locator.fresh, tracks.step_seconds)
            locator.trying = not locator.thrifty or is_worth_trying(
                locator.search, tracks.step_seconds
            )
        elif locator.trying and (phase == 2 or tracks.with_delay):
            try_candidate(locator.search, tracks, phase == 3)
    for slot in range(MAX_POSITIONS):
        angle, delay = tracks.angle[slot], tracks.delay_seconds[slot]
        scene.serial[slot], scene.awake[slot] = tracks.serial[slot], tracks.awake[slot]
        scene.angle[slot], scene.inverted[slot] = angle, tracks.inverted[slot]
        matters = abs(delay) * np.sin(f32(2) * angle) > NEGLIGIBLE_DELAY_SECONDS
        scene.delay_seconds[slot] = delay if matters else f32(0)
    return 0


LOCATE = _step, types.int32(Scene._numba_type_, Locator._numba_type_)
