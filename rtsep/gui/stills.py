"""The plane's picture of a place in a paused song, made by an engine that nobody hears."""

from dataclasses import replace

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.rules import Region
from rtsep.files.reading import AudioFile
from rtsep.gui.deck import Song
from rtsep.gui.glow import Glow
from rtsep.locate.scene import MAX_SOURCES, RESIDUAL

_BEFORE_SECONDS, _AFTER_SECONDS = 0.8, 0.4  # The networks need a run-up, and they look ahead.
_STEP_SECONDS = 1 / 30


def _excerpt(song: Song, plan: Plan, start_seconds: float, seconds: float) -> tuple[Audio, int]:
    """The recording, with any parts of the plan beside it, and its rate."""
    if tapes := plan.tapes:
        rate, frames = tapes[0].sample_rate, tapes[0].frames
        start, stop = (
            min(round(s * rate), frames) for s in (start_seconds, start_seconds + seconds)
        )
        return np.hstack([tape.read(start, stop) for tape in tapes]), rate
    with AudioFile(song.path) as file:
        sound, frames = np.zeros((0, 2), np.float32), round(seconds * file.sample_rate)
        for block in file.blocks(start_seconds):
            if len(sound := np.concatenate([sound, block])) >= frames:
                break
        return sound[:frames], file.sample_rate


def still_at(
    song: Song, plan: Plan, regions: tuple[Region, ...], names: dict[int, str], seconds: float
) -> Glow:
    """`names` are the slots of the engine that plays. Worker's thread."""
    start_seconds = max(seconds - _BEFORE_SECONDS, 0)
    sound, rate = _excerpt(song, plan, start_seconds, seconds + _AFTER_SECONDS - start_seconds)
    bare = replace(plan.settings, regions=regions, rules=(), moves=(), bindings=())
    processor, glow = Processor(rate, replace(plan, settings=bare), with_pitch=False), Glow()
    processor.follow(start_seconds)
    # An engine that finds sources as they come numbers them in its own way, so they stay grey.
    first_known = MAX_SOURCES if processor.by_position and not plan.findings else 0
    slots = {name: slot for slot, name in names.items() if slot >= first_known}
    step_frames = round(_STEP_SECONDS * rate)
    for start in range(0, len(sound), step_frames):
        block = sound[start : start + step_frames]
        processor.process(block[:, :2].copy(), parts=block[:, 2:].copy())
        awake, parts = processor.spectra()
        owners = [slots.get(processor.names.get(slot, ""), RESIDUAL) for slot in awake.tolist()]
        glow.add(owners, parts, processor.framing.bin_hz, _STEP_SECONDS)
    return glow
