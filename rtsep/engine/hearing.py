"""Separates a song for the analysis of its beats and key, and says when effects need that."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import soxr

from rtsep.dsp.samples import Audio
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.engine.settings import Settings
from rtsep.locate.scene import SLOTS
from rtsep.methods.registry import BY_INSTRUMENT, STEMS
from rtsep.music.evidence import gather_evidence
from rtsep.music.spectra import RATE, Values, measure
from rtsep.music.tracking import Evidence
from rtsep.plugins.catalogue import follows_beat

_LOUDEST = 1e4


def _resampled(blocks: Iterable[Audio], sample_rate: int) -> Iterator[Audio]:
    resampler = soxr.ResampleStream(sample_rate, RATE, 2)
    for block in blocks:
        for start in range(0, len(block), sample_rate):
            piece = block[start : start + sample_rate]
            # One sample that is not a number would spoil all that the resampler's filter reaches.
            yield resampler.resample_chunk(np.where(np.abs(piece) < _LOUDEST, piece, np.float32(0)))
    yield resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True)


def mono_stems(blocks: Iterable[Audio], sample_rate: int) -> Iterator[Values]:
    """Take blocks of stereo, and yield the built-in network's stems as `measure` wants them."""
    # A `Rendering` would take a second core, which the song that is playing may need.
    processor = Processor(RATE, Plan(Settings(BY_INSTRUMENT, "playback")), with_pitch=False)
    processor.core.mixing, early = False, processor.own_latency_frames
    for block in chain(_resampled(blocks, sample_rate), [np.zeros((early, 2), np.float32)]):
        taps = np.empty((SLOTS, *block.shape), np.float32)
        processor.process(block, taps)
        stems = taps[: len(STEMS), early:]
        early = max(0, early - len(block))
        yield (stems[..., 0] + stems[..., 1]) / 2


def hear_beat(blocks: Iterable[Audio], sample_rate: int) -> Evidence:
    """Listen to a whole song, as blocks of stereo. `fit_grid` makes its grid from the result."""
    return gather_evidence(measure(mono_stems(blocks, sample_rate)))


def needs_beat(settings: Settings) -> bool:
    """Return whether any effect may sound different once it is told the song's beat."""
    effects = (effect for rule in settings.rules for effect in rule.effects or ())
    moves_note = any(move.control.endswith(".note") for move in settings.moves)
    return moves_note or any(map(follows_beat, effects))
