"""What the stages of a hop pass along: the mix, where the sources are, and each one's part of it.

Sources live in *slots*: first those that a method finds, then those inside split stems, then
pinned regions, and last the residual.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from rtsep.dsp.framing import Framing
from rtsep.dsp.kernel import c_function, inline
from rtsep.dsp.state import Floats, Floats3, Ints, State, zeros

MAX_POSITIONS = 8
"""The most sources that a method finds by position. They have the first slots."""
MAX_STEMS = 12
"""The most parts that can come split beforehand."""
MAX_SOURCES = 16
"""Slots for sources of every kind. Those inside a split stem come after the stems."""
MAX_PER_STEM = 4
"""The most sources that one stem can be split into."""
MAX_REGIONS = 4
RESIDUAL = MAX_SOURCES + MAX_REGIONS
SLOTS = RESIDUAL + 1


class Scene(State):
    hops: int
    piece: int  # Which of its pieces a stage is to do now.
    bin_hz: float
    hop_seconds: float
    samples: Floats  # The last window of input, interleaved.
    spectra: (
        Floats3  # A ring. A method that looks ahead hears the newest while it splits the oldest.
    )
    parts: Floats3  # (slot, spectrum)
    phasors: Floats3  # (slot, cosine and sine, bin) of the phase by which right lags left.
    serial: Ints  # Changes when a slot passes to another source, and is 0 while it is empty.
    awake: Ints  # Whether the slot has a part in this hop.
    spared: Ints  # Whether that part may stay in the residual, unmade.
    held: Ints  # Whether a person's controls are on it.
    parent: Ints  # The slot of the stem that this one is a part of, or -1.
    inverted: Ints
    angle: Floats
    delay_seconds: Floats
    pitch_hz: Floats
    pitch_confidence: Floats


def make_scene(
    framing: Framing, lookahead_hops: int, *, shared: tuple[Floats3, Floats3] | None = None
) -> Scene:
    """`shared` gives it another scene's memory for its `spectra` and its `parts`."""
    spectra, parts = shared or (zeros(n, 4, framing.bins) for n in (lookahead_hops + 1, SLOTS))
    scene = Scene(
        bin_hz=framing.bin_hz,
        hop_seconds=framing.hop_seconds,
        samples=zeros(2 * framing.window_frames),
        spectra=spectra,
        parts=parts,
        phasors=zeros(SLOTS, 2, framing.bins),
        parent=np.full(SLOTS, -1, np.int64),
        **{
            name: np.zeros(SLOTS, np.int64)
            for name in ("serial", "awake", "spared", "held", "inverted")
        },
        **{
            name: zeros(SLOTS)
            for name in ("angle", "delay_seconds", "pitch_hz", "pitch_confidence")
        },
    )
    scene.phasors[:, 0] = 1
    scene.angle[:] = np.pi / 4
    scene.serial[RESIDUAL] = scene.awake[RESIDUAL] = 1
    return scene


@inline
def newest(scene: Scene) -> int:
    """Index in `spectra` of the latest spectrum."""
    return scene.hops % len(scene.spectra)


@inline
def due(scene: Scene) -> int:
    """Index in `spectra` of the spectrum that this hop must split."""
    return (scene.hops + 1) % len(scene.spectra)


class Relay(NamedTuple):
    """Where a stage can be cut, so that two cores each do one side, on a state of their own."""

    piece: int  # The first of the second side.
    arrays: tuple[Any, ...]  # All that the second side reads of the first's work in one hop.


class Stage(NamedTuple):
    """One step of a hop: `step(scene, state)`, which returns 0. It is called by address, so each
    is compiled and cached alone, and only when it is used.

    A long stage comes in `pieces`: one call for each, which may fall in different callbacks.
    """

    step: Callable[[Scene, Any], int]
    state: State
    pieces: int = 1
    relay: Relay | None = None
    scene: Scene | None = None  # Its own, if it works on one stem and not on the mix.

    @property
    def routine(self) -> tuple[Callable[[Scene, Any], int], Any]:
        return self.step, types.int32(Scene._numba_type_, self.state._numba_type_)

    def compile(self) -> int:
        return int(c_function(*self.routine).address)
