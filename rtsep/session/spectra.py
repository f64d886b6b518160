"""The sources' spectra, for drawing: as they sound now, or around a place in a paused song."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats3
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.files.reading import AudioFile
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL
from rtsep.session.song import Song

_BEFORE_SECONDS, _AFTER_SECONDS = 0.8, 0.4  # The networks need a run-up, and they look ahead.
STEP_SECONDS = 1 / 30


class Spectra(NamedTuple):
    keys: list[int]  # Of the channels that sound.
    parts: Floats3  # (channel; left and right, each real and imaginary; bin)
    bin_hz: float
    sample_rate: int
    hop: int  # It changes when there is something new.


def spectra_of(processor: Processor) -> Spectra:
    slots, parts = processor.spectra()
    hop = processor.core.scene.hops
    return Spectra(slots.tolist(), parts, processor.framing.bin_hz, processor.sample_rate, hop)


def _excerpt(song: Song, plan: Plan, start_seconds: float, seconds: float) -> tuple[Audio, int]:
    """The recording, with any parts of the plan beside it, and its rate."""
    if tapes := plan.tapes:
        rate, frames = tapes[0].sample_rate, tapes[0].frames
        start, stop = (
            min(round(s * rate), frames) for s in (start_seconds, start_seconds + seconds)
        )
        return np.hstack([tape.read(start, stop) for tape in tapes]), rate
    with AudioFile(song.sound) as file:
        sound, frames = np.zeros((0, 2), np.float32), round(seconds * file.sample_rate)
        for block in file.blocks(start_seconds):
            if len(sound := np.concatenate([sound, block])) >= frames:
                break
        return sound[:frames], file.sample_rate


def spectra_around(song: Song, playing: Processor, seconds: float) -> Iterator[Spectra]:
    """From an engine like the one that plays, but that nobody hears. Worker's thread."""
    plan, start_seconds = playing.plan, max(seconds - _BEFORE_SECONDS, 0)
    sound, rate = _excerpt(song, plan, start_seconds, seconds + _AFTER_SECONDS - start_seconds)
    regions = tuple(playing.regions.values())
    bare = replace(plan.settings, regions=regions, rules=(), moves=(), bindings=())
    processor = Processor(rate, replace(plan, settings=bare), with_pitch=False, live=True)
    processor.follow(start_seconds)
    processor.tree.take_over(playing.tree)
    # An engine that finds sources as they come numbers them in its own way, so they stay grey.
    first_known = MAX_SOURCES if processor.by_position and not plan.findings else 0
    keys = {name: slot for slot, name in dict(playing.names).items() if slot >= first_known}
    step_frames = round(STEP_SECONDS * rate)
    for start in range(0, len(sound), step_frames):
        block = sound[start : start + step_frames]
        processor.process(block[:, :2].copy(), parts=block[:, 2:].copy())
        found = spectra_of(processor)
        names = (processor.names.get(slot, "") for slot in found.keys)
        yield found._replace(keys=[keys.get(name, RESIDUAL) for name in names])
