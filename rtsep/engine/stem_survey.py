"""A first pass over a whole recording, which finds the sources inside the stems to be split."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from rtsep.dsp.samples import Audio
from rtsep.dsp.state import Floats
from rtsep.engine.plan import Plan
from rtsep.engine.processor import Processor
from rtsep.locate.pan_votes import TRAINED_SECONDS
from rtsep.locate.stem_positions import settle

_BLOCK_FRAMES = 16384


def needs_stem_survey(plan: Plan) -> bool:
    settings = plan.settings
    return settings.latency == "offline" and any(split.pans is None for split in settings.split)


def left_whole(stem: str) -> str:
    return f"No two sources stand apart in {stem}, so it was left whole."


def survey_stems(plan: Plan, sample_rate: int, blocks: Iterable[Audio]) -> Plan:
    """Return the plan with every split's pans, from left to right. A stem left whole has none."""
    settings = plan.settings
    bare = replace(settings, latency="playback", regions=(), rules=(), moves=(), bindings=())
    processor = Processor(
        sample_rate, replace(plan, settings=bare), with_pitch=False, only_finding=True
    )
    processor.core.mixing = False
    tree, frames, judged_frames = processor.tree, 0, 0
    chances: dict[int, list[Floats]] = {stem: [] for stem in tree.positions}

    def note_chances() -> None:
        for stem, positions in tree.positions.items():
            chances[stem].append(positions.chances.copy())

    for block in chain(blocks, [np.zeros((processor.latency_frames, 2), np.float32)]):
        for piece in np.split(block, range(_BLOCK_FRAMES, len(block), _BLOCK_FRAMES)):
            given = [tape.read(frames, frames + len(piece)) for tape in plan.tapes[1:]]
            processor.process(piece, parts=np.hstack(given) if given else None)
            frames += len(piece)
            if frames - judged_frames > TRAINED_SECONDS * sample_rate:
                note_chances()
                judged_frames = frames
    note_chances()
    for stem, positions in tree.positions.items():
        settle(positions, chances[stem])
    splits = tuple(
        replace(b.split, pans=tree.pans_in(b.stem)) if b.split.pans is None else b.split
        for b in tree.branches
    )
    return replace(plan, settings=replace(settings, split=splits))
