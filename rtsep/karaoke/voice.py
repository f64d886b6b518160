"""A song's voice alone, in mono at 16 kHz: what the aligner and the melody guide listen to."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray

from rtsep.dsp.samples import Audio
from rtsep.engine.planning import plan_recording
from rtsep.engine.rendering import Rendering
from rtsep.engine.rules import is_voice
from rtsep.engine.settings import Settings
from rtsep.errors import RtsepError
from rtsep.files.reading import AudioFile
from rtsep.files.stemsets import StemSet, open_input
from rtsep.karaoke.loudness import LoudnessMeter

Mono = NDArray[np.float32]
Progress = Callable[[float], None]
"""Is told the share that is done, and may raise to stop the work."""

VOICE_RATE = 16000
MAX_MINUTES = 20


def no_progress(share: float) -> None:
    pass


def _voice_and_backing(file: AudioFile) -> Iterator[tuple[Audio, Audio]]:
    plan = file.plan(Settings()) if isinstance(file, StemSet) else None
    if not (plan and plan.split and any(is_voice(part.name) for part in plan.split.parts)):
        plan = plan_recording(Settings("stems", "offline"), file.sample_rate, file.blocks)
    rendering = Rendering(file.sample_rate, plan, mix=False, parts=True)
    for _, mix, parts in rendering.run(file.blocks()):
        names = rendering.processor.names
        voice, backing = np.zeros_like(mix), np.zeros_like(mix)
        for slot, part in parts.items():
            total = voice if is_voice(names[slot]) else backing
            total += part
        yield voice, backing


def separate_voice(song: Path, progress: Progress = no_progress) -> Mono:
    """Ready-made stems give their own voice."""
    return voice_and_backing_lufs(song, progress)[0]


def voice_and_backing_lufs(song: Path, progress: Progress) -> tuple[Mono, float | None]:
    with open_input(song) as file:
        meter = LoudnessMeter(file.sample_rate)
        resampler = soxr.ResampleStream(file.sample_rate, VOICE_RATE, 1)
        pieces, seconds = [], 0.0
        for block, backing in _voice_and_backing(file):
            meter.hear(backing)
            seconds += len(block) / file.sample_rate
            if max(seconds, file.seconds or 0) > 60 * MAX_MINUTES:
                raise RtsepError(
                    f"{song.name} is longer than the limit of {MAX_MINUTES} minutes for finding "
                    "words and notes. Cut it into songs."
                )
            pieces.append(resampler.resample_chunk(block.mean(axis=1)))
            progress(min(1, seconds / (file.seconds or np.inf)))
        pieces.append(resampler.resample_chunk(np.zeros(0, np.float32), True))
        return np.concatenate(pieces), meter.lufs


def levels_db(voice: Mono, hop_frames: int) -> NDArray[np.float64]:
    """Each hop's level, against that of the song's loud singing."""
    hops = voice[: len(voice) // hop_frames * hop_frames].reshape(-1, hop_frames)
    levels = 10 * np.log10(np.square(hops, dtype=np.float64).mean(axis=1) + 1e-12)
    return levels - max(np.percentile(levels, 95), -60) if len(levels) else levels
